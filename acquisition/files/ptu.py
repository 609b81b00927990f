"""PicoQuant PTU, in T2 and T3 mode."""

from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from ptufile import PtuFile, PtuRecordType

from pairscope.acquisition.files.ptu_header import check_mode, loss_of_data, sync_period
from pairscope.acquisition.files.ptu_records import (
    FRACTION_BITS,
    LAYOUTS,
    Records,
    Times,
    t2_tags,
    t3_clicks,
    unwrap,
)
from pairscope.acquisition.files.recording import (
    BLOCK_TAGS,
    LATEST_PS,
    SYNC_INPUT,
    Recording,
    Tags,
    as_blocks,
)
from pairscope_core.containers import open_binary, size_of
from pairscope_core.errors import InputError
from pairscope_core.records.notice import Notice
from pairscope_core.settings import Settings
from pairscope_core.tags import Block, PulseBlock, PulseTrain


class Ptu(Recording):
    def __init__(self, path: Path, settings: Settings) -> None:
        super().__init__(path)
        on_sync_input = any(detector.channel == SYNC_INPUT for detector in settings.detectors.values())
        self._sync_channel = SYNC_INPUT if on_sync_input else settings.sync.channel
        try:
            with open_binary(path) as file, PtuFile(file) as ptu:
                self._offset = ptu.record_offset
                self._layout = LAYOUTS[ptu.record_type]
                self._tick_ps = ptu.global_resolution * 1e12
                self._bin_ps = ptu.tcspc_resolution * 1e12
                tags = dict(ptu.tags)
                record_type = PtuRecordType(ptu.record_type).name
                declared = int(tags.get("TTResult_NumberOfRecords", 0))
                loss = loss_of_data(tags)
        except Exception as error:  # a damaged header raises whatever it trips over
            raise self._error(
                f"the PTU header is damaged, cut short or of an unknown kind ({error!r})"
            ) from None
        is_t3 = self._layout.delay_bits > 0
        if not 0.01 < self._tick_ps < 1e12 or (is_t3 and not 0.01 < self._bin_ps < 1e12):
            raise self._error("the PTU header gives no time resolution, or in T3 mode no sync rate")
        self.format = f"PTU {'T3' if is_t3 else 'T2'}"
        self._count, self._notices = self._records_to_read(declared)
        if loss:
            self._notices += (Notice.of("events_dropped", f"{path.name}: {loss}"),)
        if tags.get("HW_MainFilt_Enabled"):
            message = (
                f"{path.name}: its header says that the instrument's coincidence filter was on, which drops "
                "clicks that have no partner. Then the singles are too low, and CAR and the efficiencies "
                "far too high. Record without it."
            )
            self._notices += (Notice.of("filtered_tags", message),)
        try:
            check_mode(tags, record_type)
            if is_t3:
                self._find_train(tags, settings)
        except InputError as error:
            raise error if str(path) in str(error) else self._error(str(error)) from None

    def _find_train(self, tags: dict[str, Any], settings: Settings) -> None:
        range_ps = self._bin_ps * (1 << self._layout.delay_bits)
        with closing(self._t3_blocks(PulseTrain(None, 1, False, 1e12 / self._tick_ps))) as blocks:
            delays_ps = next(
                (block.delay_ps for block in islice(blocks, 16) if len(block.delay_ps) >= 100),
                np.empty(0, np.int64),
            )
        self._tick_ps, doubt = sync_period(tags, delays_ps, range_ps, settings)
        self.pulse_train = PulseTrain(None, 1, False, 1e12 / self._tick_ps, range_ps=range_ps)
        self.progress = 0.0
        if doubt:
            self._notices += (Notice.of("header_contradiction", f"{self.path.name}: {doubt}"),)

    def under(self, settings: Settings) -> "Ptu":
        return Ptu(self.path, settings)

    def _records_to_read(self, declared: int) -> tuple[int, tuple[Notice, ...]]:
        whole, rest = divmod(max(size_of(self.path) - self._offset, 0), 4)
        if whole == declared and not rest:
            return whole, ()
        count = declared if 0 < declared < whole else whole
        message = (
            f"{self.path.name}: the header says {declared:,} records, but the file holds {whole:,}"
            f"{' and part of another' if rest else ''}; {count:,} were read. "
            "Check that the recording ended properly and was copied whole."
        )
        return count, (Notice.of("incomplete_file", message),)

    def _records(self) -> Iterator[tuple[Records, Times]]:
        """The records that are no overflows, and their ticks, which in T3 mode are pulses."""
        records = np.empty(BLOCK_TAGS, np.uint32)
        ticks = np.empty(BLOCK_TAGS, np.int64)
        base = 0
        with open_binary(self.path) as file:
            file.seek(self._offset)
            for start in range(0, self._count, BLOCK_TAGS):
                piece = records[: self._count - start]
                if file.readinto(piece.data) < piece.nbytes:
                    raise self._error("the file became shorter while it was being read")
                self.progress = (start + piece.size) / self._count
                count, base = unwrap(piece, self._layout, base, ticks)
                if not 0 <= base * self._tick_ps < LATEST_PS:
                    raise self._error("the records are damaged: their overflows add up to over 107 days")
                yield records[:count], ticks[:count]

    def _read(self) -> Iterator[Block]:
        if self.pulse_train:
            return self._t3_blocks(self.pulse_train)
        return as_blocks(self._t2_tags(), self._notices)

    def _t2_tags(self) -> Iterator[Tags]:
        time_ps = np.empty(BLOCK_TAGS, np.int64)
        channel = np.empty(BLOCK_TAGS, np.int32)
        span_ps = round(_as_meant(self._tick_ps) * 2**FRACTION_BITS)
        syncs = namesakes = 0
        for records, ticks in self._records():
            count, more_syncs, more_namesakes = t2_tags(
                records, ticks, self._layout, span_ps, self._sync_channel, time_ps, channel
            )
            syncs = syncs + more_syncs
            namesakes = namesakes + more_namesakes
            if syncs and namesakes:
                raise self._error(
                    f"the sync input takes the number sync.channel, which is {self._sync_channel}, but the "
                    "file has a detector of that number too. Set sync.channel = -1"
                )
            yield time_ps[:count], channel[:count]

    def _t3_blocks(self, train: PulseTrain) -> Generator[PulseBlock]:
        delay_ps = np.empty(BLOCK_TAGS, np.int64)
        channel = np.empty(BLOCK_TAGS, np.int32)
        bin_ps = _as_meant(self._bin_ps)
        last = 0
        for records, pulse in self._records():
            count, last = t3_clicks(records, pulse, self._layout, bin_ps, last, delay_ps, channel)
            yield PulseBlock(
                pulse[:count], delay_ps[:count], channel[:count], train.time_ps(last) + 1, self._notices
            )


def _as_meant(resolution_ps: float) -> float:
    """Some headers hold a resolution in single precision: 16 ps as 15.9999999."""
    return float(f"{resolution_ps:.7g}")
