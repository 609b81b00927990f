"""The shape of a peak of coincidences: Gaussian jitter, blurring an exponential tail on either side."""

import math

import numpy as np
from scipy import special

from pairscope.estimator.detection import Floats

GAUSSIAN_FWHM = 2 * math.sqrt(2 * math.log(2))  # in σ


def _tail(x: Floats, sigma: Floats, decay: Floats) -> Floats:
    """`decay` times the density of a Gaussian that is blurred by one exponential tail, to the right."""
    z = (sigma / decay - x / sigma) / math.sqrt(2)
    # Two forms of one expression, each of which overflows where the other is used.
    near = np.exp(-0.5 * (x / sigma) ** 2) * special.erfcx(np.maximum(z, 0))
    far = np.exp(np.minimum(0.5 * (sigma / decay) ** 2 - x / decay, 0)) * special.erfc(np.minimum(z, 0))
    return np.where(z > 0, near, far) / 2


def share_below(x: Floats, sigma: Floats, decays: tuple[Floats, Floats] | None) -> Floats:
    """Of the peak, at delays up to `x` from its centre. `decays` are those of the left and the right tail."""
    gaussian: Floats = special.ndtr(x / sigma)
    if decays is None:
        return gaussian
    left, right = decays
    return gaussian + (left * _tail(-x, sigma, left) - right * _tail(x, sigma, right)) / (left + right)


def summit_and_fwhm(sigma: float, decays: tuple[float, float] | None) -> tuple[float, float]:
    """Where the peak is highest, from its centre, and its full width at half of that."""
    if decays is None:
        return 0.0, GAUSSIAN_FWHM * sigma
    left, right = decays
    if not sigma:
        return 0.0, math.log(2) * (left + right)
    x = (3 * sigma + 1.5 * max(left, right)) * np.linspace(-1, 1, 801)
    blur, left_tail, right_tail = np.array([[sigma], [left], [right]])
    density = _tail(-x, blur, left_tail) + _tail(x, blur, right_tail)
    top = int(density.argmax())
    before, at, after = density[top - 1 : top + 2].tolist()
    summit = x[top] + (x[1] - x[0]) * (after - before) / (2 * (2 * at - before - after) or 1)
    rising = np.interp(at / 2, density[: top + 1], x[: top + 1])
    falling = np.interp(-at / 2, -density[top:], x[top:])
    return float(summit), float(falling - rising)
