"""The fit of a power scan, on counts drawn by code that shares no formula with it."""

import numpy as np
import pytest

from benchmarks.scans import FLAGS, draw_counts, pattern_chances, survey
from pairscope.estimator.scan import model
from pairscope.estimator.scan.counts import ScanCounts, inclusive_counts
from pairscope.estimator.scan.fit import fit_scan
from pairscope_core.patterns import INCLUSIVE

POWERS = [25, 50, 100, 150, 200]
MINUTE = 60 * 76e6
FIBRE = {
    "mu": 1e-6,
    "exponent": 2,
    "purity": 0.7,
    "efficiency_s": 0.25,
    "efficiency_i": 0.18,
    "background_s": 2e-5,
    "background_i": 1e-5,
    "crosstalk_s": 1e-3,
    "crosstalk_i": 1e-4,
    "split_s": 0.45,
    "split_i": 0.58,
    **{f"noise_D{n}": n * 4e-6 for n in (1, 2, 3, 4)},
}
CRYSTAL = FIBRE | {"mu": 5e-5, "exponent": 1, "background_s": 5e-6, "background_i": 4e-6}
ONE_IDLER = {"split_i": 1, "crosstalk_i": 0, "noise_D4": 0}
ONE_SIGNAL = {"split_s": 1, "crosstalk_s": 0, "noise_D2": 0}


def drawn(true, powers=POWERS, pulses=MINUTE, error=0.01):
    return draw_counts(true, powers, pulses, np.random.default_rng(1), error)


def fitted(rows, powers=POWERS, columns=None, **options):
    kept = [0, *map(INCLUSIVE.index, columns.split())] if columns else range(16)
    points = [{bits: inclusive_counts(row)[bits] for bits in kept} for row in rows]
    return fit_scan(ScanCounts.of(powers, points), **options)


def given(scan, true):
    """The parameters that have a value, each of which must be right."""
    values = {name: found for name, found in scan.parameters.items() if found.value is not None}
    assert [name for name, found in values.items() if abs(found.value - true[name]) > 4 * found.sigma] == []
    return set(values)


def codes(scan):
    return {notice.code for notice in scan.warnings}


def test_the_model_gives_the_chances_of_photons_followed_one_by_one_and_their_slopes():
    true = FIBRE | {"mu": 0.4, "exponent": 1.7, "background_s": 0.02, "background_i": 0.05}
    pairs = 0.4 * 0.25 * 0.18
    noise = -np.log1p(-4e-6 * np.arange(1, 5))
    theta = np.r_[
        np.log(pairs), 4, 1 / 0.18, 0.7, 1.7, 0.02 / pairs, 0.05 / pairs, 1e-3, 1e-4, 0.45, 0.58, noise
    ]
    powers = np.array([0.1, 1.3])
    chances, slopes = model.chances(theta, powers)
    np.testing.assert_allclose(chances, [pattern_chances(true, power) for power in powers], rtol=1e-8)
    for index, step in enumerate(1e-6 * np.eye(16)):
        up, down = (model.chances(theta + s[:-1], powers * np.exp(s[-1]))[0] for s in (step, -step))
        np.testing.assert_allclose(slopes[:, index], (up - down) / 2e-6, atol=1e-9, rtol=1e-6)


def test_five_powers_of_a_minute_give_everything_despite_errors_in_the_powers_and_dark_counts():
    scan = fitted(drawn(FIBRE))
    assert given(scan, FIBRE) == set(FIBRE)
    assert not scan.warnings
    assert scan.parameters["efficiency_s"].sigma < 0.003 * 0.25
    assert scan.parameters["purity"].sigma < 0.03
    # 15 free counts at each power, less 15 parameters, less the 3 powers that mu and the exponent leave free.
    assert 55 <= scan.fit.dof <= 60


@pytest.mark.slow
def test_the_intervals_hold_the_truth_and_few_scans_are_flagged():
    results, warnings, _ = survey(32)
    covered, _, pulls = np.array([row for rows in results.values() for row in rows]).T
    assert 0.92 < covered.mean() < 0.995
    assert pulls.max() < 4
    assert sum(bool(found & {*FLAGS}) for _, found in warnings) <= 1


