"""The counts that each figure rests on, split into cells that scatter independently of each other.

For a continuous pump, each picosecond stands for a pulse. So few of those hold a click that the clicks are
Poisson's, and the formulas for a pulsed pump turn into those for a continuous one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pairscope.estimator.detection import Flags, Floats
from pairscope_core.formulas import Coincidences, Number
from pairscope_core.patterns import ARMS, COINCIDENCES, OTHER_ARM, PATTERNS, coincidence_of, patterns_with
from pairscope_core.records.tally import Tally
from pairscope_core.results.figures import FIGURE_DEFINITIONS, Heralded, OneCount, TwoSides
from pairscope_core.side_peaks import SIDE_PEAKS
from pairscope_core.tags import SECOND_PS
from pairscope_core.windows import SHIFTED_WINDOWS, by_name, clicks_of


class Cells(NamedTuple):
    """Each is a number, or an array [tally, figure]."""

    both: Number
    first_alone: Number
    second_alone: Number
    neither: Number
    side_peaks: Number = 0.0
    """The coincidences between different pulses, or in shifted windows."""
    steady_side_peaks: Number = 0.0
    """What steady light would give for those; 0 if they were not counted."""
    true_share: Number = 1.0
    """The share of `both` that uses up a click of each side. In windows, an accidental pair does not."""
    excess_variance: Number = 1.0
    """Of the first four cells: their variance over Poisson's."""

    @classmethod
    def of(cls, seen: Coincidences) -> "Cells":
        neither = seen.pulses - seen.first - seen.second + seen.both
        return cls(seen.both, seen.first - seen.both, seen.second - seen.both, neither)

    @classmethod
    def of_one_count(cls, count: float, pulses: float) -> "Cells":
        return cls(count, 0, 0, pulses - count)

    @classmethod
    def stacked(cls, rows: Sequence[Sequence["Cells"]]) -> "Cells":
        """From numbers by tally and figure, to arrays."""
        return cls(*np.moveaxis(np.array(rows, float), -1, 0))


def _patterns_in_cells(reads: OneCount | TwoSides | Heralded) -> list[Flags]:
    """Of both, first alone, second alone and neither."""
    if isinstance(reads, OneCount):
        counted = np.array(patterns_with(*reads.sides))
        none = np.zeros(len(PATTERNS), bool)
        return [counted, none, none, ~counted]
    first, second = (np.array(patterns_with(side)) for side in reads.sides[:2])
    among = np.array(patterns_with(*reads.sides[2:]))  # with no herald, all patterns
    return [
        first & second & among,
        first & ~second & among,
        ~first & second & among,
        ~first & ~second & among,
    ]


# [figure, cell, pattern]: 1 if the pattern belongs in that cell.
PATTERNS_IN_CELLS = np.array([_patterns_in_cells(figure.reads) for figure in FIGURE_DEFINITIONS], float)


def cells_of(tallies: Sequence[Tally]) -> Cells:
    """Of tallies of one pump."""
    if tallies[0].window_ps:
        return Cells.stacked([_of_windows(tally) for tally in tallies])
    counts = np.array([tally.counts for tally in tallies], float)
    both, first_alone, second_alone, neither = np.einsum("fcp,tp->ctf", PATTERNS_IN_CELLS, counts)
    side_peaks, steady = _side_peaks(tallies, counts)
    ones = np.ones_like(both)
    return Cells(both, first_alone, second_alone, neither, side_peaks, steady, ones, ones)


def _side_peaks(tallies: Sequence[Tally], counts: Floats) -> tuple[Floats, Floats]:
    """[tally, figure]: the side coincidences, and what steady light would give; 0 where they are unknown."""
    sums = np.array([tally.side_peaks for tally in tallies], float)
    sums[[not tally.has_side_peaks for tally in tallies]] = 0
    named = dict(zip(SIDE_PEAKS, sums.T, strict=True))
    pulses = counts.sum(axis=1)
    by_kind = {}
    for kind, (a, b) in COINCIDENCES.items():
        share_a, share_b = (counts @ patterns_with(side) / pulses for side in (a, b))
        by_kind[kind] = named[f"side_after_{a}"] * share_b + named[f"side_after_{b}"] * share_a
    seen, steady = np.zeros((2, len(tallies), len(FIGURE_DEFINITIONS)))
    for place, figure in enumerate(FIGURE_DEFINITIONS):
        if isinstance(figure.reads, TwoSides):
            seen[:, place] = named[f"side_{figure.reads.kind}"]
            steady[:, place] = by_kind[figure.reads.kind]
    return seen, steady


def clicks_per_window(tally: Tally) -> float:
    """Of both arms, by chance."""
    clicks = sum(clicks_of(by_name(tally.windows), arm) for arm in ARMS)
    return clicks * (tally.window_ps or 0) / (tally.counted_s * SECOND_PS) if tally.counted_s > 0 else 0.0


def _of_windows(tally: Tally) -> list[Cells]:
    sums = by_name(tally.windows)
    time_ps = tally.counted_s * SECOND_PS
    crowd = clicks_per_window(tally)

    def cells(reads: OneCount | TwoSides | Heralded) -> Cells:
        if isinstance(reads, TwoSides):
            return _pairs_in_windows(sums, reads, time_ps)
        if isinstance(reads, Heralded):
            a, b = ARMS[reads.arm]
            both, first, second = (sums[f"heralded_{name}"] for name in (a + b, a, b))
            heralded = Coincidences(both, first, second, clicks_of(sums, OTHER_ARM[reads.arm]))
            # Windows that overlap hold the same clicks.
            return Cells.of(heralded)._replace(excess_variance=1 + crowd)
        if len(reads.sides) == 1:
            return Cells.of_one_count(clicks_of(sums, *reads.sides), time_ps)
        kind = coincidence_of(*reads.sides)
        pairs = Cells.of_one_count(sums[f"window_{kind}"], time_ps)
        return pairs._replace(excess_variance=_excess_variance_of_pairs(sums, kind, crowd))

    return [cells(figure.reads) for figure in FIGURE_DEFINITIONS]


def _true_pairs(sums: dict[str, int], kind: str) -> float:
    return max(sums[f"window_{kind}"] - sums[f"shifted_{kind}"] / SHIFTED_WINDOWS, 0)


def _pairs_in_windows(sums: dict[str, int], reads: TwoSides, time_ps: float) -> Cells:
    """One click can be in several accidental pairs, so only the true pairs are taken out of the singles."""
    first, second = (clicks_of(sums, side) for side in reads.sides)
    both = sums[f"window_{reads.kind}"]
    true = _true_pairs(sums, reads.kind)
    return Cells.of(Coincidences(true, first, second, time_ps))._replace(
        both=both,
        side_peaks=sums[f"shifted_{reads.kind}"],
        steady_side_peaks=SHIFTED_WINDOWS * first * second / time_ps if time_ps else 0.0,
        true_share=true / both if both else 1.0,
    )


def _excess_variance_of_pairs(sums: dict[str, int], kind: str, crowd: float) -> float:
    """It is above 1 because one click, or one true pair, can be in several coincidences."""
    both = sums[f"window_{kind}"]
    if not both or not crowd:
        return 1.0
    true = _true_pairs(sums, kind)
    true_per_window = crowd * true / sum(clicks_of(sums, arm) for arm in ARMS)
    return 1 + (crowd * (both + true) + true_per_window * (2 * both - true)) / both
