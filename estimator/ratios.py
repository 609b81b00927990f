"""The metrics in the form that the solver takes: four rows of weights a, b, c and d for each.

The metric is then (a·x)(b·x) / ((c·x)(d·x)), where x is P, or the chances of the 16 patterns.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from pairscope.estimator.detection import CLICKED, DetectionModel, Floats
from pairscope.estimator.solver import evaluate
from pairscope_core.patterns import ARMS, DETECTORS, OTHER_ARM, PATTERNS, is_wired, patterns_with
from pairscope_core.results.metrics import METRIC_DEFINITIONS, ArmClicks, MetricDefinition, Ratio

# [metric, pattern]: whether the metric's precision rests on that pattern.
RESTS_ON = np.array([patterns_with(*metric.needs) for metric in METRIC_DEFINITIONS])
# [metric, arm]: how many detectors it needs there.
_DETECTORS_NEEDED = [
    [sum(is_wired(side, names) for side in metric.needs) for names in ARMS.values()]
    for metric in METRIC_DEFINITIONS
]


def resolvable(shape: tuple[int, int]) -> list[bool]:
    """For each metric, whether a P of this shape determines it. n detectors give n + 1 rows or columns."""
    return [shape[0] > signal and shape[1] > idler for signal, idler in _DETECTORS_NEEDED]


def _weights(ratio_of: Callable[[MetricDefinition], Ratio], size: int, resolved: tuple[int, int]) -> Floats:
    """[metric, 4, unknown]. A metric that the detectors do not resolve becomes 0/0."""
    weights = np.ones((len(METRIC_DEFINITIONS), 4, size))
    for rows, metric in zip(weights, METRIC_DEFINITIONS, strict=True):
        ratio = ratio_of(metric)
        for place, factor in (*enumerate(ratio.above), *enumerate(ratio.below, start=2)):
            rows[place] = factor
    weights[np.logical_not(resolvable(resolved))] = 0
    return weights


@cache
def photon_ratios(shape: tuple[int, int], resolved: tuple[int, int]) -> Floats:
    """[metric, 4, entry of P]: the exact definitions."""
    photons = dict(zip(ARMS, np.indices(shape, dtype=float).reshape(2, -1), strict=True))

    def ratio_of(metric: MetricDefinition) -> Ratio:
        return metric.formula(photons[metric.arm], photons[OTHER_ARM[metric.arm]])

    return _weights(ratio_of, shape[0] * shape[1], resolved)


def count_ratios(model: DetectionModel) -> Floats:
    """[metric, 4, pattern]: the paper's estimates from singles and coincidences, at one setting."""
    # Σ clicks/η counts an arm's photons if its detectors share all of its light; a lone one may not.
    covered = (model.split * model.wired).reshape(2, 2).sum(axis=1) * model.gammas[0]
    seen = model.efficiency * covered.repeat(2)
    photons = np.divide(1, seen, out=np.zeros(len(DETECTORS)), where=seen > 1e-100)[:, None] * CLICKED
    clicks = {}
    for arm, names in ARMS.items():
        places = [DETECTORS.index(name) for name in names]
        first, second = CLICKED[places]
        clicks[arm] = ArmClicks(first, second, first | second, photons[places].sum(axis=0))

    def ratio_of(metric: MetricDefinition) -> Ratio:
        return metric.from_clicks(clicks[metric.arm], clicks[OTHER_ARM[metric.arm]])

    return _weights(ratio_of, len(PATTERNS), model.shape)


def metrics_of(p: ArrayLike) -> Floats:
    """The metrics of a photon-number matrix, in the order of `METRICS`; NaN where it has none."""
    matrix = np.array(p, dtype=float)
    rows, columns = matrix.shape
    return evaluate(photon_ratios((rows, columns), (rows, columns)), matrix.ravel())


def rmsle(p: ArrayLike, o: ArrayLike, alpha: float = 1e-15) -> Floats:
    """The root mean squared logarithmic error between matrices [..., j, k]: the paper's defRMSLE."""
    decades = np.log10((np.asarray(p) + alpha) / (np.asarray(o) + alpha))
    error: Floats = np.sqrt(np.mean(decades**2, axis=(-2, -1)))
    return error
