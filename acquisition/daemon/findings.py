"""The warnings that the recent frames call for.

Only the frames since the lab last changed are judged. Pooled across a change, a fault would show late and
linger, and the step in the rates would itself pass for afterpulses or a reflection.
"""

from collections.abc import Sequence

import numpy as np

from pairscope.acquisition.count_all import SAMPLE_CLICKS
from pairscope.acquisition.daemon.recent import RECENT_FRAMES, Recent, RecentFrame
from pairscope.acquisition.peaks.evidence import sigmas
from pairscope.acquisition.second import Second
from pairscope.acquisition.survey.pumps import views_for
from pairscope.acquisition.survey.warnings.signals import signal_notices
from pairscope_core.records.notice import Notice
from pairscope_core.remedies import spelled_out
from pairscope_core.settings import Settings
from pairscope_core.tags import SECOND_PS

RECENT_CLICKS = 1 << 15  # enough for the signals
# Flaws are looked for in every fifth frame; in faint light, once there is something new to see.
FLAWS_EVERY = 5
NEW_CLICKS = 1000
FLAWS_AT_LEAST_EVERY = 60
# The lab has changed if some rate moves by this share, and surely. Chance gives 6σ once in 10⁹ tries.
GROSS = 0.2
CHANGE_SIGMAS = 6.0
# Light that has not held still for so many frames is unsteady by nature, and is judged as it is.
RESTLESS_FRAMES = 5


class Findings:
    """Of one run and one clock. Frames may be skipped between two calls."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._views = views_for(settings)
        self._first_steady = 0
        self._judged = -1
        self._flaws_judged = -1
        self._flaws: list[Notice] = []
        self._last_sound = Second()
        self._found: tuple[Notice, ...] = ()

    def of(self, recent: Recent) -> tuple[Notice, ...]:
        newest = recent.frames[-1]
        if not newest.second.has_counted:
            self._first_steady = newest.number + 2  # the next frame may be cut short as well
            self._judged = newest.number
            return ()
        frames = self._steady(recent.frames)
        if not frames:
            if newest.number - self._judged < RESTLESS_FRAMES:
                return self._found
            frames = [frame for frame in recent.frames if frame.number > self._judged]
        else:
            self._judged = newest.number
        if self._flaws_are_due(frames):
            self._flaws = self._views.flaws(recent.survey(self._settings, frames, SAMPLE_CLICKS))
            self._flaws_judged = newest.number
        signals = signal_notices(recent.survey(self._settings, frames[-RECENT_FRAMES:], RECENT_CLICKS))
        found = (*signals, *self._flaws, *self._new_flaw(frames))
        self._found = tuple(spelled_out(notice, self._settings.file) for notice in found)
        return self._found

    def _new_flaw(self, frames: Sequence[RecentFrame]) -> list[Notice]:
        if not self._views.new_flaw:
            return []
        now = sum((frame.second for frame in frames[-RECENT_FRAMES:]), Second())
        if notice := self._views.new_flaw(self._last_sound, now):
            return [notice]
        if not self._flaws and len(frames) >= RECENT_FRAMES:
            self._last_sound = now
        return []

    def _steady(self, frames: Sequence[RecentFrame]) -> list[RecentFrame]:
        steady = [frame for frame in frames if frame.number >= self._first_steady]
        if changed := frames_since_change(steady):
            # The lab may have changed in the middle of the first of them.
            self._first_steady = steady[-changed].number + 1
        return [frame for frame in steady if frame.number >= self._first_steady]

    def _flaws_are_due(self, frames: Sequence[RecentFrame]) -> bool:
        newest = frames[-1]
        new = [frame for frame in frames if frame.number > self._flaws_judged]
        none_is_judged = len(new) == len(frames)
        lab_has_just_changed = 0 <= newest.number - self._first_steady < FLAWS_EVERY
        recording_has_ended = newest.second.duration_ps < SECOND_PS
        if none_is_judged or lab_has_just_changed or recording_has_ended:
            return True
        new_clicks = sum(sum(frame.second.singles) for frame in new)
        return len(new) >= (FLAWS_EVERY if new_clicks >= NEW_CLICKS else FLAWS_AT_LEAST_EVERY)


def frames_since_change(frames: Sequence[RecentFrame]) -> int:
    """How many of the last few frames differ grossly from those before them; 0 if none do."""
    if len(frames) < 2:
        return 0
    # Row n of each is the sum of the last n + 1 frames, and its last row that of all.
    events, times = np.cumsum([frame.events for frame in reversed(frames)], axis=0).swapaxes(0, 1)
    tried = min(RECENT_FRAMES, len(frames) - 1)
    late = events[:tried]
    early = events[-1] - events[:tried]
    share = times[:tried] / times[-1]  # of the events, if nothing has changed
    late_rate = late / share
    early_rate = early / (1 - share)
    gross = np.abs(late_rate - early_rate) > GROSS * np.maximum(late_rate, early_rate)
    significance = np.hypot(sigmas(late, events[-1] * share), sigmas(early, events[-1] * (1 - share)))
    evidence = significance.max(axis=1, initial=0, where=gross)
    return int(evidence.argmax()) + 1 if evidence.max() > CHANGE_SIGMAS else 0
