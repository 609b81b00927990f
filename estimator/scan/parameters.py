"""The parameters that are reported, as functions of the model's coordinates."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pairscope.estimator.detection import Flags, Floats
from pairscope.estimator.scan import model
from pairscope.estimator.scan.model import (
    BACKGROUND,
    CROSSTALK,
    EXPONENT,
    LOG_PAIRS,
    LOSS,
    NOISE,
    PURITY,
    SIZE,
    SPLIT,
)
from pairscope_core.patterns import ARMS, BITS, DETECTORS, bits_of

_UNIT = np.eye(SIZE)


@dataclass(frozen=True)
class Quantity:
    """A parameter, on the scale on which its interval is sought."""

    at: Callable[[Floats], tuple[float, Floats]]
    """Its value and slopes."""
    lowest: float
    highest: float
    reported: Callable[[float], float] = float
    is_bounded: bool = True
    """Whether `highest` is a limit of nature, and not only of the search."""

    def bounded(self, low: float, high: float) -> tuple[float | None, float | None]:
        """A reported interval, without the ends at which only the search stopped."""
        last = self.reported(self.highest)
        if self.is_bounded:
            return low, high
        if last < self.reported(self.lowest):
            return 0.0 if low < 2 * last else low, high
        return low, None if high > last / 2 else high


def free_coordinates(wired: int) -> Flags:
    """Those that these detectors can see."""
    free = np.ones(SIZE, bool)
    for arm, bits in enumerate(map(bits_of, ARMS)):
        free[[CROSSTALK[arm], SPLIT[arm]]] = wired & bits == bits
        free[BACKGROUND[arm]] = bool(wired & bits)
    free[list(LOSS)] = all(wired & bits_of(arm) for arm in ARMS)  # one arm can't tell loss from fewer pairs
    free[list(NOISE)] = [bool(wired & bit) for bit in BITS.values()]
    return free


def quantities(free: Flags, reference: float) -> dict[str, Quantity]:
    """By name, those that the free coordinates give. `reference` is the power that the model calls 1."""

    def plain(index: int, reported: Callable[[float], float] = float) -> Quantity:
        low, high = float(model.LOWEST[index]), float(model.HIGHEST[index])
        return Quantity(lambda theta: (theta[index], _UNIT[index]), low, high, reported, high == 1)

    def background(index: int) -> Quantity:
        def at(theta: Floats) -> tuple[float, Floats]:
            unit = math.exp(theta[LOG_PAIRS]) / reference
            return unit * theta[index], unit * (_UNIT[index] + theta[index] * _UNIT[LOG_PAIRS])

        return Quantity(at, 0.0, 5 / reference, is_bounded=False)

    def log_mu(theta: Floats) -> tuple[float, Floats]:
        linear = _UNIT[LOG_PAIRS] - math.log(reference) * _UNIT[EXPONENT]
        losses = theta[list(LOSS)]
        return linear @ theta + np.log(losses).sum(), linear + (1 / losses) @ _UNIT[list(LOSS)]

    found = {"purity": (PURITY, plain(PURITY)), "exponent": (EXPONENT, plain(EXPONENT))}
    for arm, letter in enumerate("si"):
        found[f"efficiency_{letter}"] = LOSS[arm], plain(LOSS[arm], lambda loss: 1 / loss)
        found[f"background_{letter}"] = BACKGROUND[arm], background(BACKGROUND[arm])
        found[f"crosstalk_{letter}"] = CROSSTALK[arm], plain(CROSSTALK[arm])
        found[f"split_{letter}"] = SPLIT[arm], plain(SPLIT[arm])
    found["mu"] = LOSS[0], Quantity(log_mu, -300.0, 300.0, math.exp, is_bounded=False)
    for name, index in zip(DETECTORS, NOISE, strict=True):
        found[f"noise_{name}"] = index, plain(index)
    return {name: quantity for name, (index, quantity) in found.items() if free[index]}
