"""How often each figure's `interval95` holds the truth: python -m benchmarks.intervals [TRIALS]

The clicks are drawn pulse by pulse and their side peaks are counted pair by pair, so no distribution is
assumed for any count. Neither they nor the true values use a formula of the estimator.
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure, show
from pairscope.estimator.detection import Floats
from pairscope.estimator.results.figures import many_figures
from pairscope_core.display import aligned
from pairscope_core.patterns import COINCIDENCES, patterns_with
from pairscope_core.records.tally import Tally
from pairscope_core.results import FIGURES
from pairscope_core.side_peaks import SHIFTS, SIDE_PEAKS, SIDES

RATE_HZ, TRIALS, FEW = 80e6, 4000, 10
CLICKS = (30, 100, 300, 1000, 3000, 10_000)
CHOPPER_PULSES = 400
BITS = np.arange(16)[:, None] & [8, 4, 2, 1] > 0


class Lab(NamedTuple):
    light: Callable[[Floats], Floats]
    """Σ P(n) zⁿ, for the number n of pairs in a pulse."""
    reach: tuple[float, float, float, float]
    """The chance that a pair's photon makes D1, … D4 click."""
    noise: float = 1e-6
    chopped: bool = False


def squeezed(mean: float, modes: float) -> Callable[[Floats], Floats]:
    return lambda z: (1 + mean / modes * (1 - z)) ** -modes


LABS = {
    "weak pump": Lab(squeezed(0.001, 1), (0.15, 0.13, 0.2, 0.1)),
    "usual": Lab(squeezed(0.03, 2), (0.17, 0.18, 0.17, 0.16)),
    "lossless": Lab(squeezed(0.005, 1), (0.47, 0.47, 0.45, 0.5)),
    "bright": Lab(squeezed(0.5, 1), (0.3, 0.3, 0.25, 0.35)),
    "lossy, noisy": Lab(squeezed(0.1, 3), (0.01, 0.012, 0.03, 0.02), noise=1e-3),
    "dot": Lab(lambda z: 0.2 + 0.78 * z + 0.02 * z**2, (0.12, 0.13, 0.1, 0.1)),
    "chopped": Lab(squeezed(0.05, 2), (0.17, 0.18, 0.17, 0.16), chopped=True),
}


def chances(lab: Lab) -> Floats:
    """Of each pattern in a lit pulse, from the chance that no detector outside a set clicks."""
    signal, idler = (1 - ~BITS[:, arm] @ lab.reach[arm] for arm in (slice(2), slice(2, 4)))
    w = (lab.light(signal * idler) * (1 - lab.noise) ** (~BITS).sum(axis=1)).reshape(2, 2, 2, 2)
    for detector in range(4):
        w = np.diff(w, axis=detector, prepend=0)
    return np.maximum(w.ravel(), 0)


def truth(lab: Lab, pulses: int, side_peaks: bool) -> tuple[Floats, Floats]:
    """Each figure by its definition, and the expected size of the smallest count that it rests on."""
    w = chances(lab) / (2 if lab.chopped else 1)
    # Of a chopper's lit pulses, all but the last m of each spell have a lit one m pulses later.
    height = 2 * (1 - (SHIFTS + 1) / CHOPPER_PULSES) if lab.chopped and side_peaks else 1.0

    def share(*names: str) -> float:
        return float(w[np.array(patterns_with(*names))].sum())

    def side(first: str, second: str) -> float:
        return 2 * SHIFTS * share(first) * share(second) * height if side_peaks else np.inf

    s, i, c = share("signal"), share("idler"), share("signal", "idler")
    a = s * i * height
    found = {
        "singles_s_hz": (s * RATE_HZ, s),
        "singles_i_hz": (i * RATE_HZ, i),
        "coincidences_hz": (c * RATE_HZ, c),
        "car": (c / a, min(c, side("signal", "idler"))),
        "klyshko_s": ((c - a) / i, min(c, i - c)),
        "klyshko_i": ((c - a) / s, min(c, s - c)),
        "pair_rate_hz": (RATE_HZ * s * i / (c - a), c),
    }
    for arm, one, other, herald in ("s", "D1", "D2", "idler"), ("i", "D3", "D4", "signal"):
        triples, doubles = share(one, other, herald), share(one, other)
        found[f"alpha_{arm}"] = triples * share(herald) / share(one, herald) / share(other, herald), triples
        g2 = doubles / (share(one) * share(other) * height) if side_peaks else np.nan
        found[f"g2_side_{arm}"] = g2, min(doubles, side(one, other))
    values, least = np.array([found[name] for name in FIGURES]).T
    return values, least * pulses


