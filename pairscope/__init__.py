"""Photon-number distribution, g2 and heralding efficiency of a photon-pair source.

Only the names in `__all__` are public. Each is imported when it is first used.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from pairscope_core import __version__
from pairscope_core.errors import (
    DeviceError,
    InputError,
    NotFoundError,
    PairscopeError,
    SettingsError,
    UnavailableError,
)
from pairscope_core.patterns import PATTERNS

if TYPE_CHECKING:
    from pairscope.analysis.arrays import count_patterns, estimate
    from pairscope.analysis.files import analyze
    from pairscope.analysis.scans import scan
    from pairscope.client import Client
    from pairscope.prediction import predict
    from pairscope.processes.simulated_stack import simulated_stack
    from pairscope.store import open_store
    from pairscope_core.records.calibration import Calibration
    from pairscope_core.records.estimate import Estimate
    from pairscope_core.records.lists import Estimates
    from pairscope_core.records.scan import Scan
    from pairscope_core.settings import Settings, load_settings
    from pairscope_core.tags import Tags

__all__ = [
    "PATTERNS",
    "Calibration",
    "Client",
    "DeviceError",
    "Estimate",
    "Estimates",
    "InputError",
    "NotFoundError",
    "PairscopeError",
    "Scan",
    "Settings",
    "SettingsError",
    "Tags",
    "UnavailableError",
    "__version__",
    "analyze",
    "count_patterns",
    "estimate",
    "load_settings",
    "open_store",
    "predict",
    "scan",
    "simulated_stack",
]

_HOMES = {
    "Calibration": "pairscope_core.records.calibration",
    "Client": "pairscope.client",
    "Estimate": "pairscope_core.records.estimate",
    "Estimates": "pairscope_core.records.lists",
    "Scan": "pairscope_core.records.scan",
    "Settings": "pairscope_core.settings",
    "Tags": "pairscope_core.tags",
    "analyze": "pairscope.analysis.files",
    "count_patterns": "pairscope.analysis.arrays",
    "estimate": "pairscope.analysis.arrays",
    "load_settings": "pairscope_core.settings",
    "open_store": "pairscope.store",
    "predict": "pairscope.prediction",
    "scan": "pairscope.analysis.scans",
    "simulated_stack": "pairscope.processes.simulated_stack",
}

# A wheel has acquisition, estimator, server and hardware_sim in this folder. A checkout has links to them.
# Where git or a zip file made no links, as on Windows, they are found beside this folder.
if not (Path(__file__).parent / "acquisition").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pairscope' has no attribute {name!r}")
        found = getattr(import_module(_HOMES[name]), name)
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return __all__
