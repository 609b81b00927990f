"""The figures that need no efficiency: rates, CAR, Klyshko efficiency, pair rate, α and side-peak g2.

Each is a function of five independent counts: a table of who clicked in a pulse (both, the first alone, the
second alone, neither) and the side peaks. Its interval comes from moving one count at a time to the ends of
its own Poisson interval, and adding the changes in quadrature.
"""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from pairscope.estimator.detection import Flags, Floats
from pairscope.estimator.results.window_tables import window_tables
from pairscope_core.patterns import DETECTORS
from pairscope_core.records.estimate import FIGURES, Figure
from pairscope_core.records.tally import Tally
from pairscope_core.side_peaks import COINCIDENCES, MASKS, SIDE_PEAKS
from pairscope_core.tags import SECOND_PS

Z95 = 1.959964
# An interval whose one side is this much longer than the other rests on a few counts.
LOPSIDED = 1.2

_CLICKS = {name: np.arange(16) & mask > 0 for name, mask in MASKS.items()}
_ALL, _NONE = np.ones(16, bool), np.zeros(16, bool)


def _table(first: str, second: str, among: Flags = _ALL) -> list[Flags]:
    a, b = _CLICKS[first], _CLICKS[second]
    return [a & b & among, a & ~b & among, ~a & b & among, ~a & ~b & among]


def _share(clicked: Flags) -> list[Flags]:
    return [clicked, _NONE, _NONE, ~clicked]


# For each figure: the patterns in its table, its side peaks, and the arms or detectors that it needs.
_RECIPES: dict[str, tuple[list[Flags], str | None, tuple[str, ...]]] = {
    "singles_s_hz": (_share(_CLICKS["signal"]), None, ("signal",)),
    "singles_i_hz": (_share(_CLICKS["idler"]), None, ("idler",)),
    "coincidences_hz": (_share(_CLICKS["signal"] & _CLICKS["idler"]), None, ("signal", "idler")),
    "car": (_table("signal", "idler"), "side_arms", ("signal", "idler")),
    "klyshko_s": (_table("signal", "idler"), "side_arms", ("signal", "idler")),
    "klyshko_i": (_table("idler", "signal"), "side_arms", ("signal", "idler")),
    "pair_rate_hz": (_table("signal", "idler"), "side_arms", ("signal", "idler")),
    "alpha_s": (_table("D1", "D2", _CLICKS["idler"]), None, ("D1", "D2", "idler")),
    "alpha_i": (_table("D3", "D4", _CLICKS["signal"]), None, ("D3", "D4", "signal")),
    "g2_side_s": (_table("D1", "D2"), "side_signal", ("D1", "D2")),
    "g2_side_i": (_table("D3", "D4"), "side_idler", ("D3", "D4")),
}
_TABLES = np.array([_RECIPES[name][0] for name in FIGURES], float)
_RATES = np.array([name.endswith("_hz") for name in FIGURES])
_KLYSHKO = np.array([name.startswith("klyshko") for name in FIGURES])
_PAIR_RATE = np.array([name == "pair_rate_hz" for name in FIGURES])
_SHARES = _RATES & ~_PAIR_RATE
_RATIOS = ~(_RATES | _KLYSHKO)
_ONLY_WITH_SIDE_PEAKS = np.array([name.startswith("g2_side") for name in FIGURES])


def figures_of(tally: Tally, wired: Flags, rate_hz: float | None) -> dict[str, Figure]:
    """`wired` flags D1 to D4. Without the pump's rate, the figures in hertz are null."""
    numbers = many_figures([tally], wired, [rate_hz])[0]
    return {name: _figure(*row) for name, row in zip(FIGURES, numbers.tolist(), strict=True)}


def many_figures(tallies: Sequence[Tally], wired: Flags, rates_hz: Sequence[float | None]) -> Floats:
    """[tally, figure, (value, σ, low, high)]; not finite where the counts set none."""
    with np.errstate(all="ignore"):
        if tallies[0].window_ps:
            table, side, by_chance, paired, crowding = window_tables(tallies)
            rates_hz = [SECOND_PS] * len(tallies)
        else:
            counts = np.array([tally.counts for tally in tallies], float)
            table = np.einsum("fcp,tp->tfc", _TABLES, counts)
            side, by_chance = _side_peaks(tallies, counts)
            paired = crowding = np.ones_like(side)
    numbers = _from_tables(table, side, by_chance, paired, crowding, rates_hz)
    return np.where(_wired_for(wired)[:, None], numbers, np.nan)


def figures_from_tables(tables: Mapping[str, Sequence[float]], rate_hz: float | None) -> dict[str, Figure]:
    """From each figure's table of both, first, second and neither. Those without one are null."""
    table = np.array([[tables.get(name, [np.nan] * 4) for name in FIGURES]], float)
    none, one = np.zeros(table.shape[:2]), np.ones(table.shape[:2])
    numbers = _from_tables(table, none, none, one, one, [rate_hz])[0].tolist()
    return {
        name: _figure(*row) if name in tables else Figure()
        for name, row in zip(FIGURES, numbers, strict=True)
    }


