"""The gate of a continuous pump: a window about each click, and shifted ones for the accidentals."""

import numpy as np

from pairscope.acquisition.clock.located import ONE, Bytes, Located, Times
from pairscope.acquisition.clock.spans import Windows
from pairscope.acquisition.gate.meter import Sums
from pairscope.acquisition.second import Second
from pairscope_core.compiled import hot
from pairscope_core.patterns import DETECTORS

_N = len(DETECTORS)
_SIDES = ((slice(0, 2), slice(2, 4)), (0, 1), (2, 3))
# _HOLDS[d, neighbours]: whether detector d is among a click's neighbours.
_HOLDS = np.array([np.arange(1 << _N) >> d & 1 for d in range(_N)], bool)


@hot
def _count_windows(
    time_ps: Times,
    detector: Bytes,
    first: int,
    after: int,
    opens_ps: Times,
    width_ps: int,
    shift_ps: int,
    step_ps: int,
    shifts: int,
    neighbours: Times,
    central: Times,
    shifted: Times,
) -> None:
    """One pass over the sorted clicks from `first` to before `after`. A pair belongs to its earlier click.

    The window about a click of detector a opens `opens_ps[a, b]` after it for detector b. `neighbours[a]`
    counts a's clicks by the detectors in their window, a bit for each. `central` and `shifted` are [a, b].
    """
    size, far = np.uint64(len(time_ps)), np.uint64(first)
    half_ps, span_ps, per_ps = width_ps // 2, shifts * step_ps, 1 / step_ps
    for i in range(np.uint64(first), np.uint64(after)):
        now_ps, a, near = time_ps[i], detector[i], 0
        k = np.uint64(i)
        while k and now_ps - time_ps[k - ONE] <= half_ps:
            k -= ONE
            near |= int(time_ps[k] - now_ps >= opens_ps[a, detector[k]]) << detector[k]
        k = np.uint64(i) + ONE
        while k < size and time_ps[k] - now_ps <= half_ps:
            inside = int(time_ps[k] - now_ps < opens_ps[a, detector[k]] + width_ps)
            central[a, detector[k]] += inside
            near |= inside << detector[k]
            k += ONE
        neighbours[a, near] += 1

        while far < size and time_ps[far] < now_ps + shift_ps - half_ps:
            far += ONE
        k = far
        while k < size and time_ps[k] < now_ps + shift_ps + span_ps:
            since_ps = time_ps[k] - now_ps - shift_ps - opens_ps[a, detector[k]]
            within_ps = since_ps - int((since_ps + 0.5) * per_ps) * step_ps
            shifted[a, detector[k]] += (since_ps >= 0) & (since_ps < span_ps) & (within_ps < width_ps)
            k += ONE


class WindowGate:
    """As `Gate`. It keeps no clicks, because the clock gives those that the windows reach."""

    def __init__(self, windows: Windows, width_ps: float) -> None:
        """`width_ps` is as the settings give it."""
        self._windows, self._given_width_ps = windows, width_ps
        # A window holds its earlier edge and not its later one, as seen from the lower detector of the two.
        whole_ps, is_later = windows.width_ps, np.arange(_N) > np.arange(_N)[:, None]
        self._opens_ps = np.where(is_later, -(whole_ps // 2), -((whole_ps - 1) // 2)).astype(np.int64)
        self._begin_second()

    def _begin_second(self) -> None:
        self._neighbours, self._unheard = np.zeros((_N, 1 << _N), np.int64), np.zeros(_N, np.int64)
        self._central, self._shifted = np.zeros((2, _N, _N), np.int64)
        self._lost_ps = self.duration_ps = 0

    def take(self, located: Located) -> None:
        """Nothing is to be done before the spans are counted."""

    def count(self, located: Located, start_ps: int, end_ps: int, lost: bool) -> int:
        """Add a span of time to the frame, and return how much of it was counted."""
        time_ps, _, detector = located.clicks
        first, after = time_ps.searchsorted((start_ps, end_ps)).tolist()
        self.duration_ps += end_ps - start_ps
        if lost:
            self._lost_ps += end_ps - start_ps
            self._unheard += np.bincount(detector[first:after], minlength=_N)
            return 0
        shifts_ps = self._windows.shifts_ps
        _count_windows(
            time_ps,
            detector,
            first,
            after,
            self._opens_ps,
            self._windows.width_ps,
            shifts_ps.start,
            shifts_ps.step,
            len(shifts_ps),
            self._neighbours,
            self._central,
            self._shifted,
        )
        return end_ps - start_ps

    def so_far(self) -> Sums:
        """Of the frame under way."""
        heard, both = self._neighbours.sum(axis=1), (self._central + self._central.T)[_SIDES[0]].sum()
        clicks, tags = (int(heard[:2].sum()), int(heard[2:].sum()), int(both)), heard + self._unheard
        return Sums(self.duration_ps, self.duration_ps - self._lost_ps, 0, 0, *clicks, *tags.tolist())

    def end_second(self, end_ps: int) -> Second:
        clicks = self._neighbours.sum(axis=1)
        sums = [*clicks]
        for pairs in self._central, self._shifted:
            sums += [(pairs + pairs.T)[sides].sum() for sides in _SIDES]
        for (first, second), heralds in ((0, 1), slice(2, 4)), ((2, 3), slice(0, 2)):
            held = _HOLDS[first], _HOLDS[second], _HOLDS[first] & _HOLDS[second]
            sums += [self._neighbours[heralds, among].sum() for among in held]
        done = Second(
            duration_ps=self.duration_ps,
            lost_ps=self._lost_ps,
            singles=tuple((clicks + self._unheard).tolist()),
            start_ps=end_ps - self.duration_ps,
            windows=tuple(map(int, sums)),
            window_ps=self._given_width_ps,
        )
        self._begin_second()
        return done
