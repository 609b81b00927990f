"""Rates, CAR and g2 at each power, worked out alike from the counts and from the model."""

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope.estimator.scan.counts import ARM_BITS, ScanCounts
from pairscope.estimator.scan.likelihood import Trial
from pairscope.estimator.scan.model import chances
from pairscope_core.patterns import BITS
from pairscope_core.records.scan import RATES, Seen

_S, _I = ARM_BITS
_D1, _D2, _D3, _D4 = BITS.values()
# The counts above and below the line, each by the sides that must click. The first is the rarest.
_RECIPES: dict[str, tuple[list[tuple[int, ...]], list[tuple[int, ...]]]] = {
    "singles_s": ([(_S,)], []),
    "singles_i": ([(_I,)], []),
    "coincidences": ([(_S, _I)], []),
    "car": ([(_S, _I)], [(_S,), (_I,)]),
    "g2_s": ([(_D1, _D2)], [(_D1,), (_D2,)]),
    "g2_i": ([(_D3, _D4)], [(_D3,), (_D4,)]),
    "alpha_s": ([(_D1, _D2, _I), (_I,)], [(_D1, _I), (_D2, _I)]),
    "alpha_i": ([(_D3, _D4, _S), (_S,)], [(_D3, _S), (_D4, _S)]),
}
_CURVE_POINTS = 40


def figures_and_curves(
    data: ScanCounts, best: Trial, rate_hz: float | None
) -> tuple[list[dict[str, Seen]], dict[str, list[float]]]:
    lit = data.powers[data.powers > 0]
    powers = np.geomspace(lit.min() / 1.1, lit.max() * 1.1, _CURVE_POINTS)
    smooth = np.maximum(chances(best.theta, powers / data.reference)[0] @ data.cells.T, 1e-30)
    figures: list[dict[str, Seen]] = [{} for _ in data.powers]
    curves = {"power": powers.tolist()}
    for name, (above, below) in _RECIPES.items():
        cells = [found for sides in above + below if (found := data.cells_of(*sides)) is not None]
        if len(cells) < len(above + below):
            continue
        sums, signs = np.array(cells).T, np.array([1] * len(above) + [-1] * len(below))
        scale = 1.0
        if name in RATES:
            name, scale = (f"{name}_hz", rate_hz) if rate_hz else (f"{name}_per_pulse", 1.0)
        curves[name] = (scale * _ratio(smooth @ sums, signs)).tolist()
        for seen, counts, expected, pulses in zip(
            figures, data.counts, best.expected, data.pulses, strict=True
        ):
            if (totals := counts @ sums)[1:].all():
                fitted = scale * _ratio(expected @ sums / pulses, signs)
                some = np.maximum(totals, 1)  # no count at all has the σ of one
                size, slopes = scale * _ratio(some / pulses, signs), sums @ (signs / some)
                variance = max(slopes**2 @ counts - (slopes @ counts) ** 2 / pulses, float(not totals[0]))
                seen[name] = Seen(value=size * bool(totals[0]), sigma=size * variance**0.5, fitted=fitted)
    return figures, curves


def _ratio(shares: Floats, signs: Floats) -> Floats:
    return np.asarray((shares**signs).prod(axis=-1))