def _from_tables(
    table: Floats,
    side: Floats,
    by_chance: Floats,
    paired: Floats,
    crowding: Floats,
    rates_hz: Sequence[float | None],
) -> Floats:
    with np.errstate(all="ignore"):
        measured = by_chance > 0
        cells = np.concatenate([table, np.where(measured, side, 1.0)[..., None]], axis=-1)
        varied = np.concatenate([np.broadcast_to(_TABLES.any(axis=2), table.shape), measured[..., None]], -1)
        # Two pulses that both hold a pair make two side coincidences at once, which widens their scatter.
        both, first, second, _ = np.moveaxis(table, -1, 0)
        lumps = np.ones_like(cells)
        lumps[..., :4], pairs = crowding[..., None], paired * both
        lumps[..., 4] += np.nan_to_num(pairs**2 / ((pairs + first) * (pairs + second)))
        ends = np.where(varied & (cells >= 0), lumps * _poisson_limits(cells / lumps), cells)
        moved = np.where(np.eye(5, dtype=bool)[:, None, None, None], ends, cells).reshape(10, *cells.shape)

        # The changes are added on a scale on which they are about even.
        power = np.where(_RATIOS, np.where(measured & (side < both), -1 / 3, 1 / 3), 1.0)
        by_chance = np.where(measured, by_chance, 1.0)
        centre = _evaluate(cells, by_chance, paired) ** power
        changes = np.nan_to_num(_evaluate(moved, by_chance, paired) ** power - centre, posinf=np.inf)
        low = centre - np.sqrt((np.minimum(changes, 0) ** 2).sum(axis=0))
        high = centre + np.sqrt((np.maximum(changes, 0) ** 2).sum(axis=0))
        low = np.where(_KLYSHKO, low, np.maximum(low, 0))
        high = np.where(_KLYSHKO | _SHARES, np.minimum(high, 1), high)

        power = np.where(_PAIR_RATE, -1.0, power)  # so far it was the pulses for each pair
        scale = np.where(_RATES, np.array(rates_hz, float)[:, None], 1.0)
        value, one, other = (scale * x ** (1 / power) for x in (centre, low, high))
        low, high = np.minimum(one, other), np.maximum(one, other)
        longer, shorter = np.maximum(high - value, value - low), np.minimum(high - value, value - low)
        sigma = np.where(longer > LOPSIDED * shorter, longer, (high - low) / 2) / Z95
    value = np.where(np.isfinite(sigma), value, np.nan)
    possible = (measured | ~_ONLY_WITH_SIDE_PEAKS) & (_KLYSHKO | (low >= 0))
    possible &= ~_PAIR_RATE | (both > 0)  # dark counts alone set no lower limit to it
    return np.where(possible[..., None], np.stack([value, sigma, low, high], axis=-1), np.nan)


def possible_figures(tally: Tally, wired: Flags, rate_hz: float | None) -> list[str]:
    """Those that more counts of this kind would give."""
    possible = _wired_for(wired)
    if tally.pulses:
        possible &= (~_ONLY_WITH_SIDE_PEAKS | tally.has_side_peaks) & (~_RATES | bool(rate_hz))
    return list(compress(FIGURES, possible))


def _wired_for(wired: Flags) -> Flags:
    bits = sum(MASKS[name] for name, there in zip(DETECTORS, wired, strict=True) if there)
    return np.array([all(MASKS[needed] & bits for needed in _RECIPES[name][2]) for name in FIGURES])


def _side_peaks(tallies: Sequence[Tally], counts: Floats) -> tuple[Floats, Floats]:
    """[tally, figure]: the side coincidences, and what steady light would give; 0 where they are unknown."""
    sums = np.array([tally.side_peaks for tally in tallies], float)
    sums *= np.array([tally.has_side_peaks for tally in tallies])[:, None]
    shares = {name: counts @ clicked / counts.sum(axis=1) for name, clicked in _CLICKS.items()}
    of = dict(zip(SIDE_PEAKS, sums.T, strict=True))
    found = {
        name: (of[name], of[f"side_after_{a}"] * shares[b] + of[f"side_after_{b}"] * shares[a])
        for name, (a, b) in COINCIDENCES.items()
    }
    neither = np.zeros((2, len(tallies)))
    side, by_chance = np.stack([found.get(_RECIPES[name][1] or "", neither) for name in FIGURES], axis=-1)
    return side, by_chance


def _evaluate(cells: Floats, by_chance: Floats, paired: Floats) -> Floats:
    """[..., figure], per pulse. For the pair rate it is the reciprocal, which passes smoothly through 0."""
    both, first, second, neither, side = np.moveaxis(cells, -1, 0)
    pairs = paired * both
    pulses = pairs + first + second + neither
    independent = (pairs + first) * (pairs + second) / pulses
    accidentals = independent * side / by_chance
    values: Floats = np.select(
        [_SHARES, _KLYSHKO, _PAIR_RATE],
        [both / pulses, (both - accidentals) / (pairs + second), (both - accidentals) / independent],
        both / accidentals,
    )
    return values


def _poisson_limits(counts: Floats) -> Floats:
    """[end, ...]: Jeffreys's interval, by Wilson and Hilferty's formula for the gamma distribution.

    Alone it covers some small means 88 % of the time. Widened by under a third of a count, at least 94 %.
    """
    signs = np.array([-1.0, 1.0]).reshape(2, *[1] * counts.ndim)
    shape = counts + 0.5 + signs * 0.3 / (1 + counts / 5)
    limits: Floats = shape * np.maximum(1 - 1 / (9 * shape) + signs * Z95 / (3 * np.sqrt(shape)), 0) ** 3
    return np.where((counts == 0) & (signs < 0), 0.0, limits)


def _figure(*numbers: float) -> Figure:
    value, sigma, low, high = (number if abs(number) < np.inf else None for number in numbers)
    return Figure(value=value, sigma=sigma, interval95=None if low is None else (low, high))
