"""The seven metrics, each as a ratio (a·x)(b·x) / ((c·x)(d·x)) of sums over P or over the patterns."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from pairscope.estimator.detection import CLICKED, DetectionModel, Floats
from pairscope.estimator.solver import evaluate

# For each metric, the least shape of P that determines it.
NEEDS = ((2, 2), (2, 2), (2, 2), (3, 1), (1, 3), (3, 2), (2, 3))

_D1, _D2, _D3, _D4 = CLICKED
_SIGNAL, _IDLER = _D1 | _D2, _D3 | _D4
# For each metric, the patterns that it rests on.
COINCIDENCES = np.array(
    [*[_SIGNAL & _IDLER] * 3, _D1 & _D2, _D3 & _D4, _D1 & _D2 & _IDLER, _D3 & _D4 & _SIGNAL]
)


def resolvable(shape: tuple[int, int]) -> list[bool]:
    """For each metric, whether a P of this shape determines it."""
    return [shape[0] >= rows and shape[1] >= columns for rows, columns in NEEDS]


def _only_resolvable(ratios: ArrayLike, shape: tuple[int, int]) -> Floats:
    """The others become 0/0."""
    return np.where(np.array(resolvable(shape))[:, None, None], np.array(ratios, dtype=float), 0.0)


@cache
def photon_ratios(shape: tuple[int, int], resolved: tuple[int, int]) -> Floats:
    """[metric, 4, entry of P]: the exact definitions."""
    j, k = np.indices(shape, dtype=float).reshape(2, -1)
    one, signal, idler = np.ones_like(j), j >= 1, k >= 1
    ratios = [
        ((j == 1) & (k == 1), one, one, one),
        (signal & idler, one, idler, one),
        (signal & idler, one, signal, one),
        (j * (j - 1), one, j, j),
        (k * (k - 1), one, k, k),
        (j * (j - 1) * idler, idler, j * idler, j * idler),
        (k * (k - 1) * signal, signal, k * signal, k * signal),
    ]
    return _only_resolvable(ratios, resolved)


def count_ratios(model: DetectionModel) -> Floats:
    """[metric, 4, pattern]: the paper's estimates from singles and coincidences, at one setting."""
    # Σ clicks/η counts an arm's photons if its detectors share all of its light; a lone one may not.
    covered = (model.split * model.wired).reshape(2, 2).sum(axis=1) * model.gammas[0]
    seen = model.efficiency * covered.repeat(2)
    photons = np.divide(1, seen, out=np.zeros(4), where=seen > 1e-100)[:, None] * CLICKED
    n_s, n_i, one = photons[0] + photons[1], photons[2] + photons[3], np.ones(16)
    ratios = [
        (n_s * n_i, one, one, one),
        (n_s * n_i, one, n_i, one),
        (n_s * n_i, one, n_s, one),
        (_D1 & _D2, one, _D1, _D2),
        (_D3 & _D4, one, _D3, _D4),
        (_D1 & _D2 & _IDLER, _IDLER, _D1 & _IDLER, _D2 & _IDLER),
        (_D3 & _D4 & _SIGNAL, _SIGNAL, _D3 & _SIGNAL, _D4 & _SIGNAL),
    ]
    return _only_resolvable(ratios, model.shape)


def metrics_of(p: ArrayLike) -> Floats:
    """The metrics of a photon-number matrix, in the order of `METRICS`; NaN where it has none."""
    matrix = np.array(p, dtype=float)
    rows, columns = matrix.shape
    return evaluate(photon_ratios((rows, columns), (rows, columns)), matrix.ravel())


def rmsle(p: ArrayLike, o: ArrayLike, alpha: float = 1e-15) -> Floats:
    """The paper's root mean squared logarithmic error between matrices [..., j, k]."""
    decades = np.log10((np.asarray(p) + alpha) / (np.asarray(o) + alpha))
    error: Floats = np.sqrt(np.mean(decades**2, axis=(-2, -1)))
    return error