def frames(lab: Lab, pulses: int, count: int, rng: np.random.Generator) -> Iterator[Tally]:
    """Frames in a row, from one stream of pulses."""
    lit = chances(lab)[1:]
    due = (count * pulses + SHIFTS) * lit.sum()
    at = rng.geometric(lit.sum(), int(due + 8 * due**0.5 + 20)).cumsum() - 1
    if lab.chopped:
        at = at[at % CHOPPER_PULSES < CHOPPER_PULSES // 2]
    pattern = 1 + rng.choice(15, len(at), p=lit / lit.sum())
    frame = np.minimum(at // pulses, count)

    counts = np.bincount(16 * frame + pattern, minlength=16 * (count + 1)).reshape(-1, 16)
    counts[:, 0] = pulses - counts.sum(axis=1)
    pairs, earlier, step = np.zeros(256 * (count + 1), int), np.arange(len(at)), 0
    while len(earlier):
        step += 1
        earlier = earlier[earlier + step < len(at)]
        earlier = earlier[at[earlier + step] - at[earlier] <= SHIFTS]
        cell = 256 * frame[earlier] + 16 * pattern[earlier] + pattern[earlier + step]
        pairs += np.bincount(cell, minlength=len(pairs))

    has = {side: np.array(patterns_with(side), int) for side in SIDES}
    sums = {f"side_after_{side}": SHIFTS * counts @ has[side] for side in SIDES}
    for kind, (a, b) in COINCIDENCES.items():
        sums[f"side_{kind}"] = (
            pairs.reshape(-1, 256) @ (np.outer(has[a], has[b]) + np.outer(has[b], has[a])).ravel()
        )
    side = np.column_stack([sums[name] for name in SIDE_PEAKS])
    return map(Tally.of_frame, counts[:count].tolist(), [0.0] * count, side.tolist())


def coverage(name: str, clicks: int, trials: int) -> Iterator[tuple[bool, Floats, Floats]]:
    """With side peaks and without: each figure's share of intervals that hold the truth, and its counts.

    The share is among the trials that give an interval, and NaN if under half of them do.
    """
    lab, rng = LABS[name], np.random.default_rng([list(LABS).index(name), clicks])
    pulses = round(clicks / chances(lab)[1:].sum())
    if lab.chopped:
        pulses = CHOPPER_PULSES * round(2 * pulses / CHOPPER_PULSES)
    at_once = max(200_000 // clicks, 1)
    sizes = (min(at_once, trials - done) for done in range(0, trials, at_once))
    drawn = [tally for size in sizes for tally in frames(lab, pulses, size, rng)]
    for side_peaks in True, False:
        tallies = drawn if side_peaks else [Tally(tally.counts) for tally in drawn]
        values, counts = truth(lab, pulses, side_peaks)
        _, _, low, high = np.moveaxis(many_figures(tallies, np.ones(4, bool), [RATE_HZ] * trials), -1, 0)
        given = np.isfinite(low).sum(axis=0)
        hits = ((low <= values) & ~(high < values)).sum(axis=0)  # a null upper end sets no limit
        yield side_peaks, np.where(2 * given >= trials, hits / np.maximum(given, 1), np.nan), counts


def measure(trials: int) -> tuple[list[tuple[str, ...]], Floats, Floats]:
    """A table, and its shares at `FEW` counts or more and under that."""
    rows, many, few = [("lab", "clicks", "side peaks", *FIGURES)], [], []
    for name in LABS:
        for clicks in CLICKS:
            for side_peaks, shares, counts in coverage(name, clicks, trials):
                cells = []
                for share, is_few in zip(shares.tolist(), (counts < FEW).tolist(), strict=True):
                    if np.isnan(share):
                        cells.append("-")
                        continue
                    (few if is_few else many).append(share)
                    missed = share < 0.93 or (share > 0.97 and not is_few)
                    cells.append(f"{100 * share:.1f}{'*' * is_few}{'!' * missed}")
                rows.append((name, str(clicks), "yes" if side_peaks else "no", *cells))
    return rows, np.array(many), np.array(few)


def _extremes(many: Floats, few: Floats) -> list[Figure]:
    return [
        Figure(f"figures' intervals, % that hold the truth: least of {len(many)}", 100 * many.min(), 93),
        Figure("  most", 100 * many.max(), 97, at_most=True),
        Figure(f"  under {FEW} counts: least of {len(few)}", 100 * few.min(), 93),
    ]


def compare() -> list[Figure]:
    return _extremes(*measure(TRIALS)[1:])


def main(trials: int = TRIALS) -> int:
    rows, many, few = measure(trials)
    print(aligned(rows))
    print(f"\n% of {trials} trials. *: under {FEW} counts are due. -: mostly null. !: missed.")
    show(_extremes(many, few))
    return any("!" in cell for row in rows for cell in row)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
