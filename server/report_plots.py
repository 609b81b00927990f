"""The report's plots, as SVG that reads in black and white."""

import io
import threading
import warnings

import numpy as np
from matplotlib.figure import Figure

from pairscope_core.records.estimate import Estimate
from pairscope_core.records.history import HistoryRow
from pairscope_core.records.scan import Scan
from pairscope_core.records.scan_plot import shown
from pairscope_core.records.timing import Delays
from pairscope_core.results import MOST_PANELS, PANELS

LOOKS = (("signal", "#0a5aa6", "-"), ("idler", "#9a5200", ":"))

_drawing = threading.Lock()  # matplotlib shares its fonts between figures


def _svg(figure: Figure) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + text.getvalue().partition("<svg")[2]


def trends_svg(rows: list[HistoryRow], possible: list[str]) -> str:
    """The first panels that the lab can fill."""
    panels = [(title, names) for title, names in PANELS.items() if set(names) & set(possible)][:MOST_PANELS]
    lines = (len(panels) + 1) // 2
    unit, seconds = ("h", 3600) if rows[-1].elapsed_s > 7200 else ("s", 1)
    time = [(row.elapsed_s - row.duration_s / 2) / seconds for row in rows]
    with _drawing:
        figure = Figure(figsize=(10, 0.6 + 2 * lines), layout="constrained")
        for place, (title, names) in enumerate(panels, start=1):
            axes = figure.add_subplot(lines, min(len(panels), 2), place)
            for name, (arm, colour, line) in zip(names, LOOKS, strict=False):
                value, sigma = (
                    np.array([getattr(row, key) for row in rows], float) for key in (name, f"{name}_sigma")
                )
                axes.plot(time, value, line, color=colour, label=arm, marker="." if len(rows) < 20 else "")
                axes.fill_between(time, value - sigma, value + sigma, color=colour, alpha=0.15, linewidth=0)
            axes.set_ylabel(title)
        if of_arms := [axes.lines for axes in figure.axes if len(axes.lines) == len(LOOKS)]:
            figure.legend(handles=list(of_arms[0]), frameon=False, ncols=2, loc="outside upper right")
        figure.supxlabel(f"time in run ({unit}); bands are ±1σ from counting", size="medium")
        return _svg(figure)


def residuals_svg(estimate: Estimate) -> str:
    fit = estimate.fit
    if not fit.residuals or fit.p_value is None:
        return ""
    with _drawing:
        figure = Figure(figsize=(10, 2.1), layout="constrained")
        axes = figure.subplots()
        axes.axhspan(-2, 2, color="0.93")
        axes.bar(list(fit.residuals), list(fit.residuals.values()), width=0.5, color="0.25")
        axes.set_ylabel("residual (σ)")
        verdict = f"deviance {fit.deviance:.1f} on {fit.dof} degrees of freedom, p = {fit.p_value:.2g}"
        axes.set_title(verdict, loc="right", size="medium")
        axes.tick_params(axis="x", labelsize=8.5)
        return _svg(figure)


def delays_svg(delays: Delays | None) -> str:
    if not (delays and delays.pairs):
        return ""
    with _drawing:
        figure = Figure(figsize=(10, 2.8), layout="constrained")
        delays.plot(figure.subplots(1, len(delays.pairs), squeeze=False))
        return _svg(figure)


def scan_svg(scan: Scan) -> str:
    count = len(shown(scan.fit.curves))
    if not count:
        return ""
    lines = (count + 1) // 2
    with _drawing, warnings.catch_warnings(action="ignore"):  # the power's name may hold letters of any font
        figure = Figure(figsize=(10, 3.2 * lines), layout="constrained")
        scan.plot([figure.add_subplot(lines, min(count, 2), place + 1) for place in range(count)])
        return _svg(figure)