def test_pairs_and_background_that_grow_alike_leave_the_efficiency_open():
    scan = fitted(drawn(CRYSTAL, pulses=MINUTE / 10))
    assert {"exponent", "crosstalk_s"} <= given(scan, CRYSTAL) <= set(CRYSTAL) - {"efficiency_s", "mu"}
    assert codes(scan) == {"grow_alike", "undetermined"}
    low, high = scan.parameters["efficiency_s"].interval95
    klyshko = 0.25 * 0.18 * 5e-5 / (0.18 * 5e-5 + 4e-6)
    assert low <= 1.005 * klyshko < 0.25 < high


@pytest.mark.parametrize(
    ("wiring", "columns", "known", "unknown"),
    [
        (
            ONE_SIGNAL | ONE_IDLER,
            None,
            "efficiency_s efficiency_i exponent",
            "crosstalk_s crosstalk_i split_s",
        ),
        (ONE_IDLER, None, "efficiency_s efficiency_i purity crosstalk_s", "crosstalk_i noise_D4"),
        (ONE_IDLER, "D3 D1D3 D2D3 D1D2D3", "efficiency_s background_i", "efficiency_i purity"),
        (ONE_IDLER, "D1 D2 D3 D1D3 D2D3 D1D2D3", "efficiency_s efficiency_i crosstalk_s", "crosstalk_i"),
        ({}, "D1 D2 D1D2", "exponent crosstalk_s", "efficiency_s efficiency_i mu background_i"),
    ],
)
def test_fewer_detectors_or_columns_give_what_they_determine(wiring, columns, known, unknown):
    scan = fitted(drawn(FIBRE | wiring), columns=columns)
    assert set(known.split()) <= given(scan, FIBRE) <= set(FIBRE) - set(unknown.split())
    assert "poor_fit" not in codes(scan)


@pytest.mark.parametrize(
    ("powers", "known"),
    [([100], {"split"}), ([100, 101], {"split"}), ([0, 100], {"split", "noise", "crosstalk"})],
)
def test_one_power_gives_nothing_that_needs_a_scan(powers, known):
    scan = fitted(drawn(FIBRE, powers), powers)
    assert {name.split("_")[0] for name in given(scan, FIBRE)} == known
    assert "few_powers" in codes(scan)


@pytest.mark.parametrize(
    ("changes", "powers", "pulses"),
    [
        ({}, [50, 200], MINUTE),
        ({}, np.geomspace(0.1, 1000, 9), MINUTE),
        ({}, POWERS, 1e4),
        ({}, POWERS, 1e13),
        ({"mu": 1e-20}, POWERS, MINUTE),
        (dict.fromkeys(list(FIBRE)[5:9] + list(FIBRE)[11:], 0) | {"purity": 1}, [0, *POWERS], MINUTE),
    ],
    ids=["two powers", "four decades", "few counts", "very many", "no pairs", "all on their bounds"],
)
def test_no_value_is_wrong_in_a_hard_scan(changes, powers, pulses):
    scan = fitted(drawn(FIBRE | changes, powers, pulses), powers)
    assert given(scan, FIBRE | changes)
    assert "poor_fit" not in codes(scan)


def test_powers_that_scatter_more_than_was_said_are_named_and_allowed_for():
    rows = drawn(FIBRE, [25, 50, 120, 150, 200], error=0)
    scan = fitted(rows)
    assert given(scan, FIBRE) >= {"efficiency_s", "exponent"}
    assert codes(scan) - {"undetermined"} == {"power_scatter"}
    assert "power = 100 looks like 11" in scan.warnings[0].message
    assert "poor_fit" in codes(fitted(rows, power_uncertainty=0))


def test_a_poor_fit_is_said_and_widens_sigma():
    good = drawn(FIBRE)
    slipped = [*good[:3], *drawn(FIBRE | {"efficiency_s": 0.24})[3:]]
    before, after = fitted(good), fitted(slipped)
    assert "poor_fit" in codes(after)
    assert after.parameters["efficiency_s"].sigma > 5 * before.parameters["efficiency_s"].sigma
    assert "efficiency_i" in given(after, FIBRE)
