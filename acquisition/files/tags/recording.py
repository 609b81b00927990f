"""A recording made of lanes of tags, from one file or from a file for each channel."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from pairscope.acquisition.files.options import ReadOptions
from pairscope.acquisition.files.recording import Recording, as_blocks
from pairscope.acquisition.files.tags import order
from pairscope.acquisition.files.tags.layout import Lane, TagColumn, with_units
from pairscope.acquisition.files.tags.names import channel_of, plain
from pairscope.acquisition.files.tags.order import Pieces, Warn
from pairscope_core.errors import InputError
from pairscope_core.records.notice import Notice
from pairscope_core.tags import TagBlock


class Columns(ABC):
    """A table or a set of arrays, of which only the beginning has been seen."""

    format: str
    columns: list[TagColumn]
    simulated = is_text = False
    progress = 0.0

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def read(self, lane: Lane, warn: Warn) -> Pieces:
        """In the order of the file. Any number of readings can be under way at once."""


def _missed(source: Columns) -> int:
    """The sum of any column `missed events`, in which Swabian's taggers count what an overflow lost."""
    return sum(
        int(missed.sum())
        for place, column in enumerate(source.columns)
        if re.search("missed(events?|tags|counts)?$", plain(column.name))
        and not any(isinstance(value, str) for value in column.sample)
        for missed, _ in source.read(Lane(place, channel=0), lambda *_: None)
    )


class LaneRecording(Recording):
    def __init__(
        self, path: Path, lanes: Sequence[tuple[Columns, Lane]], notices: Sequence[Notice] = ()
    ) -> None:
        super().__init__(path)
        self.lanes = lanes
        self.notices = tuple(notices)
        self.format = lanes[0][0].format
        self.simulated = any(source.simulated for source, _ in lanes)
        self.is_text = any(source.is_text for source, _ in lanes)
        self._by_channel: bool | None = None

    @classmethod
    def of(cls, source: Columns, lanes: Sequence[Lane], options: ReadOptions) -> "LaneRecording":
        lanes, notices = with_units(source.path, source.columns, lanes, options)
        return cls(source.path, [(source, lane) for lane in lanes], notices)

    @property
    def identity(self) -> object:
        return frozenset(source.path.resolve() for source, _ in self.lanes)

    @property
    def only_channel(self) -> int | None:
        """The channel that the file names for all of its first tags."""
        (source, lane), *others = self.lanes
        if others or lane.channel_column is None:
            return None if others else lane.channel
        column = source.columns[lane.channel_column]
        if len(set(column.sample)) != 1 or not column.may_be_channels:
            return None
        return channel_of(value) if isinstance(value := column.sample[0], str) else int(value)

    def _read(self) -> Iterator[TagBlock]:
        found: dict[str, Notice] = {}

        def warn(path: Path, code: str, message: str) -> None:
            found.setdefault(code, Notice.of(code, f"{path.name}: {message}."))

        until_ps = 0
        try:
            with closing(self._pieces(warn)) as pieces:
                for block in as_blocks(pieces, self.notices):
                    until_ps = block.until_ps
                    yield block
            for source in dict.fromkeys(source for source, _ in self.lanes):
                if missed := _missed(source):
                    message = (
                        f"it says that {missed:,} events were missed, so the counts are too low. Record at a "
                        "lower rate, or cut the file before the first of them"
                    )
                    warn(source.path, "events_dropped", message)
        except InputError as error:
            if any(str(source.path) in str(error) for source, _ in self.lanes):
                raise
            raise type(error)(f"{self.path}: {error}") from None
        if found:
            yield TagBlock(np.empty(0, np.int64), np.empty(0, np.int32), until_ps, notices=(*found.values(),))

    def _pieces(self, warn: Callable[[Path, str, str], None]) -> Pieces:
        def saved(source: Columns, lane: Lane, share: float = 1.0) -> Pieces:
            with closing(source.read(lane, own := partial(warn, source.path))) as pieces:
                for piece in order.without_padding(pieces, own, may_be_empty=len(self.lanes) > 1):
                    self.progress = max(self.progress, share * source.progress)
                    yield piece

        def on_progress(share: float) -> None:
            self.progress = 0.8 + 0.2 * share

        (source, lane) = self.lanes[0]
        of_all = partial(warn, self.path)
        if len(self.lanes) > 1:
            yield from order.merged([saved(*one) for one in self.lanes], of_all)
            return
        if self._by_channel is None and lane.channel_column is not None:
            with closing(saved(source, lane, 0.0)) as pieces:
                self._by_channel = order.comes_by_channel(pieces)
        with closing(saved(source, lane, 0.8 if self._by_channel else 1.0)) as pieces:
            if self._by_channel:
                yield from order.by_channel(pieces, of_all, on_progress)
            else:
                yield from order.unrolled(pieces, lane.tick_ps, of_all)
