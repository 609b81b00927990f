"""The patterns and the formulas on them, against their letters and sums by hand."""

from itertools import combinations

import numpy as np
import pytest

from pairscope_core import formulas
from pairscope_core.formulas import Coincidences
from pairscope_core.patterns import INCLUSIVE, PATTERNS, from_inclusive, pulses_with, to_inclusive

COUNTS = np.random.default_rng(0).integers(0, 1000, 16).tolist()
LETTERS = {"D1": [0], "D2": [1], "D3": [2], "D4": [3], "signal": [0, 1], "idler": [2, 3]}


def by_letters(*sides):
    return sum(
        count
        for pattern, count in zip(PATTERNS, COUNTS, strict=True)
        if all("O" in [pattern[place] for place in LETTERS[side]] for side in sides)
    )


def test_pulses_with_a_click_on_each_side_are_those_whose_letters_say_so():
    for sides in (sides for number in range(4) for sides in combinations(LETTERS, number)):
        assert pulses_with(COUNTS, *sides) == by_letters(*sides)


def test_inclusive_counts_hold_every_pattern_with_those_clicks_and_lead_back():
    sums = to_inclusive(COUNTS)
    assert sums == [by_letters(*(name for name in LETTERS if name in key)) for key in INCLUSIVE]
    assert from_inclusive(sums) == COUNTS


def test_car_klyshko_and_the_pair_rate_of_a_source_with_known_losses():
    """0.01 pairs a pulse, of which the signal arm detects a fifth and the idler arm half."""
    pulses = 10**6
    seen = Coincidences(both=1000 + 10, first=2000, second=5000, pulses=pulses)
    assert formulas.over_accidentals(seen) == pytest.approx(101)
    assert (formulas.klyshko(seen), formulas.klyshko(seen.swapped())) == pytest.approx((0.2, 0.5))
    assert formulas.pairs_per_pulse(seen) == pytest.approx(0.01)
