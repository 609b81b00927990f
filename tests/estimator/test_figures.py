import numpy as np
import pytest

from benchmarks import intervals
from pairscope.estimator.estimate import estimate
from pairscope.estimator.results.figures import figures_of
from pairscope_core.patterns import PATTERNS
from pairscope_core.records.tally import Attenuated, Tally
from pairscope_core.results import FIGURES
from pairscope_core.side_peaks import SIDE_PEAKS
from tests.estimator.lab import PAPER

ALL = np.ones(4, bool)
PULSES, RATE_HZ = 1_000_000, 80e6
SEEN = {"OXXX": 4000, "XOXX": 3000, "OOXX": 20, "XXOX": 5000, "XXXO": 2000, "XXOO": 10}
SEEN |= {"OXOX": 600, "XOXO": 400, "OOOX": 6, "OXOO": 4}
# Added up by hand. 1,010 pulses have a click in both arms.
CLICKS = {"signal": 8030, "idler": 8020, "D1": 4630, "D2": 3426, "D3": 5620, "D4": 2414}
G2_SIDE = {"g2_side_s", "g2_side_i"}


def frame(seen=SEEN, side=None, pulses=PULSES):
    """`side`: the side coincidences between the arms, in the signal arm and in the idler arm."""
    counts = [pulses - sum(seen.values()), *(seen.get(pattern, 0) for pattern in PATTERNS[1:])]
    if side is None:
        return Tally.of_frame(counts)
    sums = dict(zip(("side_arms", "side_signal", "side_idler"), side, strict=True))
    sums |= {f"side_after_{name}": 50 * clicks for name, clicks in CLICKS.items()}
    return Tally.of_frame(counts, 1.0, [sums[name] for name in SIDE_PEAKS])


def values(tally, wired=ALL, rate_hz=RATE_HZ):
    figures = figures_of(tally, np.array(wired, bool), rate_hz)
    return {name: figure.value for name, figure in figures.items() if figure.value is not None}


def by_hand(accidentals):
    return {
        "singles_s_hz": 642_400,
        "singles_i_hz": 641_600,
        "coincidences_hz": 80_800,
        "car": 1010 / accidentals,
        "klyshko_s": (1010 - accidentals) / 8020,
        "klyshko_i": (1010 - accidentals) / 8030,
        "pair_rate_hz": 80 * 8030 * 8020 / (1010 - accidentals),
        "alpha_s": 6 * 8020 / (610 * 406),
        "alpha_i": 4 * 8030 / (610 * 404),
    }


def test_without_side_peaks_the_accidentals_come_from_the_singles():
    assert values(frame()) == pytest.approx(by_hand(64.4006))


def test_with_side_peaks_the_accidentals_are_the_mean_of_the_hundred():
    expected = by_hand(130) | {"g2_side_s": 26 / 20, "g2_side_i": 14 / 28}
    assert values(frame(side=(13_000, 2000, 2800))) == pytest.approx(expected)


def test_sigma_is_that_of_counting_and_includes_the_side_peaks():
    plain, sided = (figures_of(frame(side=side), ALL, RATE_HZ) for side in (None, (400, 2000, 2800)))
    assert plain["singles_s_hz"].sigma == pytest.approx(80 * (8030 * 0.992) ** 0.5, rel=0.01)
    # The coincidences are part of both singles, which takes from their 1/1010.
    variance = 1 / 1010 - 1 / 8030 - 1 / 8020 + 2 * 1010 / (8030 * 8020)
    assert plain["car"].sigma / plain["car"].value == pytest.approx(variance**0.5, rel=0.01)
    assert sided["car"].sigma / sided["car"].value == pytest.approx((variance + 1 / 400) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("wired", "rate_hz", "null"),
    [
        ((1, 1, 1, 1), None, {"singles_s_hz", "singles_i_hz", "coincidences_hz", "pair_rate_hz"}),
        ((1, 1, 1, 0), RATE_HZ, {"alpha_i", "g2_side_i"}),
        ((0, 1, 1, 0), RATE_HZ, {"alpha_s", "alpha_i", *G2_SIDE}),
        ((1, 1, 0, 0), RATE_HZ, set(FIGURES) - {"singles_s_hz", "g2_side_s"}),
    ],
)
def test_a_figure_that_lacks_a_detector_or_the_pump_rate_is_null(wired, rate_hz, null):
    figures = figures_of(frame(side=(6440, 1586, 1357)), np.array(wired, bool), rate_hz)
    assert {name for name, f in figures.items() if (f.value, f.sigma, f.interval95) == (None,) * 3} == null
    assert {name for name, f in figures.items() if f.value is None} == null


