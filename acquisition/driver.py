"""A lab's own Python class as a device. It runs in a thread, so that its stalls cannot stop acquisition."""

import importlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any

import numpy as np

from pairscope_core.errors import DeviceError, InputError, SettingsError
from pairscope_core.records.notice import Notice
from pairscope_core.settings.device import DeviceSettings
from pairscope_core.tags import TagBlock, Tags, whole_numbers
from pairscope_core.user_code import import_file, with_place

ENTRY_POINTS = "pairscope.devices"
MOST_WAITING = 64  # blocks
MOST_WAITING_TAGS = 8_000_000  # which take 100 MB
IDLE = 0.2  # a thread that worked for less than this share of its time was waiting for something
OPENING = 3  # times `stall_s`, for the first block: a tagger may load its firmware
BEAT_S = 0.25
RELEASE_S = 2.0
TAGS_LOST = Notice.of("overflow", "The tagger's driver reports lost tags. That time is not counted.")
_END = object()


class _Waiting:
    """What the driver has yielded and counting has not taken yet, within a bound on its memory."""

    def __init__(self) -> None:
        self._items: deque[tuple[object, int]] = deque()
        self._changed = threading.Condition()
        self.is_closed = False

    def put(self, item: object, tags: int = 0) -> None:
        def has_room() -> bool:
            held_tags = sum(size for _, size in self._items)
            return self.is_closed or (len(self._items) < MOST_WAITING and held_tags < MOST_WAITING_TAGS)

        with self._changed:
            self._changed.wait_for(has_room)
            self._items.append((item, tags))
            self._changed.notify_all()

    def get(self, timeout_s: float) -> tuple[object, bool]:
        """The next item or None, and whether it came only now."""
        with self._changed:
            was_empty = not self._items
            if not self._changed.wait_for(lambda: self._items, timeout_s):
                return None, True
            self._changed.notify_all()
            return self._items.popleft()[0], was_empty

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._changed.notify_all()


class Driver:
    pulse_train = None

    def __init__(self, device: DeviceSettings) -> None:
        self._device = device
        self._make = _find_class(device)
        self.simulated = getattr(self._make, "simulated", False) is True
        self.description = f"Python driver {device.driver}"

    def blocks(self) -> Iterator[TagBlock]:
        """Each call makes a new instance of the class."""
        waiting = _Waiting()
        thread = threading.Thread(target=self._fetch, args=(waiting,), name="driver", daemon=True)
        thread.start()
        try:
            yield from self._hand_on(waiting)
        finally:
            waiting.close()
            thread.join(RELEASE_S)

    def _hand_on(self, waiting: _Waiting) -> Iterator[TagBlock]:
        last: TagBlock | None = None
        heard_at = time.monotonic()
        while True:
            item, came_now = waiting.get(BEAT_S)
            if item is _END:
                return
            if isinstance(item, DeviceError):
                raise item
            if item is None:
                self._check_silence(time.monotonic() - heard_at, is_opening=last is None)
            else:
                heard_at = time.monotonic()
            if isinstance(item, TagBlock):
                last = item
                yield replace(item, is_fresh=item.is_fresh and came_now)
            elif last:  # no news of the tagger's time
                yield TagBlock(last.time_ps[:0], last.channel[:0], last.until_ps)

    def _check_silence(self, silent_s: float, is_opening: bool) -> None:
        patience_s = self._device.stall_s * (OPENING if is_opening else 1)
        if silent_s > patience_s:
            raise DeviceError(
                f"The {self.description} has yielded nothing for {patience_s:g} s. Check the tagger's cable "
                "and power. A driver must yield also when there are no tags; or raise device.stall_s."
            )

    def _fetch(self, waiting: _Waiting) -> None:
        source: Any = None
        last: object = _END
        try:
            try:
                asked_at = time.monotonic()
                worked_s = time.thread_time()
                for item in (source := self._make(**self._device.options).tags()):
                    # A made-up clock may pause or run slow. That is no backlog, if the driver could rest.
                    rested = time.thread_time() - worked_s < IDLE * (time.monotonic() - asked_at)
                    tags = _checked(item)
                    block = _block_of(tags, self.simulated and rested)
                    waiting.put(block or tags, np.size(tags.time_ps))
                    if waiting.is_closed:
                        break
                    if block:
                        asked_at = time.monotonic()
                        worked_s = time.thread_time()
            finally:
                getattr(source, "close", lambda: None)()
        except InputError as error:
            last = DeviceError(f"The {self.description} yields what is not tags: {error}")
        except BaseException as error:  # also sys.exit() in a vendor's library
            last = DeviceError(f"The {self.description} failed: {with_place(error)}.")
        waiting.put(last)


def _block_of(tags: Tags, is_fresh: bool) -> TagBlock | None:
    """None if they say nothing of the tagger's time."""
    time_ps = np.asarray(tags.time_ps)
    marks_ps = [end for _, end in tags.lost]
    if tags.until_ps is not None:
        marks_ps.append(tags.until_ps)
    if len(time_ps):
        marks_ps.append(int(time_ps.max()) + 1)
    if not marks_ps:
        return None
    notices = (TAGS_LOST,) if tags.lost else ()
    return TagBlock(
        time_ps, np.asarray(tags.channel), max(marks_ps), tuple(tags.lost), notices, is_fresh=is_fresh
    )


def _checked(item: Any) -> Tags:
    """A copy, so that the driver may use its arrays again."""
    if not isinstance(item, tuple) or not 2 <= len(item) <= 4:
        raise InputError(f"it must yield (time_ps, channel) or a pairscope.Tags, not {type(item).__name__}.")
    tags = Tags(*item)
    time_ps = whole_numbers(tags.time_ps, "time_ps", np.int64)
    channel = whole_numbers(tags.channel, "channel", np.int32)
    if len(time_ps) != len(channel):
        raise InputError(f"time_ps has {len(time_ps)} entries, but channel has {len(channel)}.")
    until_ps = None if tags.until_ps is None else int(tags.until_ps)
    return Tags(
        time_ps.copy(), channel.copy(), until_ps, [(int(start), int(end)) for start, end in tags.lost]
    )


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
            found = getattr(import_file(device.path), name)
        else:
            found = getattr(importlib.import_module(module), name) if module else installed[name].load()
    except (Exception, SystemExit) as error:
        raise SettingsError(
            f"device.driver {device.driver!r} cannot be loaded: {with_place(error)}."
        ) from None
    if not callable(getattr(found, "tags", None)):
        raise SettingsError(f"device.driver {device.driver!r} must be a class with a method tags().")
    return found  # type: ignore[no-any-return]
