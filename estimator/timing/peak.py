"""Fits the peak of a histogram of delays, by Poisson likelihood.

A Gaussian and a two-sided exponential of the same σ differ 2.4 times in their width at half maximum, and a
hundred pairs hardly tell them apart. So three shapes are fitted, and an interval holds each shape's own as
far as the counts allow that shape. If none of them fits, the width is read off the counts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope.estimator.results.coverage import Z95
from pairscope.estimator.timing.search import Box
from pairscope.estimator.timing.shape import GAUSSIAN_FWHM, share_below, summit_and_fwhm
from pairscope.estimator.warnings.drift import chi2_sigmas
from pairscope_core.records.figure import Figure

Shape = Literal["gaussian", "tails", "both"]
# What a shape must gain in deviance to be chosen. The last holds the other two, and so always gains a little.
PENALTIES: dict[Shape, float] = {"gaussian": 0.0, "tails": 1.0, "both": 9.0}
# A worse shape's interval shrinks by this share of its lag. With all of it, the true shape is dropped too
# often, and 91 % of the intervals hold the truth at a hundred pairs.
LAG_COUNTS = 0.6
REACH = 3  # boxes on either side of the peak that are fitted
BINS_IN_A_BOX = 16
PLENTY = 3000  # pairs; so many rule out the other shapes if a Gaussian fits
MISFIT_SIGMAS = 4.0
MOST_STEPS = 40
SMALL = 1e-3  # of a box: the least σ or decay time

# The parameters: logarithms, but for the centre. All lengths are in boxes.
AREA, FLOOR, CENTRE, SIGMA, LEFT, RIGHT = range(6)
FREE: dict[Shape, list[int]] = {
    "gaussian": [AREA, FLOOR, CENTRE, SIGMA],
    "tails": [AREA, FLOOR, CENTRE, LEFT, RIGHT],
    "both": [AREA, FLOOR, CENTRE, SIGMA, LEFT, RIGHT],
}


class FittedPeak(NamedTuple):
    centre_ps: Figure
    fwhm_ps: Figure
    left_decay_ps: Figure | None = None
    right_decay_ps: Figure | None = None


@dataclass(frozen=True)
class _Data:
    edges: Floats
    counts: Floats
    known: Floats
    """Accidentals that need no fit."""
    blur: float
    """The σ that the tagger's ticks add."""
    sign: int

    def expected(self, rows: Floats, shape: Shape) -> Floats:
        """[row of parameters, bin]"""
        area, floor, _, sigma, left, right = np.exp(rows).T[:, :, None]
        x = self.edges - rows[:, [CENTRE]]
        shares = np.diff(share_below(x, sigma, None if shape == "gaussian" else (left, right)))
        expected: Floats = np.maximum(self.known + floor + self.sign * area * shares, 1e-9)
        return expected

    def deviance(self, expected: Floats) -> Floats:
        logs = np.log(np.maximum(self.counts, 1e-300) / expected)
        return 2 * (self.counts * logs - self.counts + expected).sum(axis=-1)  # type: ignore[no-any-return]

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        least = np.log([0.1, 1e-6, 1, max(self.blur, SMALL), SMALL, SMALL])
        most = np.log([1e3 * self.counts.sum() + 1, self.counts.max() + 1, 1, 10 + self.blur, 10, 10])
        least[CENTRE], most[CENTRE] = self.edges[[0, -1]]
        return least, most


