import numpy as np
import pytest

from pairscope.estimator.batch import fit_many
from pairscope.estimator.detection import pattern_probabilities
from pairscope.estimator.estimate import estimate
from pairscope.estimator.ratios import rmsle
from pairscope.estimator.solver import maximum_likelihood
from pairscope_core.errors import InputError
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import METHODS
from pairscope_core.records.tally import Attenuated, Tally
from pairscope_core.results import METRICS
from testbed.presets import all_orders, cut
from tests.estimator import lab
from tests.estimator.lab import PAPER, REFERENCE, SECOND


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_the_fit_agrees_with_an_independent_implementation(case):
    result = estimate(Tally.of_frame(case["counts"]), Calibration(**case["calibration"]))
    assert result.fit.deviance == pytest.approx(case["deviance"], abs=1e-6)
    assert result.fit.dof == 7
    assert result.pulses == sum(case["counts"])
    assert (np.abs(np.subtract(result.P, case["P"])) < 1e-3 * np.array(result.P_sigma)).all()
    for name, metric in result.metrics.items():
        assert metric.value == pytest.approx(case["metrics"][name], abs=1e-3 * metric.sigma)
        if case["sigma"]:
            assert metric.sigma == pytest.approx(case["sigma"][name], rel=1e-4)


@pytest.mark.parametrize(
    "efficiency", [(0.1, 0.13, 0.9, 0.7), (None, 0.5, 1.0, 1.0), (0.3, None, None, None)]
)
def test_pattern_probabilities_equal_those_from_counting_the_ways(efficiency):
    calibration = Calibration(efficiency=efficiency, transmittance=(0.25, 0.5), noise=(1e-2, 1e-7, 0, 0.3))
    p = np.random.default_rng(0).dirichlet(np.ones(30)).reshape(5, 6)
    expected = lab.chances(p, calibration, (0.7, 1))
    assert pattern_probabilities(p, calibration, 0.7, 1) == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_sigma_of_p_is_its_scatter():
    counts = lab.sampled(lab.chances(cut(all_orders("10-10"))), 60 * SECOND, samples=4000)
    stated = estimate(Tally.of_frame(counts[0]), PAPER).P_sigma
    assert fit_many(counts, PAPER).P.std(axis=0) == pytest.approx(np.array(stated), rel=0.06)


def test_residuals_make_up_the_deviance():
    result = estimate(Tally.of_frame(REFERENCE[7]["counts"]), PAPER)
    expected = result.pulses * lab.chances(REFERENCE[7]["P"])
    assert list(result.fit.expected.values()) == pytest.approx(expected, rel=1e-5)
    residuals = np.array(list(result.fit.residuals.values()))
    assert residuals @ residuals == pytest.approx(REFERENCE[7]["deviance"])
    assert (residuals * (REFERENCE[7]["counts"] - expected) > -1e-3).all()


def test_no_step_into_the_allowed_region_improves_a_boundary_fit():
    p = cut(all_orders("1.2-1.2"))
    model = np.array([lab.chances(entry.reshape(3, 3)) for entry in np.eye(9)]).T
    counts = lab.sampled(lab.chances(p), SECOND / 10, samples=300)
    best = fit_many(counts, PAPER).P.reshape(-1, 9)
    # At the maximum, Σ (f/N) A/W is 1 for each entry above 0, and at most 1 for the others.
    slopes = (counts / counts.sum(axis=1, keepdims=True) / (best @ model.T)) @ model
    assert (best == 0).any(axis=1).all()
    assert (best >= 0).all()
    assert slopes[best > 0] == pytest.approx(1, abs=1e-4)
    assert slopes.max() < 1 + 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_gives_the_numbers_of_single_estimates(method):
    counts = lab.sampled(lab.chances(all_orders("10-10")), 10 * SECOND, samples=3)
    fits = fit_many(counts, PAPER, method=method)
    for row, values, sigmas in zip(counts, fits.values, fits.sigmas, strict=True):
        metrics = estimate(Tally.of_frame(row), PAPER, method).metrics.values()
        assert values == pytest.approx([metric.value for metric in metrics], rel=1e-9)
        assert sigmas == pytest.approx([metric.sigma for metric in metrics], rel=1e-9)


def test_a_batch_marks_what_a_sample_does_not_determine():
    good = np.array(REFERENCE[7]["counts"])
    without_d4 = np.column_stack([good[::2] + good[1::2], np.zeros(8)]).ravel()
    fits = fit_many([good, np.zeros(16), np.eye(16)[0] * SECOND, without_d4], PAPER)
    assert np.isfinite(fits.values).sum(axis=1).tolist() == [7, 0, 0, 5]
    assert fits.values[3, 0] == pytest.approx(REFERENCE[7]["metrics"]["p_g"], rel=0.02)
    assert fit_many(np.empty((0, 16)), PAPER).values.shape == (0, 7)


def test_attenuator_settings_are_fitted_jointly():
    p, gammas = cut(all_orders("3-10")), [(1, 1), (1, 0.5), (0.5, 1), (0.5, 0.5)]
    data = [Attenuated(lab.exact(p, 1e14, gammas=pair), *pair) for pair in gammas]
    joint, alone = estimate(data, PAPER), estimate(data[0].tally, PAPER)
    assert np.array(joint.P) == pytest.approx(p, rel=1e-5)
    assert joint.fit.dof == 4 * 15 - 8
    assert joint.pulses == sum(setting.tally.pulses for setting in data)
    assert all(joint.metrics[name].sigma < alone.metrics[name].sigma for name in METRICS)
    assert fit_many([[setting.tally.counts for setting in data]], PAPER, gammas).P[0] == pytest.approx(
        p, rel=1e-5
    )


def test_a_wrong_attenuator_value_is_a_poor_fit():
    p = all_orders("3-3")
    data = [Attenuated(lab.exact(p, SECOND)), Attenuated(lab.exact(p, SECOND, gammas=(0.5, 1)), 0.6, 1)]
    assert "poor_fit" in lab.codes(estimate(data, PAPER))


def test_one_detector_behind_ten_attenuators_resolves_two_photons():
    p = np.array([0.8, 0.15, 0.05])
    quiet = (1 - np.linspace(0.05, 0.5, 10))[:, None] ** np.arange(3)
    model = np.stack([quiet, 1 - quiet], axis=1)
    best, deviance = maximum_likelihood(model, [1e12 * model @ p])
    assert best[0] == pytest.approx(p, rel=1e-7)
    assert deviance[0] == pytest.approx(0, abs=1e-6)


def test_rmsle_is_the_common_ratio_in_decades():
    p = cut(all_orders("3-3"))
    assert rmsle(p, [p, 2 * p, p / 10]) == pytest.approx([0, np.log10(2), 1], abs=1e-7)
    assert rmsle([[0.0]], [[1e-5]]) == pytest.approx(10)


@pytest.mark.parametrize(
    ("data", "method", "words"),
    [
        (Tally((5, -1, *[0] * 14)), "ml", "XXXO is -1"),
        (Tally((5, 1)), "ml", "2 counts"),
        (Tally((2**63, *[0] * 15)), "ml", "add up to"),
        (Tally((5, 0, 0, 0, 1, *[0] * 11)), "ml", "XOXX has counts, but D2 is not wired"),
        (Tally(), "best", "no method 'best'"),
        ([Attenuated(Tally((5, *[0] * 15)), 1.5)], "ml", "gamma is 1.5"),
    ],
)
def test_impossible_input_is_refused_with_its_cause(data, method, words):
    with pytest.raises(InputError, match=words):
        estimate(data, lab.changed(efficiency=(0.5, None, 0.5, 0.5)), method)
