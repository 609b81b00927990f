"""A lab's own Python, which its settings name: a driver, or a function that prepares the tagger."""

import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any


def import_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"pairscope_driver_{path.stem}", path)
    if not spec or not spec.loader:
        raise ImportError(f"{path} is no Python file")
    sys.path.append(str(path.parent))  # for the modules beside it
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def with_place(error: BaseException) -> str:
    """The error, and the file and line that raised it. The first frame is pairscope's own call."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames[-1:])
    return f"{type(error).__name__}: {str(error).rstrip('.')}{place}"
