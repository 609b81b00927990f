"""Keeps the survey up to date frame by frame, and gives each frame the warnings that it calls for."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from acquisition.clock.base import Clock
from acquisition.recording import SAMPLE_CLICKS
from acquisition.second import Second
from acquisition.survey.sample import Piece, Sample
from acquisition.survey.survey import Survey
from acquisition.survey.warnings.flaws import flaw_notices
from acquisition.survey.warnings.signals import signal_notices
from pairscope_core.errors import UnavailableError
from pairscope_core.records.notice import Notice
from pairscope_core.remedies import spelled_out
from pairscope_core.settings import Settings

FRAME_CLICKS = 1 << 18  # the most that are sampled of one frame
RECENT_FRAMES, RECENT_CLICKS = 5, 1 << 15  # for what must show at once
MOST_FRAMES = 120  # for flaws, which faint light takes long to show
# Flaws are looked for in every fifth frame; in faint light, once there is something new to see.
FLAWS_EVERY, NEW_CLICKS, FLAWS_AT_LEAST_EVERY = 5, 1000, 60


class Seen(NamedTuple):
    second: Second
    pieces: list[Piece]

    @property
    def clicks(self) -> int:
        return sum(piece.weight for piece in self.pieces)


class Watch:
    """The device's thread adds to it; any thread may ask for a survey."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._frames: deque[Seen] = deque()
        self._newest: tuple[int, Clock, tuple[Seen, ...]] | None = None
        self._run: int | None = None
        self._run_pulses = self._frames_seen = self._clicks = self._new_frames = self._new_clicks = 0
        self._flaws: list[Notice] = []

    def resume(self, run: int, pulses: int) -> None:
        self._run, self._run_pulses = run, pulses

    def inspect(self, run: int, clock: Clock, second: Second, pieces: list[Piece]) -> Second:
        """`second` with its warnings. A flaw is weighed against the precision of the whole run so far."""
        if not self._newest or self._newest[:2] != (run, clock):  # a new clock numbers its pulses anew
            self._frames.clear()
            self._run, self._run_pulses = run, self._run_pulses * (run == self._run)
            self._frames_seen, self._clicks, self._flaws = 0, 0, []
        self._frames.append(newest := Seen(second, pieces))
        self._clicks += newest.clicks
        enough = len(self._frames) > RECENT_FRAMES and self._clicks - self._frames[0].clicks >= SAMPLE_CLICKS
        if enough or len(self._frames) > MOST_FRAMES:
            self._clicks -= self._frames.popleft().clicks
        self._newest = run, clock, tuple(self._frames)
        self._run_pulses += sum(second.counts)
        if not second.has_counted:
            return second
        self._frames_seen += 1
        self._new_frames, self._new_clicks = self._new_frames + 1, self._new_clicks + sum(second.singles)
        due = self._new_frames >= (FLAWS_EVERY if self._new_clicks >= NEW_CLICKS else FLAWS_AT_LEAST_EVERY)
        last_of_a_recording = second.duration_ps < 10**12
        if due or self._frames_seen <= FLAWS_EVERY or last_of_a_recording:
            self._flaws = flaw_notices(self.survey(MOST_FRAMES, SAMPLE_CLICKS)[1])
            self._new_frames = self._new_clicks = 0
        signals = signal_notices(self.survey(RECENT_FRAMES, RECENT_CLICKS)[1])
        found = (spelled_out(notice, self._settings.file) for notice in (*signals, *self._flaws))
        return replace(second, notices=(*second.notices, *found))

    def survey(self, frames: int, most_clicks: int | None) -> tuple[int, Survey]:
        """The run, and the survey of up to so many of its last frames."""
        if not (newest := self._newest):
            raise UnavailableError("There is nothing to show yet: no frame has been counted.")
        run, clock, seen = newest
        sample = Sample.of([piece for frame in seen[-frames:] for piece in frame.pieces], most_clicks)
        pooled = sum((frame.second for frame in seen[-frames:]), Second())
        return run, Survey(self._settings, clock, pooled, sample, self._run_pulses)
