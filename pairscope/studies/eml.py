"""One arm behind ten attenuators: the earlier method, EML, against ML (the paper's fig.SIM1P)."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from pairscope.estimator.detection import DetectionModel, Floats
from pairscope.estimator.ratios import rmsle
from pairscope.estimator.solver import maximum_likelihood
from pairscope.studies.maps import P_G, PULSES, draw_maps, pulses_needed
from pairscope.studies.running import Row, Study, Trials, spread, where
from pairscope_core.compiled import kernel
from pairscope_core.records.calibration import Calibration

# The paper gives neither.
ATTENUATORS = np.linspace(0.1, 1, 10)
EFFICIENCY = 0.5

METHODS = ("EML-1D", "EML-2D", "ML-1D", "ML-2D")
# The range of log P_n/P₀ that is searched. Its lower end is 0 for the RMSLE, whose α is 10⁻¹⁵.
_LOW, _HIGH = math.log(1e-20), math.log(1e6)


def arm_model(detectors: int) -> Floats:
    """[attenuator, outcome, photons]. The first outcome is no click, the last that all detectors click."""
    second = EFFICIENCY if detectors == 2 else None
    calibration = Calibration(efficiency=(None, None, EFFICIENCY, second), transmittance=(1, 1 / detectors))
    response = DetectionModel.of(calibration, [(1, gamma) for gamma in ATTENUATORS]).response((1, 3))
    return response.reshape(-1, 16, 3)[:, 0 : 4 : 2 // detectors]


def extended_maximum_likelihood(model: Floats, counts: Floats) -> Floats:
    """P [sample, photons] that maximises Σ f log(W^ν / Σ_λ W^λ) over all outcomes but the last."""
    p = _maximise(np.ascontiguousarray(model[:, :-1]), np.ascontiguousarray(counts[:, :, :-1]))
    normalised: Floats = p / p.sum(axis=1, keepdims=True)
    return normalised


@kernel
def _maximise(model: Floats, counts: Floats) -> Floats:
    """Only ratios to P₀ matter. Bisection on the two slopes, one inside the other, cannot stop early."""
    best = np.ones((len(counts), 3))
    for sample in range(len(counts)):
        p = best[sample]
        f = counts[sample]
        low_2, high_2 = _LOW, _HIGH
        for _ in range(36):
            p[2] = math.exp((low_2 + high_2) / 2)
            low_1, high_1 = _LOW, _HIGH
            for _ in range(50):
                middle = (low_1 + high_1) / 2
                p[1] = math.exp(middle)
                low_1, high_1 = (middle, high_1) if _slope(model, f, p, 1) > 0 else (low_1, middle)
            middle = (low_2 + high_2) / 2
            low_2, high_2 = (middle, high_2) if _slope(model, f, p, 2) > 0 else (low_2, middle)
    return best


@kernel
def _slope(model: Floats, f: Floats, p: Floats, n: int) -> float:
    """Of the extended log-likelihood, along P_n."""
    slope = 0.0
    for outcome in range(model.shape[1]):
        seen = 0.0
        chance = 0.0
        share = 0.0
        for nu in range(len(model)):
            w = model[nu, outcome, 0] * p[0] + model[nu, outcome, 1] * p[1] + model[nu, outcome, 2] * p[2]
            slope += f[nu, outcome] * model[nu, outcome, n] / w
            seen = seen + f[nu, outcome]
            chance = chance + w
            share = share + model[nu, outcome, n]
        slope -= seen * share / chance
    return slope


def _measure(trials: Trials, p_g: float, pulses: int) -> Iterator[Row]:
    g2 = trials.rng.uniform(1, 2, trials.repeats)
    p = np.column_stack([np.ones_like(g2), np.full_like(g2, p_g), p_g**2 * g2 / 2])
    p /= p.sum(axis=1, keepdims=True)
    for detectors in (1, 2):
        model = arm_model(detectors)
        counts = trials.counts(pulses, np.einsum("von,rn->rvo", model, p))
        fits = {"EML": extended_maximum_likelihood(model, counts), "ML": maximum_likelihood(model, counts)[0]}
        for method, fitted in fits.items():
            error = spread("rmsle", rmsle(p[:, None], fitted[:, None]))
            yield {"method": f"{method}-{detectors}D", "p_g": p_g, "pulses": pulses, **error}


def _summarise(rows: list[Row]) -> list[Row]:
    return [{"method": method, **pulses_needed(where(rows, method=method))} for method in METHODS]


def _draw(rows: list[Row]) -> Figure:
    panels = {method: where(rows, method=method) for method in METHODS}
    return draw_maps([panels], "One arm, with these pulses at each of ten attenuators")


STUDY = Study(list(product(P_G, PULSES)), _measure, _summarise, _draw)
