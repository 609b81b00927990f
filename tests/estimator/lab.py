"""Sources and counts for the estimator's tests, by formulas that the estimator does not use."""

import json
from itertools import product
from math import factorial
from pathlib import Path

import numpy as np

from pairscope_core.records.calibration import Calibration
from pairscope_core.records.tally import Tally

# Fits by an independent implementation.
REFERENCE = json.loads((Path(__file__).parent / "fits.json").read_text(encoding="utf-8"))
PAPER = Calibration(**REFERENCE[0]["calibration"])
SECOND = 76_000_000


def changed(calibration=PAPER, **fields):
    return Calibration(**calibration.model_dump() | fields)


def chances(p, calibration=PAPER, gammas=(1, 1)):
    """W, by counting the ways in which an arm's photons can share out between its detectors and loss."""
    arms = []
    for arm, size in enumerate(np.shape(p)):
        first, second = (eta or 0 for eta in calibration.efficiency[2 * arm : 2 * arm + 2])
        t = gammas[arm] * calibration.transmittance[arm] * first
        r = gammas[arm] * (1 - calibration.transmittance[arm]) * second
        dark_t, dark_r = (
            calibration.noise[2 * arm] * (first > 0),
            calibration.noise[2 * arm + 1] * (second > 0),
        )
        matrix = np.zeros((4, size))
        for a, b, lost in product(range(size), repeat=3):
            if (n := a + b + lost) < size:
                ways = factorial(n) / (factorial(a) * factorial(b) * factorial(lost))
                click_t, click_r = 1 if a else dark_t, 1 if b else dark_r
                outcomes = np.outer([1 - click_t, click_t], [1 - click_r, click_r]).ravel()
                if first and second:  # each of the two may fire the other
                    x = calibration.crosstalk[arm]
                    neither, second_only, first_only, _ = outcomes
                    alone = [neither, second_only * (1 - x), first_only * (1 - x)]
                    outcomes = np.array([*alone, outcomes[3] + x * first_only + x * second_only])
                matrix[:, n] += ways * t**a * r**b * (1 - t - r) ** lost * outcomes
        arms.append(matrix)
    return (arms[0] @ np.asarray(p) @ arms[1].T).ravel()


def exact(p, pulses, calibration=PAPER, gammas=(1, 1)):
    """A tally without counting noise."""
    return Tally.of_frame(np.round(pulses * chances(p, calibration, gammas)))


def sampled(w, pulses, seed=0, samples=None):
    return np.random.default_rng(seed).multinomial(int(pulses), w[::-1], samples)[..., ::-1]


def poisson(mean, size=10):
    return np.array([np.exp(-mean) * mean**n / factorial(n) for n in range(size)])


def thermal(mean, size=14):
    return (mean / (1 + mean)) ** np.arange(size) / (1 + mean)


def true_metrics(p):
    """The definitions, written out."""
    p = np.asarray(p)

    def g2(distribution):
        n, chance = np.arange(len(distribution)), distribution / distribution.sum()
        return (n * (n - 1)) @ chance / (n @ chance) ** 2

    return {
        "p_g": p[1, 1],
        "eta_H_s": p[1:, 1:].sum() / p[:, 1:].sum(),
        "eta_H_i": p[1:, 1:].sum() / p[1:].sum(),
        "g2_s": g2(p.sum(axis=1)),
        "g2_i": g2(p.sum(axis=0)),
        "g2_h_s": g2(p[:, 1:].sum(axis=1)),
        "g2_h_i": g2(p[1:].sum(axis=0)),
    }


def codes(result):
    """But for the one that `PAPER`, which holds no uncertainties, always earns."""
    return {warning.code for warning in result.warnings} - {"no_calibration_uncertainty"}


def message(result, code):
    (found,) = (warning.message for warning in result.warnings if warning.code == code)
    return found


def given(result):
    return {name for name, metric in result.metrics.items() if metric.value is not None}
