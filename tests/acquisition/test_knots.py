"""Clicks between knots, against Python's whole numbers, which have no limit."""

from bisect import bisect_right

import numpy as np
import pytest

from pairscope.acquisition.clock.knots import Interpolator
from pairscope.acquisition.clock.located import NOTHING_KNOWN

PERIOD_PS = 1e12 / 76e6


def exactly(knot_ps, knot_pulse, time_ps):
    i = min(max(bisect_right(knot_ps, time_ps) - 1, 0), len(knot_ps) - 2)
    gap_ps, pulses = knot_ps[i + 1] - knot_ps[i], knot_pulse[i + 1] - knot_pulse[i]
    pulse, rest = divmod((time_ps - knot_ps[i]) * pulses, gap_ps)
    return knot_pulse[i] + pulse, rest // pulses


# Gaps from one pulse to two hours. Doubles stop being exact near 400,000 pulses.
@pytest.mark.parametrize("pulses", [1, 76, 200_000, 400_000, 900_000, 76_000_000, 5 * 10**11])
@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("early", [0, 3], ids=["inside", "some before the first knot"])
def test_clicks_on_the_very_edges_of_pulses_are_placed_exactly_in_gaps_of_any_length(pulses, even, early):
    rng = np.random.default_rng(pulses)
    steps = np.full(40, pulses) if even else rng.integers(pulses // 2 + 1, pulses + 1, 40)
    knot_pulse = np.r_[0, steps.cumsum()]
    knot_ps = 3 * 10**17 + (knot_pulse * PERIOD_PS).astype(np.int64) + rng.integers(-99, 99, 41)
    times, numbers = knot_ps.tolist(), knot_pulse.tolist()
    edges = [
        times[i] + int(rng.integers(steps[i])) * (times[i + 1] - times[i]) // int(steps[i])
        for i in rng.integers(0, 40, 600)
    ]
    click_ps = np.sort(np.r_[np.add.outer(edges, [-1, 0, 1]).ravel(), times[0] - 9999 * np.arange(early)])
    click_ps = click_ps if early else click_ps[click_ps >= times[0]]
    detector = np.zeros(len(click_ps), np.uint8)
    located = Interpolator().locate(knot_ps, knot_pulse, NOTHING_KNOWN, PERIOD_PS, click_ps, detector, even)
    found = zip(located.clicks.pulse.tolist(), located.clicks.phase_ps.tolist(), strict=True)
    assert list(found) == [exactly(times, numbers, time_ps) for time_ps in click_ps.tolist()]
