"""Follows the pump's phase from click to click: a Kalman filter, and its smoother (Rauch, Tung, Striebel).

The phase is in turns, one to a pulse. Its rate does a random walk, whose variance grows by `wander` each
picosecond. A click is either in its detector's peak or in a flat background, and steers the filter only as
far as it is likely to be the first. So a click near the gate's edge has no weight, and cannot pull itself in.
The light as a whole is either on, or off: blocked, or no longer where the filter expects it.
"""

import math
from typing import NamedTuple

import numpy as np

from pairscope.acquisition.clock.located import Bytes
from pairscope.acquisition.clock.spectrum import Floats
from pairscope_core.compiled import hot

# The columns of a track. SPREAD, JOINT and RATE_SPREAD are the covariance of PHASE and RATE. LIT is the
# chance that the light is on, and EVIDENCE the logarithm of the odds so far against light with no pulses.
PHASE, RATE, SPREAD, JOINT, RATE_SPREAD, LIT, EVIDENCE = range(COLUMNS := 7)
# The columns of the detectors' peaks, in turns. SHARE is of the detector's clicks.
CENTRE, WIDTH, SHARE = range(3)

SWITCH = 1e-4  # the chance that the light goes on or off between two clicks
MOST_SPREAD = (1 / 8) ** 2  # with more, a whole pulse could slip


class TrackedStretch(NamedTuple):
    """Clicks to follow. The first is only the moment of `start`: its detector has no peak."""

    time_ps: Floats
    detector: Bytes
    start: Floats
    """A row of a track."""


@hot
def _filter(
    time_ps: Floats, detector: Bytes, start: Floats, peaks: Floats, wander: float, track: Floats
) -> int:
    """Returns the number of rows: fewer than the clicks, if the phase was lost."""
    phase = start[PHASE]
    rate = start[RATE]
    lit = start[LIT]
    evidence = 0.0
    odds = 1.0
    a = start[SPREAD]
    b = start[JOINT]
    c = start[RATE_SPREAD]
    for i in range(len(time_ps)):
        dt = time_ps[i] - time_ps[max(i - 1, 0)]
        phase += rate * dt
        a += dt * (2 * b + dt * (c + dt * wander / 3))
        b += dt * (c + dt * wander / 2)
        c += dt * wander
        if a > MOST_SPREAD:
            return i
        d = detector[i]
        miss = peaks[d, CENTRE] - phase
        miss -= np.rint(miss)
        per_variance = 1 / (a + peaks[d, WIDTH] ** 2)
        z2 = miss * miss * per_variance
        in_peak = peaks[d, SHARE] * math.sqrt(per_variance / (2 * math.pi)) * math.exp(-min(z2, 99) / 2)
        lit += SWITCH * (1 - 2 * lit)
        if_lit = in_peak + 1 - peaks[d, SHARE]
        likelihood = lit * if_lit + 1 - lit
        weight = lit * in_peak / likelihood
        lit *= if_lit / likelihood
        step = weight * miss * per_variance
        shrink = weight * (1 - (1 - weight) * z2) * per_variance
        phase = phase + a * step
        rate = rate + b * step
        a, b, c = a - a * a * shrink, b - a * b * shrink, c - b * b * shrink
        odds *= likelihood
        if not i & 7 or i == len(time_ps) - 1:  # a logarithm is slow
            evidence = evidence + math.log(odds)
            odds = 1.0
        track[i, PHASE] = phase
        track[i, RATE] = rate
        track[i, LIT] = lit
        track[i, EVIDENCE] = evidence
        track[i, SPREAD] = a
        track[i, JOINT] = b
        track[i, RATE_SPREAD] = c
    return len(time_ps)


@hot
def _smooth(time_ps: Floats, wander: float, track: Floats) -> None:
    for i in range(len(track) - 2, -1, -1):
        dt = time_ps[i + 1] - time_ps[i]
        now = track[i]
        then = track[i + 1]
        a = now[SPREAD]
        b = now[JOINT]
        c = now[RATE_SPREAD]
        # The covariance that the filter foresaw for the next click, and the gain that undoes that step.
        fa = a + dt * (2 * b + dt * (c + dt * wander / 3))
        fb = b + dt * (c + dt * wander / 2)
        fc = c + dt * wander
        scale = 1 / (fa * fc - fb * fb)
        ab = a + dt * b
        bc = b + dt * c
        g00 = (ab * fc - b * fb) * scale
        g01 = (b * fa - ab * fb) * scale
        g10 = (bc * fc - c * fb) * scale
        g11 = (c * fa - bc * fb) * scale
        phase = then[PHASE] - now[PHASE] - now[RATE] * dt
        rate = then[RATE] - now[RATE]
        da = then[SPREAD] - fa
        db = then[JOINT] - fb
        dc = then[RATE_SPREAD] - fc
        now[PHASE] += g00 * phase + g01 * rate
        now[RATE] += g10 * phase + g11 * rate
        now[SPREAD] += g00 * g00 * da + 2 * g00 * g01 * db + g01 * g01 * dc
        now[JOINT] += g00 * g10 * da + (g00 * g11 + g01 * g10) * db + g01 * g11 * dc
        now[RATE_SPREAD] += g10 * g10 * da + 2 * g10 * g11 * db + g11 * g11 * dc
        lit = now[LIT] + SWITCH * (1 - 2 * now[LIT])
        now[LIT] *= (1 - SWITCH) * then[LIT] / lit + SWITCH * (1 - then[LIT]) / (1 - lit)


class Track(NamedTuple):
    wander: float
    rows: Floats
    """One for each click until the phase was lost, from the clicks up to it."""

    @property
    def evidence(self) -> float:
        return float(self.rows[-1, EVIDENCE]) if len(self.rows) else 0.0

    def smoothed(self, time_ps: Floats) -> Floats:
        """The rows, each from all the clicks."""
        rows = self.rows.copy()
        _smooth(time_ps, self.wander, rows)
        return rows


def follow(stretch: TrackedStretch, peaks: Floats, wander: float) -> Track:
    rows = np.empty((len(stretch.time_ps), COLUMNS))
    return Track(wander, rows[: _filter(*stretch, peaks, wander, rows)])
