"""The vendor's SDK: an optional extra, imported only when a device or a .ttbin file needs it."""

import contextlib
import importlib
import logging
import os
import re
import shlex
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

from pairscope_core.errors import DeviceError, SettingsError

log = logging.getLogger(__name__)

SDK_ERRORS = (RuntimeError, ValueError)
WINDOWS_DRIVER = (
    "Windows also needs the Opal Kelly USB driver: see the installation instructions of Swabian Instruments"
)


def install_command(*flags: str) -> str:
    """For the Python that runs pairscope. A bare `pip` often belongs to another."""
    words = [sys.executable, "-m", "pip", "install", *flags, "Swabian-TimeTagger"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def import_sdk() -> Any:
    causes = []
    for name in ("Swabian.TimeTagger", "TimeTagger"):  # older installers provide the second
        try:
            return importlib.import_module(name)
        except (ImportError, OSError) as error:
            causes.append(error)
    if sys.platform == "darwin":
        raise DeviceError(
            "Swabian Instruments' SDK is needed, but it has no package for macOS. Acquire, or "
            "read .ttbin files, on a computer with Linux or Windows."
        )
    driver = f"{WINDOWS_DRIVER}. " if sys.platform == "win32" else ""
    raise DeviceError(
        f"Swabian Instruments' SDK is needed, but cannot be imported ({causes[0]}). {driver}"
        f"To install the SDK, run: {install_command()}"
    )


def check_version(sdk: Any, sets_levels: bool) -> None:
    """Before 2.18 the SDK cannot tell a trigger level's range. Without levels it is given a try."""
    version = str(sdk.getVersion())
    if not (found := re.search(r"(\d+)\.(\d+)", version)) or (int(found[1]), int(found[2])) >= (2, 18):
        return
    old = f"Swabian Instruments' SDK is version {version}, but pairscope is written for 2.18 or later"
    command = install_command("--upgrade")
    remedy = f"Update it with the vendor's installer if it came from that, or else with: {command}"
    if sets_levels:
        raise SettingsError(f"{old}, and needs that for device.trigger_level_v. {remedy}")
    log.warning("%s. %s", old, remedy)


def with_log(error: Exception, errors: deque[str]) -> str:
    """What the SDK raised, and the last errors that it logged."""
    return "; ".join(dict.fromkeys([str(error), *list(errors)[-5:]]))


@contextlib.contextmanager
def logged_errors(sdk: Any) -> Iterator[deque[str]]:
    """Collect the errors that the SDK logs, from threads of its own, where one would expect it to raise."""
    errors: deque[str] = deque(maxlen=100)

    def hear(level: int, message: str) -> None:
        if level >= logging.ERROR:  # the SDK numbers its levels as Python does
            errors.append(message)
        else:
            log.log(level, "Time Tagger: %s", message)

    sdk.setLogger(hear)
    try:
        yield errors
    finally:
        sdk.setLogger(None)
