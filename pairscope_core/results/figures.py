"""The figures: what the detectors saw. They need no efficiency.

Each says which counts it reads, and has a formula of them. The same record serves a pulsed pump, a continuous
one, a table with columns missing, and a power scan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from pairscope_core import formulas
from pairscope_core.formulas import Coincidences, Number
from pairscope_core.patterns import ARMS, OTHER_ARM, coincidence_of
from pairscope_core.results.definition import Definition


@dataclass(frozen=True)
class OneCount:
    """The pulses with a click on each of these sides. The formula gets them as `both`."""

    sides: tuple[str, ...]


@dataclass(frozen=True)
class TwoSides:
    """How often each of two sides clicks, and how often both do."""

    first: str
    second: str
    needs: Literal["heralds", "singles", "accidentals", "side peaks"]
    """The least that must be known beside the coincidences. The heralds are the second side's singles."""

    @property
    def sides(self) -> tuple[str, ...]:
        return self.first, self.second

    @property
    def kind(self) -> str:
        """Its key in `COINCIDENCES`, which names its side peaks and its windows."""
        return coincidence_of(*self.sides)


@dataclass(frozen=True)
class Heralded:
    """The same for an arm's two detectors, of only the pulses in which the other arm clicks."""

    arm: str

    @property
    def sides(self) -> tuple[str, ...]:
        return *ARMS[self.arm], OTHER_ARM[self.arm]


@dataclass(frozen=True, kw_only=True)
class FigureDefinition(Definition):
    reads: OneCount | TwoSides | Heralded
    """All of its sides must be wired."""
    formula: Callable[[Coincidences], Number]
    per_second: bool = False
    """The formula gives it per pulse, and the pump's rate makes hertz of that."""
    scale: Literal["linear", "cube root", "reciprocal"] = "linear"
    """The one on which its errors are about the same either way. Its interval is worked out there."""
    limits: tuple[float, float] = (0.0, math.inf)
    """Of its interval, on that scale."""


FIGURE_DEFINITIONS = (
    FigureDefinition(
        name="singles_s_hz",
        label="singles (Hz)",
        meaning="signal clicks per second",
        source="S_s in the paper's section 2.5.2",
        reads=OneCount(("signal",)),
        formula=formulas.per_pulse,
        per_second=True,
        limits=(0.0, 1.0),
    ),
    FigureDefinition(
        name="singles_i_hz",
        label="singles (Hz)",
        meaning="idler clicks per second",
        source="S_i in the paper's section 2.5.2",
        reads=OneCount(("idler",)),
        formula=formulas.per_pulse,
        per_second=True,
        limits=(0.0, 1.0),
    ),
    FigureDefinition(
        name="coincidences_hz",
        label="coincidences (Hz)",
        meaning="coincidences per second",
        source="C_si in the paper's section 2.5.2",
        reads=OneCount(("signal", "idler")),
        formula=formulas.per_pulse,
        per_second=True,
        limits=(0.0, 1.0),
    ),
    FigureDefinition(
        name="car",
        label="CAR",
        meaning="coincidences over accidentals",
        source="the usual definition; some papers take the accidentals off first, which gives 1 less",
        reads=TwoSides("signal", "idler", needs="accidentals"),
        formula=formulas.over_accidentals,
        scale="cube root",
    ),
    FigureDefinition(
        name="klyshko_s",
        label="Klyshko efficiency",
        meaning="Klyshko efficiency, detectors included, signal",
        source="η_h in eq.etas, with the accidentals taken off",
        reads=TwoSides("signal", "idler", needs="heralds"),
        formula=formulas.klyshko,
        limits=(-math.inf, 1.0),
    ),
    FigureDefinition(
        name="klyshko_i",
        label="Klyshko efficiency",
        meaning="Klyshko efficiency, detectors included, idler",
        source="η_h in eq.etai, with the accidentals taken off",
        reads=TwoSides("idler", "signal", needs="heralds"),
        formula=formulas.klyshko,
        limits=(-math.inf, 1.0),
    ),
    FigureDefinition(
        name="pair_rate_hz",
        label="pair rate (Hz)",
        meaning="pairs per second, before loss",
        source="an arm's singles over its Klyshko efficiency",
        reads=TwoSides("signal", "idler", needs="singles"),
        formula=formulas.pairs_per_pulse,
        per_second=True,
        scale="reciprocal",
    ),
    FigureDefinition(
        name="alpha_s",
        label="α",
        meaning="heralded g2 from clicks, signal",
        source="g2hapABC",
        reads=Heralded("signal"),
        formula=formulas.over_accidentals,
        scale="cube root",
    ),
    FigureDefinition(
        name="alpha_i",
        label="α",
        meaning="heralded g2 from clicks, idler",
        source="g2hapABC",
        reads=Heralded("idler"),
        formula=formulas.over_accidentals,
        scale="cube root",
    ),
    FigureDefinition(
        name="g2_side_s",
        label="g2_side",
        meaning="g2 from side peaks, signal",
        source="g2CSS, with the side peaks in place of the singles",
        reads=TwoSides("D1", "D2", needs="side peaks"),
        formula=formulas.over_accidentals,
        scale="cube root",
    ),
    FigureDefinition(
        name="g2_side_i",
        label="g2_side",
        meaning="g2 from side peaks, idler",
        source="g2CSS, with the side peaks in place of the singles",
        reads=TwoSides("D3", "D4", needs="side peaks"),
        formula=formulas.over_accidentals,
        scale="cube root",
    ),
)
