"""Where the search begins: several readings of the same rates, as the likelihood can have several maxima."""

from collections.abc import Iterator

import numpy as np

from pairscope.estimator.detection import Flags, Floats
from pairscope.estimator.scan import model
from pairscope.estimator.scan.counts import ScanCounts
from pairscope_core.patterns import ARMS, BITS


def starts(data: ScanCounts, free: Flags) -> Iterator[Floats]:
    lit = data.powers > 0
    powers = data.powers[lit] / data.reference
    pulses = data.pulses[lit]

    def clicks(*sides: str) -> Floats | None:
        cells = data.cells_of(*sides)
        return None if cells is None else data.counts[lit] @ cells + 0.5

    most = data.counts[lit, :-1].max(axis=1) + 0.5
    signal, idler = (most if (found := clicks(arm)) is None else found for arm in ARMS)
    both = clicks(*ARMS)
    pairs = most if both is None else np.maximum(both - signal * idler / pulses, 0.05 * both)
    slope = 2.0
    if np.ptp(np.log(powers)) > 0.05:
        weights = np.sqrt(np.minimum(pairs, 1e4))
        slope = float(np.clip(np.polyfit(np.log(powers), np.log(pairs / pulses), 1, w=weights)[0], 0.5, 4))

    theta = np.zeros(model.SIZE)
    theta[model.PURITY] = 0.5
    for arm, (first, second) in enumerate(ARMS.values()):
        theta[model.SPLIT[arm]] = 0.5 if free[model.SPLIT[arm]] else float(bool(data.wired & BITS[first]))
        theta[model.CROSSTALK[arm]] = 1e-4 * bool(data.wired & BITS[first] and data.wired & BITS[second])
    noise = slice(model.NOISE[0], None)
    theta[noise] = free[noise] * 0.01 * ((data.counts[:, :-1].max(axis=1) + 0.5) / data.pulses).min()
    for exponent, stray in (slope, 0.02), (slope, 0.6), (2.0 if slope < 1.5 else 1.0, 0.3):
        level = pairs.sum() / (pulses @ powers**exponent)
        theta[model.LOG_PAIRS] = np.log(level)
        theta[model.EXPONENT] = exponent
        for arm, singles in enumerate((signal, idler)):
            loss = model.LOSS[1 - arm]
            background = model.BACKGROUND[arm]
            theta[loss] = max((1 - stray) * singles.sum() / pairs.sum(), 1) if free[loss] else 1
            theta[background] = free[background] * stray * singles.sum() / (pulses @ powers) / level
        yield theta.copy()
