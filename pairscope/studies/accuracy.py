"""ML-2⊕2D over p_g, pulses, efficiency and attenuators (the paper's fig.SIM2P)."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from pairscope.estimator.detection import DetectionModel
from pairscope.estimator.ratios import rmsle
from pairscope.estimator.solver import maximum_likelihood
from pairscope.studies.maps import P_G, PULSES, draw_maps, pulses_needed
from pairscope.studies.running import Row, Study, Trials, spread, where
from pairscope_core.records.calibration import Calibration

EFFICIENCIES = (0.1, 0.3, 0.5, 0.7, 0.9)
GAMMAS = list(product((1.0, 0.5), repeat=2))
# `added` is the paper's comparison: three more settings, each with as many pulses again.
ATTENUATORS = {"none": "no attenuator", "added": "3 settings added", "shared": "4 settings share the pulses"}


def _measure(trials: Trials, efficiency: float, p_g: float, pulses: int) -> Iterator[Row]:
    p = p_g ** np.indices((3, 3)).max(axis=0) * trials.rng.uniform(0.5, 1.5, (trials.repeats, 3, 3))
    p[:, 0, 0] += 1 - p.sum(axis=(1, 2))
    calibration = Calibration(efficiency=(efficiency,) * 4, transmittance=(0.5, 0.5))
    model = DetectionModel.of(calibration, GAMMAS).response((3, 3)).reshape(len(GAMMAS), 16, 9)
    w = np.einsum("von,rn->rvo", model, p.reshape(-1, 9))
    full = trials.counts(pulses, w)
    shared = trials.counts(pulses // len(GAMMAS), w)
    for attenuators, counts in zip(ATTENUATORS, (full[:, :1], full, shared), strict=True):
        fitted, _ = maximum_likelihood(model[: counts.shape[1]], counts)
        error = spread("rmsle", rmsle(p, fitted.reshape(p.shape)))
        yield {"efficiency": efficiency, "attenuators": attenuators, "p_g": p_g, "pulses": pulses, **error}


def _summarise(rows: list[Row]) -> list[Row]:
    cases: list[Row] = [{"efficiency": e, "attenuators": a} for e, a in product(EFFICIENCIES, ATTENUATORS)]
    return [case | pulses_needed(where(rows, **case)) for case in cases]


def _draw(rows: list[Row]) -> Figure:
    panels = [
        {f"η = {eta}, {words}": where(rows, efficiency=eta, attenuators=name) for eta in EFFICIENCIES}
        for name, words in ATTENUATORS.items()
    ]
    return draw_maps(panels, "ML-2⊕2D")


STUDY = Study(list(product(EFFICIENCIES, P_G, PULSES)), _measure, _summarise, _draw)
