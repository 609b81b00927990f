"""What the studies share: their form, drawing counts, and running one."""

import csv
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.progress import track

from pairscope.estimator.detection import Floats
from pairscope_core.display import UNKNOWN, aligned
from pairscope_core.errors import InputError
from pairscope_core.outputs import writing
from pairscope_core.settings import Settings

Row = dict[str, Any]
"""One line of a table. None stands for a number that the trials do not determine."""


@dataclass(frozen=True)
class Trials:
    settings: Settings
    repeats: int
    rng: np.random.Generator

    def counts(self, pulses: float, w: Floats) -> Floats:
        """Counts [repeat, ..., outcome] from probabilities of that shape, or the same for every repeat."""
        # numpy gives the last outcome whatever rounding leaves over, so that must be the one without clicks.
        chances = np.broadcast_to(w, (self.repeats, *w.shape[1:]))[..., ::-1]
        return self.rng.multinomial(round(pulses), chances)[..., ::-1].astype(float)


@dataclass(frozen=True)
class Study:
    points: Sequence[tuple[Any, ...]]
    measure: Callable[..., Iterable[Row]]
    """Takes the `Trials` and the values of one point."""
    summarise: Callable[[list[Row]], list[Row]]
    draw: Callable[[list[Row]], Figure]


def spread(name: str, values: Floats) -> Row:
    """Mean and standard deviation, unless over 5 % of the trials give no value."""
    found = values[np.isfinite(values)]
    if len(found) < max(0.95 * len(values), 2):
        return {name: None, f"{name}_sigma": None}
    return {name: float(found.mean()), f"{name}_sigma": float(found.std(ddof=1))}


def where(rows: list[Row], **cells: Any) -> list[Row]:
    return [row for row in rows if cells.items() <= row.items()]


def column(rows: list[Row], name: str) -> Floats:
    return np.array([math.nan if row[name] is None else row[name] for row in rows], float)


def run(
    study: Study, settings: Settings, repeats: int, seed: int, table: Path, figure: Path, force: bool = False
) -> list[Row]:
    """Write every point to `table`, draw them in `figure`, and return the summary."""
    try:
        table.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{table.parent}: cannot write to this folder: {error.strerror}.") from None
    trials = Trials(settings, repeats, np.random.default_rng(seed))
    console = Console(stderr=True)
    points = track(study.points, table.stem, console=console, transient=True, disable=not console.is_terminal)
    with writing(table, force) as table_draft, writing(figure, force) as figure_draft:
        rows = [row for point in points for row in study.measure(trials, *point)]
        with table_draft.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        study.draw(rows).savefig(figure_draft, dpi=130, format="png")
    return study.summarise(rows)


def summary_text(rows: list[Row]) -> str:
    def cell(value: Any) -> str:
        return UNKNOWN if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)

    return aligned([tuple(rows[0]), *(tuple(map(cell, row.values())) for row in rows)])
