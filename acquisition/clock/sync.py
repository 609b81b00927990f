"""The clock of sync tags. Between two of them the pulses are evenly spaced, or else unknown."""

from collections.abc import Iterator

import numpy as np

from pairscope.acquisition.clock.base import MILLISECOND_PS
from pairscope.acquisition.clock.knot_clock import KnotClock
from pairscope.acquisition.clock.located import NEVER, NOTHING_KNOWN, Channels, Located, Times, with_room
from pairscope.acquisition.clock.numbering import (
    LONGEST_DARK_PS,
    ORPHAN_PS,
    STEADY_DIVIDER,
    fresh_memory,
    holds_orphan,
    number_tags,
)
from pairscope.acquisition.clock.period import (
    TOLERANCE,
    NoPeriodError,
    OtherRateError,
    common_step,
    find_period,
    ring_ps,
)
from pairscope.acquisition.clock.sorter import CHUNK
from pairscope_core.errors import SettingsError
from pairscope_core.settings import Settings
from pairscope_core.tags import MAX_DISORDER_PS, SECOND_PS, PulseTrain

LOCK_TAGS = 257  # the period is found from this many sync tags, or from a second of them
PATIENCE_PS = 100 * MILLISECOND_PS  # from one search for the period to the next, if the first succeeded


