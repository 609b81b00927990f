"""The sums of a continuous pump, in the form that the figures are worked out from.

Each picosecond stands for a pulse. So few of those hold a click that the clicks are Poisson's, and the
formulas for a pulsed pump turn into those for a continuous one.
"""

from collections.abc import Sequence

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope_core.patterns import ARMS
from pairscope_core.records.estimate import FIGURES
from pairscope_core.records.tally import Tally
from pairscope_core.tags import SECOND_PS
from pairscope_core.windows import SHIFTED_WINDOWS, SIDES, by_name, clicks_of


def window_tables(tallies: Sequence[Tally]) -> tuple[Floats, ...]:
    """[tally, figure]: the table of both, first, second and neither; the shifted pairs; and their chance.

    One click can be in several accidental pairs. So there follow the share of `both` that are true pairs,
    which alone are taken out of `first` and `second`, and how many times Poisson's the table's variance is.
    """
    cells = np.array([_cells(tally) for tally in tallies], float)
    return cells[..., :4], *np.moveaxis(cells[..., 4:], -1, 0)


def clicks_per_window(tally: Tally) -> float:
    """Of both arms, by chance."""
    clicks = sum(clicks_of(by_name(tally.windows), arm) for arm in ARMS)
    return clicks * (tally.window_ps or 0) / (tally.counted_s * SECOND_PS) if tally.counted_s > 0 else 0.0


def _scatter_of_coincidences(tally: Tally) -> float:
    """Their variance over their mean. It is above 1 as one click, or one true pair, can be in several."""
    sums, crowd = by_name(tally.windows), clicks_per_window(tally)
    if not (both := sums["window_arms"]) or not crowd:
        return 1.0
    true = max(both - sums["shifted_arms"] / SHIFTED_WINDOWS, 0)
    true_per_window = crowd * true / sum(clicks_of(sums, arm) for arm in ARMS)
    return 1 + (crowd * (both + true) + true_per_window * (2 * both - true)) / both


def _cells(tally: Tally) -> list[list[float]]:
    sums, time_ps = by_name(tally.windows), tally.counted_s * SECOND_PS
    crowding = 1 + clicks_per_window(tally)  # windows that overlap hold the same clicks

    def table(both: float, first: int, second: int, among: float) -> list[float]:
        return [both, first - both, second - both, among - first - second + both]

    def rate(count: int, lumps: float = 1.0) -> list[float]:
        return [count, 0, 0, time_ps - count, 0, 0, 1, lumps]

    def pairs(name: str, order: int = 1) -> list[float]:
        first, second = (clicks_of(sums, side) for side in SIDES[name][::order])
        chance = SHIFTED_WINDOWS * first * second / time_ps if time_ps else 0.0
        both, shifted = sums[f"window_{name}"], sums[f"shifted_{name}"]
        true = max(both - shifted / SHIFTED_WINDOWS, 0)
        return [
            both,
            *table(true, first, second, time_ps)[1:],
            shifted,
            chance,
            true / both if both else 1,
            1,
        ]

    def heralded(arm: str, herald: str) -> list[float]:
        a, b = ARMS[arm]
        both, first, second = (sums[f"heralded_{name}"] for name in (a + b, a, b))
        return [*table(both, first, second, clicks_of(sums, herald)), 0, 0, 1, crowding]

    cells = {
        "singles_s_hz": rate(clicks_of(sums, "signal")),
        "singles_i_hz": rate(clicks_of(sums, "idler")),
        "coincidences_hz": rate(sums["window_arms"], _scatter_of_coincidences(tally)),
        "car": pairs("arms"),
        "klyshko_s": pairs("arms"),
        "klyshko_i": pairs("arms", -1),
        "pair_rate_hz": pairs("arms"),
        "alpha_s": heralded("signal", "idler"),
        "alpha_i": heralded("idler", "signal"),
        "g2_side_s": pairs("signal"),
        "g2_side_i": pairs("idler"),
    }
    return [cells[name] for name in FIGURES]