@dataclass(frozen=True)
class _Fit:
    data: _Data
    shape: Shape
    best: Floats
    covariance: Floats
    deviance: float

    @property
    def score(self) -> float:
        return self.deviance + PENALTIES[self.shape]

    def summit(self, row: Floats) -> float:
        return float(row[CENTRE]) + self._without_ticks(row)[0]

    def fwhm(self, row: Floats) -> float:
        return self._without_ticks(row)[1]

    def _without_ticks(self, row: Floats) -> tuple[float, float]:
        sigma, left, right = np.exp(row[SIGMA:]).tolist()
        own_sigma = 0 if self.shape == "tails" else math.sqrt(max(sigma**2 - self.data.blur**2, 0))
        return summit_and_fwhm(own_sigma, None if self.shape == "gaussian" else (left, right))

    def ends(self, of: Callable[[Floats], float], sigmas: float) -> list[float]:
        """Of a function of the parameters, when they move by so many σ in the way that changes it most."""
        steps = 0.01 * np.eye(len(self.best))
        value = of(self.best)
        slope = np.array(
            [of(self.best + step) - value if self.covariance[n, n] else 0 for n, step in enumerate(steps)]
        )
        way = self.covariance @ slope / math.sqrt(max(slope @ self.covariance @ slope, 1e-300))
        return [of(np.clip(self.best + side * sigmas * way, *self.data.bounds)) for side in (-1, 1)]

    @property
    def misfit_sigmas(self) -> float:
        """By Pearson's χ², in the bins that expect enough for it."""
        expected = self.data.expected(self.best[None], self.shape)[0]
        is_used = expected > 5
        dof = int(is_used.sum()) - len(FREE[self.shape])
        chi2 = float(((self.data.counts - expected) ** 2 / expected)[is_used].sum())
        return chi2_sigmas(chi2, dof, 2 * dof) if dof > 3 else 0.0


