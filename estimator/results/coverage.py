"""What makes an interval hold the truth 95 % of the time, down to a few counts."""

import math

import numpy as np

from pairscope.estimator.detection import Floats

Z95 = 1.959964  # 95 % of a normal distribution lies within so many σ
# Where nothing was seen, this rise of the deviance gives the exact Poisson limit of 3.0 counts.
EMPTY_RISE = -2 * math.log(0.05)
# Jeffreys's interval alone covers some small means 88 % of the time. Each end is moved out by so many
# counts, and by half as many at FEW_COUNTS. That makes it at least 94 %.
WIDENING = 0.3
FEW_COUNTS = 5


def poisson_interval(counts: Floats) -> Floats:
    """[end, ...]: Jeffreys's interval, by Wilson and Hilferty's formula for the gamma distribution."""
    signs = np.array([-1.0, 1.0]).reshape(2, *[1] * counts.ndim)
    shape = counts + 0.5 + signs * WIDENING / (1 + counts / FEW_COUNTS)
    limits: Floats = shape * np.maximum(1 - 1 / (9 * shape) + signs * Z95 / (3 * np.sqrt(shape)), 0) ** 3
    return np.where((counts == 0) & (signs < 0), 0.0, limits)


def deviance_rise(counts: Floats) -> Floats:
    """How far the deviance rises at the ends of the interval of a metric that rests on so many counts.

    Wilks's 3.84 alone would cover a Poisson mean near 2 only 85 % of the time. This keeps it above 92 %.
    """
    rise: Floats = Z95**2 + (EMPTY_RISE - Z95**2) / (1 + counts) ** 1.5
    return rise
