"""Intervals from the profile likelihood: how far a parameter can go, with all the others refitted."""

import math

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope.estimator.scan.likelihood import Likelihood, Trial
from pairscope.estimator.scan.parameters import Quantity

MOST_REFITS = 14


class Profiles:
    """Every refit is kept: that for one parameter may find a valley that another's would miss."""

    def __init__(self, likelihood: Likelihood, minima: list[Trial]) -> None:
        self._likelihood = likelihood
        self._trials = list(minima)
        self._centre = self.best
        self._covariance = likelihood.covariance(self._centre, likelihood.free)
        self._own: dict[Quantity, list[Trial]] = {}

    @property
    def best(self) -> Trial:
        return min(self._trials, key=lambda trial: trial.cost)

    def end(self, quantity: Quantity, side: int, sigmas: float) -> float:
        """Where the cost has risen by `sigmas` squared, above (`side` 1) or below (−1) the best value."""
        own = self._own.setdefault(quantity, [self._centre])
        centre, slopes = quantity.at(self._centre.theta)
        limit = abs((quantity.highest if side > 0 else quantity.lowest) - centre)
        guess = sigmas * math.sqrt(max(float(slopes @ self._covariance @ slopes), 1e-300))

        def distance(trial: Trial) -> float:
            return side * (quantity.at(trial.theta)[0] - centre)

        def height(trial: Trial) -> float:
            return math.sqrt(max(trial.cost - self._centre.cost, 0))

        for refits in range(MOST_REFITS + 1):
            inner = max((trial for trial in self._trials if height(trial) <= sigmas), key=distance)
            near = distance(inner)
            low = height(inner)
            if near >= limit * (1 - 1e-3):
                break
            if outer := min((trial for trial in own if distance(trial) > near), key=distance, default=None):
                far = distance(outer)
                high = height(outer)
                if not any(inner is trial for trial in own):  # a refit would have been lower
                    low = min(low, high * near / far)
                share = (sigmas - low) / (high - low)
                if high < 1.08 * sigmas or far - near < 0.04 * far or refits == MOST_REFITS:
                    return centre + side * (near + share * (far - near) if high < 1.5 * sigmas else far)
                target = near + min(max(1.04 * share, 0.2), 0.9) * (far - near)
            elif refits == MOST_REFITS:
                break
            elif any(inner is trial for trial in own[1:]):
                target = near * min(1.05 * sigmas / max(low, 1e-9), 5 + refits**2)
            else:
                target = max(1.03 * guess, 1.2 * near)
            target = min(target, limit)
            own.append(self._refit(quantity, centre + side * target, 1e-3 * (target - near), inner))
            self._trials.append(own[-1])
        return centre + side * limit

    def _refit(self, quantity: Quantity, target: float, slack: float, start: Trial) -> Trial:
        def pull(theta: Floats) -> tuple[float, Floats]:
            value, slopes = quantity.at(theta)
            return (value - target) / width, np.asarray(slopes / width)

        width = max(20 * slack, 1e-100)
        return self._likelihood.minimum(start, pull, most_steps=60)