class SyncClock(KnotClock):
    def __init__(self, settings: Settings, train: PulseTrain) -> None:
        assert train.channel is not None
        # With a tag for every pulse, few are clicks, and so little is made of a chunk.
        super().__init__(settings, train, 3 * CHUNK if train.divider == 1 and not train.filtered else CHUNK)
        self._memory = fresh_memory(self._period_ps)
        self._spacing_ps = round(train.divider * train.period_ps)
        self._slack_ps = int(np.abs(self.slots.begins_ps).max()) + MAX_DISORDER_PS + self._spacing_ps
        self._deaf_until_ps = NEVER
        self._begun = self._locked = self._last_gap_known = False
        self._on_tag = False
        """The last knot is a sync tag, and the sorter's first: the gap after it may yet be trusted."""
        self._ramp: Times = np.empty(0, np.int64)
        self._knot_ps: Times = np.empty(0, np.int64)
        self._knot_pulse: Times = np.empty(0, np.int64)
        self._known = NOTHING_KNOWN
        self.found_other_rate = False
        self.misfit_ps: Times = np.empty(0, np.int64)
        """The first sync tags in which no period was found."""

    def _sort(self, time_ps: Times, channel: Channels) -> None:
        self.sync_tags += self._tags.add(time_ps, channel)

    def _close(self) -> Iterator[Located]:
        yield from self._advance(self._until_ps, final=True)
        if self._on_tag and self._last_gap_known:  # the last sync tag's own pulse counts
            overdue = self._overdue(self._until_ps)
            knot_ps = np.array([self._done_ps, self._done_ps + round(self._period_ps)])
            yield from self._locate(knot_ps, np.arange(2), np.array([[*knot_ps, 0, 1]]))
            if not overdue:
                return
        if self._begun:
            yield from self._coast(self._until_ps)

    def _advance(self, settled_ps: int, final: bool = False) -> Iterator[Located]:
        tags = self._tags
        while (
            ready := len(tags.sync_ps) if final else int(tags.sync_ps.searchsorted(settled_ps))
        ) > self._on_tag:
            if self._on_tag:
                yield from self._number(ready)
                continue
            first_ps = int(tags.sync_ps[0])
            if not self._begun and first_ps - self._done_ps <= MILLISECOND_PS + self._spacing_ps:
                self._done_ps = first_ps  # the moment before the first sync tag is no loss, if it is a moment
            self._begun = True
            yield from self._coast(first_ps)
            if self._locked:
                self._on_tag = True
                self._last_gap_known = False
            elif deaf := int(tags.sync_ps[:ready].searchsorted(self._deaf_until_ps)):
                tags.drop_syncs(deaf)
            elif ready >= LOCK_TAGS or settled_ps >= first_ps + SECOND_PS or final:
                self._lock(
                    tags.sync_ps[: min(ready, LOCK_TAGS, tags.sync_ps.searchsorted(first_ps + SECOND_PS))]
                )
            else:
                return
        if self._on_tag and not final and self._overdue(settled_ps):
            self._leave_tag()
        self._begun |= settled_ps > self._done_ps + MILLISECOND_PS + self._spacing_ps
        if self._begun and not self._on_tag:
            yield from self._coast(settled_ps)

    def _lock(self, sync_ps: Times) -> None:
        try:
            self._period_ps = find_period(sync_ps, self.train, self._period_ps if self.ever_locked else None)
        except (NoPeriodError, SettingsError) as error:
            if isinstance(error, SettingsError) and not self.ever_locked:
                raise
            if len(sync_ps) > len(self.misfit_ps):
                self.misfit_ps = sync_ps.copy()
            pause_ps = 10 * MILLISECOND_PS if self.problem or not self.ever_locked else 0
            self.problem = str(error).removesuffix(".")
            self.found_other_rate = isinstance(error, OtherRateError)
            self._deaf_until_ps = max(int(sync_ps[-1]) + 1, int(sync_ps[0]) + pause_ps)
        else:
            self._memory = fresh_memory(self._period_ps, int(sync_ps[0]) + PATIENCE_PS * self.ever_locked)
            self._locked = self.ever_locked = True
            self.sync_step = common_step(sync_ps, self.train, self._period_ps)
            self.problem = None

    def _number(self, ready: int) -> Iterator[Located]:
        train = self.train
        tags = self._tags
        sync_ps = tags.sync_ps[:ready]
        spacing_ps = train.divider * self._period_ps
        margin_ps = TOLERANCE * self._period_ps - 1
        steady = not train.filtered and train.divider <= STEADY_DIVIDER and sync_ps[0] == self._done_ps
        if steady and tags.gaps_within(int(spacing_ps - margin_ps), int(spacing_ps + margin_ps)):
            # The numbers are the same ramp each time, which saves writing one for each of 76 million tags.
            if len(self._ramp) < ready:
                self._ramp = np.arange(ready + ready // 2, dtype=np.int64) * train.divider
            known = np.array([[self._done_ps, sync_ps[-1], 0, self._ramp[ready - 1]]])
            self._memory["gaps"] += ready - 1
            yield from self._locate(sync_ps, self._ramp[:ready], known, even=True)
            tags.drop_syncs(ready - 1)
            return
        self._knot_ps = with_room(self._knot_ps, ready)
        self._knot_pulse = with_room(self._knot_pulse, ready)
        self._known = with_room(self._known, ready // 2 + 2)
        self._knot_ps[0] = self._done_ps
        used, knots, rows, changed = number_tags(
            sync_ps,
            tags.click_ps,
            train.divider,
            train.filtered,
            ring_ps(train),
            self._slack_ps,
            self._memory,
            self._knot_ps,
            self._knot_pulse,
            self._known,
        )
        if knots > 1:
            known = self._known[:rows]
            # Across an unknown gap, the rate of the tags says nothing of where to look for a click's.
            all_known = rows == 1 and int(known[0, 3] - known[0, 2]) == int(self._knot_pulse[knots - 1])
            even = all_known and not train.filtered
            yield from self._locate(self._knot_ps[:knots], self._knot_pulse[:knots], known, even)
        tags.drop_syncs(used)
        if changed:
            self._locked = False
            self._leave_tag()

    def _leave_tag(self) -> None:
        self._on_tag = False
        self._tags.drop_syncs(1)

    def _coast(self, until_ps: int) -> Iterator[Located]:
        if until_ps > self._done_ps:
            yield from self._locate(*self._unknown_until(until_ps))

    def _locate(
        self, knot_ps: Times, knot_pulse: Times, known: Times, even: bool = False
    ) -> Iterator[Located]:
        self._last_gap_known = bool(len(known) and known[-1, 1] == knot_ps[-1])
        yield from super()._locate(knot_ps, knot_pulse, known, even)

    def _overdue(self, settled_ps: int) -> bool:
        """Whether the open gap is sure to be untrusted, whenever it ends."""
        gap_ps = settled_ps - self._done_ps
        if gap_ps <= ORPHAN_PS + self._slack_ps:  # so a few clicks after a file's last sync tag are no loss
            return False
        if not self.train.filtered:
            return gap_ps > (self.train.divider + 1) * self._period_ps
        after_ps = self._done_ps + self._slack_ps
        before_ps = settled_ps - ORPHAN_PS - self._slack_ps
        return gap_ps > LONGEST_DARK_PS or holds_orphan(self._tags.click_ps, after_ps, before_ps)
