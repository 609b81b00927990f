"""Whether any clicks could have made a row's counts. A ValueError names those that contradict each other."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cache

from pairscope.acquisition.files.counts.rows import Number
from pairscope_core.patterns import ARMS, COINCIDENCES, INCLUSIVE, PATTERNS, from_inclusive
from pairscope_core.windows import clicks_of

Label = Callable[[str], str]

# Side peaks that cannot exceed the sum of some others.
_AT_MOST = [
    *((f"side_{kind}", [f"side_after_{side}" for side in sides]) for kind, sides in COINCIDENCES.items()),
    *((f"side_after_{arm}", [f"side_after_{name}" for name in names]) for arm, names in ARMS.items()),
    *((f"side_after_{name}", [f"side_after_{arm}"]) for arm, names in ARMS.items() for name in names),
]


def check_side_peaks(given: dict[str, int]) -> None:
    """A side coincidence begins with a click on one of its sides, and an arm clicks when a detector does."""
    for name, parts in _AT_MOST:
        if given[name] > (most := sum(map(given.__getitem__, parts))):
            raise ValueError(
                f"the side peaks contradict each other: {name} is {given[name]:,}, more than "
                f"{' + '.join(parts)}, which is {most:,}. Export the run again"
            )


def check_windows(given: dict[str, int]) -> None:
    for (first, second), herald in zip(ARMS.values(), reversed(ARMS), strict=True):
        one, other, both = (given[f"heralded_{name}"] for name in (first, second, first + second))
        if both > min(one, other) or one + other - both > clicks_of(given, herald):
            raise ValueError(
                f"heralded_{first}, heralded_{second} and heralded_{first}{second} contradict each other, or "
                f"exceed the clicks of the {herald} arm. Export the run again"
            )


def from_patterns(given: Mapping[str, Number], slack: Number) -> list[Number]:
    """`slack` is how far rounding may have moved their sum."""
    counts = [given.get(pattern, 0) for pattern in PATTERNS]
    if "pulses" in given:
        rest = given["pulses"] - sum(counts)
        if "XXXX" not in given and rest >= 0:
            counts[0] = rest
        elif not -slack <= rest <= slack:
            raise ValueError(
                f"pulses is {given['pulses']:,.0f}, but the patterns add up to {sum(counts):,.0f}"
            )
    return counts


def patterns_from_inclusive(given: Mapping[str, Number], label: Label) -> list[Number]:
    counts = from_inclusive(given.get(name, 0) for name in INCLUSIVE)
    if min(counts) < 0:
        _check_pairs(given, label)
        worst = counts.index(min(counts))
        name = INCLUSIVE[worst]
        raise _contradiction(
            f"{label(name)} is {given[name]:,.0f}, so few that the other columns make "
            f"{PATTERNS[worst]} negative"
        )
    return counts


def check_partial(given: Mapping[str, Number], label: Label) -> None:
    """For a table that lacks some columns."""
    _check_pairs(given, label)
    for base, first, second, both in _relations(tuple(given))[1]:
        if (either := given[first] + given[second] - given[both]) > given[base]:
            raise _contradiction(
                f"{label(first)} + {label(second)} − {label(both)} is {either:,.0f}, more than "
                f"{label(base)}, which is {given[base]:,.0f}"
            )


def _check_pairs(given: Mapping[str, Number], label: Label) -> None:
    for fewer, more in _relations(tuple(given))[0]:
        if given[more] > given[fewer]:
            raise _contradiction(
                f"{label(more)} is {given[more]:,.0f}, more than {label(fewer)}, which is {given[fewer]:,.0f}"
            )


@cache
def _relations(keys: tuple[str, ...]) -> tuple[list[tuple[str, ...]], list[tuple[str, ...]]]:
    """Columns of which one is a part of the other; and those with two parts and their overlap."""
    there = [index for index in reversed(range(16)) if INCLUSIVE[index] in keys]
    parts = [(fewer, more) for more in there for fewer in there if fewer != more and fewer & more == fewer]
    overlaps = [
        (base, first, second, first | second)
        for (base, first), (other, second) in itertools.combinations(parts, 2)
        if base == other == first & second and first | second in there
    ]
    return [_named(group) for group in parts], [_named(group) for group in overlaps]


def _named(indices: Iterable[int]) -> tuple[str, ...]:
    return tuple(INCLUSIVE[index] for index in indices)


def _contradiction(found: str) -> ValueError:
    return ValueError(
        f"the counts contradict each other: {found}. "
        "Each column must count every pulse in which its detectors clicked, whatever the others did"
    )
