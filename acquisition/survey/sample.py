"""A bounded sample of located clicks: unbroken pieces, spread evenly over all that was counted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pairscope.acquisition.clock.located import Clicks, Located, Times

PIECE = 4096  # clicks
LEAST_WEIGHT = 16  # what a piece with fewer clicks counts as, which bounds the number of pieces too
NO_CLICKS = Clicks(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint8))


class Piece(NamedTuple):
    """All clicks of the known pulses from `first` to before `after`."""

    first: int
    after: int
    period_ps: float
    clicks: Clicks

    @property
    def weight(self) -> int:
        return max(len(self.clicks.pulse), LEAST_WEIGHT)


class Sampler:
    """Takes every click at first. Whenever it is full, it drops every other piece and takes half as many."""

    def __init__(self, most_clicks: int) -> None:
        self._most = most_clicks
        self._pieces: list[tuple[int, Piece]] = []
        self._offered = self._held = 0
        self._stride = 1

    def offer(self, located: Located, start_ps: int, end_ps: int) -> None:
        """Of several known stretches in this time, only the longest is looked at."""
        known = located.known
        pulses = located.clicks.pulse
        first, after = located.first_pulse_from(start_ps), located.first_pulse_from(end_ps)
        row = (
            np.argmax(np.minimum(known[:, 3], after) - np.maximum(known[:, 2], first))
            if len(known) > 1
            else 0
        )
        first, after = max(first, int(known[row, 2])), min(after, int(known[row, 3]))
        if first >= after:
            return
        begin, end = pulses.searchsorted((first, after)).tolist()
        offset = self._offered - begin
        self._offered = self._offered + max(end - begin, LEAST_WEIGHT)
        for number in range((begin + offset) // PIECE, (max(end - 1, begin) + offset) // PIECE + 1):
            if number % self._stride:
                continue
            low = number * PIECE - offset
            high = (number + 1) * PIECE - offset
            edges = first if low <= begin else int(pulses[low]), after if high >= end else int(pulses[high])
            clicks = located.clicks.part(slice(*pulses.searchsorted(edges)))
            self._keep(number, Piece(*edges, located.period_ps, clicks.copy()))

    def take(self) -> list[Piece]:
        """What it holds; it then begins anew."""
        pieces = [piece for _, piece in self._pieces]
        self._pieces = []
        self._offered = 0
        self._held = 0
        self._stride = 1
        return pieces

    def _keep(self, number: int, piece: Piece) -> None:
        self._pieces.append((number, piece))
        self._held += piece.weight
        if self._held > self._most:
            self._stride *= 2
            self._pieces = [entry for entry in self._pieces if not entry[0] % self._stride]
            self._held = sum(piece.weight for _, piece in self._pieces)


@dataclass(frozen=True, slots=True)
class ClickSample:
    clicks: Clicks
    stretches: Times
    """A row for each unbroken one: its first click, the click after its last, and the same of its pulses."""
    period_ps: float

    @classmethod
    def of(cls, pieces: Sequence[Piece], most_clicks: int | None = None) -> Self:
        """Of one clock. With `most_clicks`, of pieces spread evenly among them."""
        if most_clicks:
            pieces = pieces[::-1][:: sum(piece.weight for piece in pieces) // most_clicks + 1][::-1]
        rows: list[list[int]] = []
        end = 0
        for piece in pieces:
            begin = end
            end = end + len(piece.clicks.pulse)
            if rows and rows[-1][3] == piece.first:
                rows[-1][1] = end
                rows[-1][3] = piece.after
            else:
                rows.append([begin, end, piece.first, piece.after])
        columns = zip(NO_CLICKS, *(piece.clicks for piece in pieces), strict=True)
        period_ps = pieces[-1].period_ps if pieces else np.nan
        return cls(Clicks(*map(np.concatenate, columns)), np.array(rows, np.int64).reshape(-1, 4), period_ps)

    def first(self, most_clicks: int) -> Self:
        if len(self.clicks.pulse) <= most_clicks:
            return self
        stretches = self.stretches[self.stretches[:, 0] < most_clicks]
        if stretches[-1, 1] > most_clicks:
            stretches[-1, 1] = most_clicks
            stretches[-1, 3] = self.clicks.pulse[most_clicks - 1] + 1
        return replace(self, clicks=self.clicks.part(slice(most_clicks)), stretches=stretches)

    @property
    def pulses(self) -> int:
        return int((self.stretches[:, 3] - self.stretches[:, 2]).sum())

    @property
    def duration_ps(self) -> float:
        return self.pulses * self.period_ps if self.pulses else 0.0
