"""A joint spectrum on a grid."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairscope.hardware_sim.filters import FWHM_PER_SIGMA, Axis, Vector
from pairscope_core.errors import SettingsError

Amplitude = NDArray[np.inexact[Any]]

MAX_POINTS = 2500
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@dataclass(frozen=True)
class JointSpectrum:
    f: Amplitude
    """The amplitude of each cell, signal by idler, with Σ|f|² = 1: integrals are plain sums."""
    signal: Axis
    idler: Axis


def gaussian_spectrum(
    sum_fwhm_thz: float,
    difference_fwhm_thz: float,
    centers_thz: tuple[float, float],
    breaks_thz: tuple[Vector, Vector],
) -> JointSpectrum:
    """An intensity that is Gaussian in ν_s + ν_i and in ν_s − ν_i, on cells that end at the breaks."""
    plus = sum_fwhm_thz / FWHM_PER_SIGMA
    minus = difference_fwhm_thz / FWHM_PER_SIGMA
    reach = 6 * math.hypot(plus, minus) / 2
    panel = 5.5 * plus * minus / math.hypot(plus, minus)
    if 2 * reach / panel * len(_NODES) > MAX_POINTS:
        raise SettingsError(
            f"source.pump_fwhm_thz is {sum_fwhm_thz:g} and source.phase_matching_fwhm_thz is "
            f"{difference_fwhm_thz:g}: so long and thin a spectrum needs more than {MAX_POINTS} points a "
            "side. Light far outside the filters does not matter, so narrow the wider of the two and "
            "lower source.xi2 by the same factor."
        )
    signal, idler = (
        _gauss_legendre(center - reach, center + reach, breaks, panel)
        for center, breaks in zip(centers_thz, breaks_thz, strict=True)
    )
    s = (signal.thz - centers_thz[0])[:, None]
    i = idler.thz - centers_thz[1]
    exponent = ((s + i) / (2 * plus)) ** 2 + ((s - i) / (2 * minus)) ** 2
    # The cut keeps subnormal numbers, which are very slow, out of the matrix products.
    f = np.exp(-np.minimum(exponent, 80))
    f *= np.sqrt(np.outer(np.diff(signal.edges_thz), np.diff(idler.edges_thz)))
    return JointSpectrum(f / np.linalg.norm(f), signal, idler)


def _gauss_legendre(low: float, high: float, breaks: Vector, panel: float) -> Axis:
    # Rounding merges breaks that all but coincide, which would leave a cell of no width.
    stops = np.unique(np.clip(np.append(breaks, [low, high]), low, high).round(10))
    starts = [np.linspace(a, b, math.ceil((b - a) / panel), endpoint=False) for a, b in pairwise(stops)]
    ends = np.append(np.concatenate(starts), stops[-1])
    start = ends[:-1, None]
    half = np.diff(ends)[:, None] / 2
    edges = start + half * (np.cumsum(_WEIGHTS) - _WEIGHTS)
    return Axis((start + half * (1 + _NODES)).ravel(), np.append(edges, ends[-1]))
