"""`pairscope init`."""

from pathlib import Path
from typing import Annotated

import typer

from pairscope_core.errors import InputError
from pairscope_core.outputs import writing
from pairscope_core.remedies import quoted

DEFAULT_FILE = Path("pairscope.toml")


def init(
    file: Annotated[
        Path | None, typer.Argument(help=f"The file to write; {DEFAULT_FILE} if left out.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """Write a commented settings file."""
    if file and config and file != config:
        raise InputError(f"Two files are named, {file} and {config}. Give one.")
    target = file or config or DEFAULT_FILE
    template = Path(__file__).with_name("template.toml").read_text(encoding="utf-8")
    with writing(target, force) as draft:
        draft.write_text(template, encoding="utf-8")
    print(f"Wrote {target}. Try it with: pairscope run --config {quoted(target)}")