def fit_peak(
    counts: Floats, known: Floats, first_ps: float, bin_ps: float, box: Box, blur_ps: float = 0.0
) -> FittedPeak:
    """`first_ps` is the middle of the first bin, and `known` the accidentals in each that need no fit."""
    joined = max(box.size // BINS_IN_A_BOX, 1)
    reach = max(round((REACH + 0.5) * box.size), 4)
    start = max(round(box.middle) - reach, 0)
    stop = start + (min(round(box.middle) + reach + 1, len(counts)) - start) // joined * joined
    seen, accidentals = (values[start:stop].reshape(-1, joined).sum(axis=1) for values in (counts, known))
    edges = (np.arange(start, stop + 1, joined) - 0.5 - box.middle) / box.size
    unit_ps = box.size * bin_ps
    origin_ps = first_ps + box.middle * bin_ps
    data = _Data(edges, seen, accidentals, blur_ps / unit_ps, -1 if box.is_dip else 1)
    fits = _fits(data)
    best = min(fits, key=lambda fit: fit.score)
    if best.misfit_sigmas > MISFIT_SIGMAS and (read := _read_off(data, best)):
        centre, fwhm = read
        return FittedPeak(_scaled(centre, unit_ps, origin_ps), _scaled(fwhm, unit_ps))

    def figure(of: Callable[[_Fit, Floats], float], among: list[_Fit]) -> Figure:
        value = of(best, best.best)
        ends = [value]
        for fit in among:
            if (room := Z95**2 - LAG_COUNTS * (fit.score - best.score)) > 0:
                ends += fit.ends(lambda row, fit=fit: of(fit, row), math.sqrt(room))  # type: ignore[misc]
        return Figure(
            value=value, sigma=(max(ends) - min(ends)) / (2 * Z95), interval95=(min(ends), max(ends))
        )

    def decay(side: int) -> Figure | None:
        is_known = best.shape != "gaussian" and 0 < best.covariance[side, side] < 1 / 3**2
        return _scaled(figure(lambda _, row: math.exp(row[side]), fits[1:]), unit_ps) if is_known else None

    centre = figure(_Fit.summit, fits)
    return FittedPeak(
        _scaled(centre, unit_ps, origin_ps),
        _scaled(figure(_Fit.fwhm, fits), unit_ps),
        decay(LEFT),
        decay(RIGHT),
    )


def _fits(data: _Data) -> list[_Fit]:
    excess = data.counts - data.known
    is_outer = np.abs(data.edges[1:] + data.edges[:-1]) > 3
    floor = max(excess[is_outer].mean() if is_outer.any() else excess.min(), 0.02)
    area = max(abs((excess - floor).sum()), 1.0)
    least_sigma = max(data.blur, SMALL)
    start = np.log([area, floor, 1, max(0.25, 1.05 * least_sigma), 0.2, 0.2])
    gaussian = _fitted(data, "gaussian", start)
    if area > PLENTY and gaussian.misfit_sigmas < 1.5:
        return [gaussian]
    start = gaussian.best.copy()
    start[SIGMA:] = np.log(least_sigma), *[gaussian.best[SIGMA] - 0.3] * 2
    tails = _fitted(data, "tails", start)
    start = tails.best.copy()
    start[SIGMA] = math.log(math.hypot(least_sigma, math.exp(gaussian.best[SIGMA]) / 2))
    start[LEFT:] = np.maximum(start[LEFT:] - 0.2, start[SIGMA] - 1)
    return [gaussian, tails, _fitted(data, "both", start)]


def _fitted(data: _Data, shape: Shape, start: Floats) -> _Fit:
    """By Fisher scoring, with steps of several lengths tried at once."""
    least, most = data.bounds
    best = np.clip(start, least, most)
    free = FREE[shape]
    nudges = 1e-5 * np.eye(len(best))[free]
    lengths = np.array([[2.0], [1.0], [0.5], [0.2], [0.05], [0.01]])
    deviance = math.inf
    for _ in range(MOST_STEPS):
        expected, *nudged = data.expected(np.vstack([best, best + nudges]), shape)
        slopes = (np.array(nudged) - expected) / 1e-5
        information = slopes / expected @ slopes.T + 1e-2 * np.eye(len(free))
        step = np.zeros(len(best))
        step[free] = np.linalg.solve(information, slopes @ (data.counts / expected - 1))
        trials = np.clip(np.vstack([best, best + lengths * np.clip(step, -1, 1)]), least, most)
        deviances = data.deviance(data.expected(trials, shape))
        best = trials[deviances.argmin()]
        deviance = float(deviances.min())
        if deviances[0] - deviance < 0.005:
            break
    # A tail or a floor that has all but vanished is no longer a parameter: its logarithm is anything.
    kept = [place for place, n in enumerate(free) if n in (AREA, CENTRE) or information[place, place] > 0.25]
    places = [free[place] for place in kept]
    covariance = np.zeros((len(best), len(best)))
    covariance[np.ix_(places, places)] = np.linalg.inv(information[np.ix_(kept, kept)])
    return _Fit(data, shape, best, covariance, deviance)


def _read_off(data: _Data, fit: _Fit) -> tuple[Figure, Figure] | None:
    """The middle of the two places where the counts cross half their height, and the width between them."""
    height = data.sign * (data.counts - data.known - math.exp(fit.best[FLOOR]))
    x = (data.edges[1:] + data.edges[:-1]) / 2
    top = int(height.argmax())
    noise = math.sqrt(max(data.counts[top], 1))
    summit = float(height[height >= height[top] - 3 * noise].mean())
    left = np.flatnonzero(height[:top] < summit / 2)
    right = top + np.flatnonzero(height[top:] < summit / 2)
    if not (len(left) and len(right)):
        return None
    crossings = []
    variance = 0.0
    for below, above in (left[-1], left[-1] + 1), (right[0], right[0] - 1):
        slope = (height[above] - height[below]) / (x[above] - x[below])
        crossings.append(float(x[below] + (summit / 2 - height[below]) / slope))
        # Counting noise at half height and at the top; and within a bin, the edge need not be straight.
        variance += 0.75 * noise**2 / slope**2 + (x[1] - x[0]) ** 2 / 48
    fwhm = math.sqrt(max((crossings[1] - crossings[0]) ** 2 - (GAUSSIAN_FWHM * data.blur) ** 2, 0))
    return _plain(sum(crossings) / 2, math.sqrt(variance) / 2), _plain(fwhm, math.sqrt(variance))


def _plain(value: float, sigma: float) -> Figure:
    return Figure(value=value, sigma=sigma, interval95=(value - Z95 * sigma, value + Z95 * sigma))


def _scaled(figure: Figure, unit_ps: float, origin_ps: float = 0.0) -> Figure:
    value, low, high = (
        origin_ps + unit_ps * (x or 0) for x in (figure.value, *(figure.interval95 or (0, 0)))
    )
    return Figure(value=value, sigma=unit_ps * (figure.sigma or 0), interval95=(low, high))
