"""A lab's own Python class as a device. It runs in a thread, so that its stalls cannot stop acquisition."""

import importlib
import importlib.util
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from pairscope_core.errors import DeviceError, InputError, SettingsError
from pairscope_core.records.notice import Notice
from pairscope_core.settings.device import DeviceSettings
from pairscope_core.tags import TagBlock, Tags, whole_numbers

ENTRY_POINTS = "pairscope.devices"
MOST_WAITING = 64  # blocks
OPENING = 3  # times `stall_s`, for the first block: a tagger may load its firmware
BEAT_S, RELEASE_S = 0.25, 2.0
TAGS_LOST = Notice(
    code="overflow", message="The tagger's driver reports lost tags. That time is not counted."
)
_END = object()


class Driver:
    pulse_train = None

    def __init__(self, device: DeviceSettings) -> None:
        self._device, self._make = device, _find_class(device)
        self.simulated = getattr(self._make, "simulated", False) is True
        self.description = f"Python driver {device.driver}"

    def blocks(self) -> Iterator[TagBlock]:
        """Each call makes a new instance of the class."""
        waiting: queue.Queue[object] = queue.Queue(MOST_WAITING)
        stop = threading.Event()
        thread = threading.Thread(target=self._fetch, args=(waiting, stop), name="driver", daemon=True)
        thread.start()
        try:
            yield from self._hand_on(waiting)
        finally:
            stop.set()
            thread.join(RELEASE_S)

    def _hand_on(self, waiting: queue.Queue[object]) -> Iterator[TagBlock]:
        until_ps, heard_at = None, time.monotonic()
        while True:
            try:
                item = waiting.get(timeout=BEAT_S)
            except queue.Empty:
                patience_s = self._device.stall_s * (OPENING if until_ps is None else 1)
                if time.monotonic() - heard_at > patience_s:
                    raise DeviceError(
                        f"The {self.description} has yielded nothing for {patience_s:g} s. Check the "
                        "tagger's cable and power. A driver must yield also when there are no tags; or "
                        "raise device.stall_s."
                    ) from None
                item = Tags(np.empty(0, np.int64), np.empty(0, np.int32))
            else:
                heard_at = time.monotonic()
            if item is _END:
                return
            if isinstance(item, DeviceError):
                raise item
            assert isinstance(item, Tags)
            time_ps, channel = np.asarray(item.time_ps), np.asarray(item.channel)
            marks = [until_ps, item.until_ps, int(time_ps.max()) + 1 if len(time_ps) else None]
            until_ps = max(
                (mark for mark in [*marks, *(end for _, end in item.lost)] if mark is not None), default=None
            )
            if until_ps is not None:
                yield TagBlock(time_ps, channel, until_ps, tuple(item.lost), (TAGS_LOST,) * bool(item.lost))

    def _fetch(self, waiting: queue.Queue[object], stop: threading.Event) -> None:
        def put(item: object) -> None:
            while not stop.is_set():
                with suppress(queue.Full):
                    return waiting.put(item, timeout=BEAT_S)

        source: Any = None
        last: object = _END
        try:
            try:
                for item in (source := self._make(**self._device.options).tags()):
                    put(_checked(item))
                    if stop.is_set():
                        break
            finally:
                getattr(source, "close", lambda: None)()
        except InputError as error:
            last = DeviceError(f"The {self.description} yields what is not tags: {error}")
        except BaseException as error:  # also sys.exit() in a vendor's library
            last = DeviceError(f"The {self.description} failed: {_told(error)}.")
        put(last)


def _checked(item: Any) -> Tags:
    """A copy, so that the driver may use its arrays again."""
    if not isinstance(item, tuple) or not 2 <= len(item) <= 4:
        raise InputError(f"it must yield (time_ps, channel) or a pairscope.Tags, not {type(item).__name__}.")
    tags = Tags(*item)
    time_ps, channel = (
        whole_numbers(tags.time_ps, "time_ps", np.int64),
        whole_numbers(tags.channel, "channel", np.int32),
    )
    if len(time_ps) != len(channel):
        raise InputError(f"time_ps has {len(time_ps)} entries, but channel has {len(channel)}.")
    until_ps = None if tags.until_ps is None else int(tags.until_ps)
    return Tags(
        time_ps.copy(), channel.copy(), until_ps, [(int(start), int(end)) for start, end in tags.lost]
    )


def _told(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    place = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in frames[-1:])
    return f"{type(error).__name__}: {str(error).rstrip('.')}{place}"


def _find_class(device: DeviceSettings) -> Callable[..., Any]:
    assert device.driver
    module, _, name = device.driver.rpartition(":")
    installed = {point.name: point for point in entry_points(group=ENTRY_POINTS)}
    if not (device.path or module or name in installed):
        raise SettingsError(
            f"device.driver is {name!r}, but no installed package offers that (found: "
            f"{', '.join(sorted(installed)) or 'none'}). For a class in a file, name the file with "
            "device.path."
        )
    try:
        if device.path:
            found = getattr(_import_file(device.path), name)
        else:
            found = getattr(importlib.import_module(module), name) if module else installed[name].load()
    except (Exception, SystemExit) as error:
        raise SettingsError(f"device.driver {device.driver!r} cannot be loaded: {_told(error)}.") from None
    if not callable(getattr(found, "tags", None)):
        raise SettingsError(f"device.driver {device.driver!r} must be a class with a method tags().")
    return found  # type: ignore[no-any-return]


def _import_file(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(f"pairscope_driver_{path.stem}", path)
    if not spec or not spec.loader:
        raise ImportError(f"{path} is no Python file")
    sys.path.append(str(path.parent))  # for the modules beside it
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
