"""The four methods. Each is a linear model of the counts, and the metrics as ratios of its unknowns."""

from dataclasses import dataclass, replace

import numpy as np

from pairscope.estimator import tail, tail_bound
from pairscope.estimator.detection import CLICKED, DetectionModel, Floats
from pairscope.estimator.doubles import may_be_squeezed
from pairscope.estimator.ratios import count_ratios, photon_ratios
from pairscope.estimator.solver import evaluate, propagate, solve
from pairscope_core.errors import InputError
from pairscope_core.records.estimate import METHODS, Method

COUNT_BASED = ("raw", "noise-corrected")


@dataclass(frozen=True, slots=True)
class Solution:
    """One method's fit to any number of samples."""

    design: Floats
    """[row of the counts, unknown]"""
    ratios: Floats
    counts: Floats
    """[sample, setting, pattern]"""
    x: Floats
    """[sample, unknown]; NaN where the fit failed."""
    deviance: Floats
    covariance_root: Floats
    head: Floats | float = 1.0
    """The share of each unknown that is its entry of P, and not the tail beyond."""

    def metrics(self) -> Floats:
        """Of the first sample, however faint."""
        return evaluate(self.ratios, self.x[0])

    def propagated(self) -> tuple[Floats, Floats, Floats]:
        """The metrics, their σ, and the σ of the unknowns."""
        return propagate(self.x, self.covariance_root, self.ratios)

    def expected(self) -> Floats:
        """The first sample's counts [setting, pattern] as the fit predicts them."""
        counts: Floats = (self.design @ self.x[0]).reshape(-1, 16) * self.counts[0].sum(axis=1)[:, None]
        return counts


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. Choose one of {', '.join(METHODS)}.")


def suited(method: Method, counts: Floats, model: DetectionModel) -> Method:
    """What to fit counts [setting, pattern] by: the tail of `ml-tail` is that of squeezed light."""
    return "ml" if method == "ml-tail" and not may_be_squeezed(counts, model) else method


def fit(counts: Floats, model: DetectionModel, method: Method) -> Solution:
    """Fit counts [sample, setting, pattern]. `ml-tail` takes one sample, as its model depends on it."""
    if method in COUNT_BASED:
        return _count_based(counts, model, correct_noise=method == "noise-corrected")
    shape = model.shape
    design = model.response(shape)
    plain = Solution(design, photon_ratios(shape, shape), counts, *solve(design, counts))
    return plain if method == "ml" else with_tail(plain, model)


def with_tail(plain: Solution, model: DetectionModel) -> Solution:
    """From the `ml` fit: shape the tail after P and fit again, until P stands still."""
    resolved = model.shape
    shape, heads = tail.full_shape(resolved), tail.heads(resolved)
    response = model.response(shape)
    x, shapes = plain.x, heads
    for attempt in range(100):
        matching = tail.lump_shapes((shapes @ x[0]).reshape(shape), *resolved)
        # A handful of counts can make shape and fit chase each other; short steps settle them.
        shapes = matching if attempt < 30 else 0.8 * shapes + 0.2 * matching
        design, before = response @ shapes, x
        x, deviance, root = solve(design, plain.counts)
        sigmas = np.sqrt((root[0] ** 2).sum(axis=0))
        if np.isnan(deviance[0] + sigmas.sum()):
            break
        if (np.abs(x - before) <= 1e-3 * sigmas + 1e-5 * np.abs(x - plain.x).max()).all():
            ratios = photon_ratios(shape, resolved) @ shapes
            return Solution(design, ratios, plain.counts, x, deviance, root, (shapes * heads).sum(axis=0))
    return replace(plain, x=plain.x * np.nan, deviance=plain.deviance * np.nan)


def with_generous_tail(plain: Solution, model: DetectionModel, share: float = 1.0) -> Solution:
    """From the `ml` fit of light that is not squeezed: the fit with a `share` of the generous tail."""
    resolved, shape = model.shape, tail.full_shape(model.shape)
    shapes = share * tail_bound.lump_shapes(plain.x[0].reshape(resolved)) + (1 - share) * tail.heads(resolved)
    design = model.response(shape) @ shapes
    return Solution(
        design, photon_ratios(shape, resolved) @ shapes, plain.counts, *solve(design, plain.counts)
    )


def least_attenuated(model: DetectionModel) -> int:
    return int(model.gammas.prod(axis=1).argmax())


def _count_based(counts: Floats, model: DetectionModel, correct_noise: bool) -> Solution:
    """The unknowns are the pattern probabilities themselves, without noise and crosstalk if corrected."""
    setting = least_attenuated(model)
    counts = np.ascontiguousarray(counts[:, [setting]])
    possible = ~CLICKED[~model.wired].any(axis=0)
    design = inverse = np.ones((1, 1))
    for d in model.noise * correct_noise:
        design = _kron(design, np.array([[1 - d, 0], [d, 1]]))
        inverse = _kron(inverse, np.array([[1 / (1 - d), 0], [-d / (1 - d), 1]]))
    if correct_noise and model.crosstalk.any():
        design = _kron(*map(_spill, model.crosstalk)) @ design
        inverse = inverse @ _kron(*map(_spill, -model.crosstalk / (1 - model.crosstalk)))
    corrected = np.maximum(counts[:, 0] @ inverse[possible].T, 0)
    total = corrected.sum(axis=1, keepdims=True)
    x = np.divide(corrected, total, out=np.full_like(corrected, np.nan), where=total > 0)
    ratios = count_ratios(replace(model, gammas=model.gammas[[setting]]))
    design, ratios = design.compress(possible, axis=1), ratios.compress(possible, axis=2)
    _, deviance, root = solve(design, counts)
    return Solution(design, ratios, counts, x, deviance, root)


def _spill(x: float) -> Floats:
    """What a crosstalk x does to an arm's XX, XO, OX and OO. That of −x/(1 − x) undoes it."""
    return np.array([[1, 0, 0, 0], [0, 1 - x, 0, 0], [0, 0, 1 - x, 0], [0, x, x, 1]])


def _kron(a: Floats, b: Floats) -> Floats:
    """np.kron for square matrices, at a tenth of its overhead."""
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(len(a) * len(b), -1)
