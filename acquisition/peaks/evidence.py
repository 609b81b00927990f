"""How surely counts differ from what is expected of them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

SURE = 5.5  # σ. Chance gives this once in 5 × 10⁷ tests, and a day's frames hold some 10⁵.
SURE_ANYWHERE = 6.0  # for the best of many windows, shifts or places
LIKELY = 3.5  # where something else is sure already


def sigmas(seen: ArrayLike, expected: ArrayLike, slack: float = 0.0) -> Floats:
    """The signed root of the Poisson deviance, for the difference beyond the share `slack` of `expected`."""
    seen = np.asarray(seen, float)
    expected = np.maximum(expected, 1e-12)
    expected = np.clip(seen, expected * max(1 - slack, 1e-12), expected * (1 + slack))
    deviance = 2 * (seen * np.log(np.maximum(seen, 1e-300) / expected) - seen + expected)
    signed: Floats = np.sign(seen - expected) * np.sqrt(np.maximum(deviance, 0))
    return signed


def sigmas_against(seen: ArrayLike, other: ArrayLike, worth: float) -> Floats:
    """The same against a rate `other` that was counted too, for `worth` times as long."""
    seen = np.asarray(seen, float)
    other = np.asarray(other, float)
    common = (seen + worth * other) / (1 + worth)
    signed: Floats = np.sign(seen - other) * np.hypot(
        sigmas(seen, common), sigmas(worth * other, worth * common)
    )
    return signed