def test_no_pulses_give_no_figures_and_no_clicks_give_limits_on_the_rates():
    assert values(Tally()) == {}
    assert values(frame({})) == {"singles_s_hz": 0, "singles_i_hz": 0, "coincidences_hz": 0}
    low, high = figures_of(frame({}), ALL, PULSES)["coincidences_hz"].interval95
    assert low == 0
    assert high == pytest.approx(3, abs=0.5)  # Poisson's limit for none seen


def test_fewer_coincidences_than_accidentals_give_no_pair_rate():
    found = values(frame({"OXXX": 10_000, "XXOX": 10_000, "OXOX": 50}))
    assert "pair_rate_hz" not in found
    assert found["klyshko_s"] == pytest.approx((50 - 101.0025) / 10_050)


def test_empty_side_peaks_give_car_a_lower_limit_alone():
    car = figures_of(frame(side=(0, 0, 0)), ALL, RATE_HZ)["car"]
    assert (car.value, car.interval95[1]) == (None, None)
    assert car.interval95[0] == pytest.approx(1010 / (3 / 100), rel=0.2)


def test_sigma_is_never_zero_and_the_interval_holds_the_value_at_a_few_counts():
    rng, checked = np.random.default_rng(0), set()
    for _ in range(300):
        seen = dict(zip(PATTERNS[1:], rng.poisson(rng.choice([0.1, 1, 3], 15)).tolist(), strict=True))
        side = rng.poisson(2, 3) if rng.random() < 0.5 else None
        for name, figure in figures_of(frame(seen, side), ALL, RATE_HZ).items():
            if figure.value is not None:
                low, high = figure.interval95
                assert low <= figure.value <= high
                assert figure.sigma > 0
                assert figure.sigma >= max(high - figure.value, figure.value - low) / 1.96 / 1.1
                checked.add(name)
    assert checked == set(FIGURES)


def test_frames_pool_by_their_sums_and_side_peaks_count_only_if_all_have_them():
    first, second = frame(side=(6000, 1000, 800)), frame(side=(20_000, 3000, 4800))
    assert values(first + second) == pytest.approx(by_hand(130) | {"g2_side_s": 1.3, "g2_side_i": 0.5})
    mixed = frame() + first + second
    assert values(mixed) == pytest.approx(by_hand(64.4006))
    assert values(mixed - frame()) == pytest.approx(values(first + second))


def test_the_figures_are_of_the_least_attenuated_setting_and_need_no_efficiency():
    dim = frame({name: count // 2 for name, count in SEEN.items()})
    result = estimate([Attenuated(dim, 0.5, 0.5), Attenuated(frame())], PAPER, rate_hz=RATE_HZ)
    found = {name: f.value for name, f in result.figures.items() if f.value is not None}
    assert found == pytest.approx(by_hand(64.4006))


@pytest.mark.parametrize(
    ("lab", "clicks"), [("usual", 30), ("weak pump", 1000), ("bright", 300), ("chopped", 3000), ("dot", 300)]
)
def test_the_intervals_hold_the_truth_95_times_in_100(lab, clicks):
    with_and_without = list(intervals.coverage(lab, clicks, 3000))
    assert len(with_and_without) == 2
    for side_peaks, shares, counts in with_and_without:
        for name, share, count in zip(FIGURES, shares, counts, strict=True):
            if side_peaks or name not in G2_SIDE:
                assert 0.93 <= share <= (0.97 if count >= 10 else 1), name
