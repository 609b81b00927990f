"""The file of a measurement's kept tags, which is only ever appended to.

After its first line comes a line of JSON with the settings. Then each block is a line of JSON and its
arrays, little-endian. A last line says that the file was closed, and why if that was too early.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from pairscope.acquisition.files.recording import Recording
from pairscope_core.containers import open_binary
from pairscope_core.records.base import Record
from pairscope_core.records.notice import Notice
from pairscope_core.settings import Settings
from pairscope_core.tags import Block, PulseBlock, PulseTrain, TagBlock

FAMILY = b"pairscope tags "
MAGIC = FAMILY + b"1\n"
LONGEST_LINE = 1 << 24
MOST_TAGS = 1 << 28  # in one block
# What bears on counting and fitting. The others may hold a token, or paths of the lab's computer.
_KEPT_SETTINGS = {"pump", "sync", "gate", "signal", "idler", "calibration", "detectors"}
_ARRAYS: dict[type[Block], dict[str, str]] = {
    TagBlock: {"time_ps": "<i8", "channel": "<i4"},
    PulseBlock: {"pulse": "<i8", "delay_ps": "<i8", "channel": "<i4"},
}


class _Header(Record):
    settings: dict[str, Any]
    simulated: bool
    train: dict[str, Any] | None
    """Of a device that brings its own pulses."""


class _BlockLine(Record):
    tags: int = Field(ge=0, le=MOST_TAGS)
    until_ps: int
    since_ps: int | None
    lost: list[tuple[int, int]]
    notices: list[Notice]


class _LastLine(Record):
    closed: Literal[True] = True
    too_early: str | None


_LINE: TypeAdapter[_BlockLine | _LastLine] = TypeAdapter(_BlockLine | _LastLine)


def header_bytes(settings: Settings, simulated: bool, train: PulseTrain | None) -> bytes:
    kept = settings.model_dump(mode="json", include=_KEPT_SETTINGS, exclude_unset=True)
    kept |= {"from_paper": () if simulated else settings.from_paper}
    kept |= {"paper_uncertainty": settings.paper_uncertainty}
    fields = train and {name: getattr(train, name) for name in PulseTrain.__slots__}
    if fields:
        fields["range_ps"] = str(fields["range_ps"])  # JSON has no infinity
    return MAGIC + _line(_Header(settings=kept, simulated=simulated, train=fields))


def block_bytes(block: Block) -> bytes:
    line = _BlockLine(
        tags=len(block.channel),
        until_ps=block.until_ps,
        since_ps=block.since_ps,
        lost=list(block.lost),
        notices=list(block.notices),
    )
    arrays = [np.ascontiguousarray(getattr(block, name), kind) for name, kind in _ARRAYS[type(block)].items()]
    return b"".join([_line(line), *(array.data for array in arrays)])


def last_bytes(too_early: str | None) -> bytes:
    return _line(_LastLine(too_early=too_early))


def _line(record: Record) -> bytes:
    return record.model_dump_json().encode() + b"\n"


class KeptTags(Recording):
    format = "pairscope's kept tags"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with open_binary(path) as stream:
            header = self._header(stream)
        self.simulated = header.simulated
        try:
            self.own_settings = Settings.model_validate(header.settings)
            if train := header.train:
                train["range_ps"] = float(train["range_ps"])
                self.pulse_train = PulseTrain(**train)
        except (ValueError, TypeError, KeyError):
            raise self._error("its settings cannot be read") from None

    def _header(self, stream: IO[bytes]) -> _Header:
        if stream.readline(len(MAGIC)) != MAGIC:
            raise self._error("these tags were kept by a newer pairscope. Upgrade this one")
        try:
            return _Header.model_validate_json(stream.readline(LONGEST_LINE))
        except ValidationError:
            raise self._error("its beginning is cut short or damaged") from None

    def _read(self) -> Iterator[Block]:
        kind: Any = PulseBlock if self.pulse_train and self.pulse_train.channel is None else TagBlock
        until_ps = None
        too_early: str | None = "The file has no proper end. It may have been copied while it was written."
        with open_binary(self.path) as stream:
            self._header(stream)
            while (text := stream.readline(LONGEST_LINE)).endswith(b"\n"):
                try:
                    line = _LINE.validate_json(text)
                except ValidationError:
                    raise self._error("it is damaged") from None
                if isinstance(line, _LastLine):
                    too_early = line.too_early
                    break
                if not (arrays := _read_arrays(stream, _ARRAYS[kind], line.tags)):
                    break
                until_ps = line.until_ps
                self.progress = stream.progress()
                more = {"lost": tuple(line.lost), "notices": tuple(line.notices), "since_ps": line.since_ps}
                yield kind(**arrays, until_ps=until_ps, **more)
        if until_ps is None:
            raise self._error(f"it holds no tags. {too_early or ''}".rstrip(". "))
        if too_early:
            notice = Notice.of(
                "tags_incomplete", f"{self.path.name} lacks the end of its measurement. {too_early}"
            )
            empty = {name: np.empty(0, number) for name, number in _ARRAYS[kind].items()}
            yield kind(**empty, until_ps=until_ps, notices=(notice,), since_ps=None)


def _read_arrays(stream: IO[bytes], kinds: dict[str, str], count: int) -> dict[str, Any] | None:
    """None if the file ends before they do."""
    arrays = {}
    for name, kind in kinds.items():
        size = count * np.dtype(kind).itemsize
        if len(data := stream.read(size)) < size:
            return None
        arrays[name] = np.frombuffer(data, kind).copy()
    return arrays
