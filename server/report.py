"""A run as one self-contained page: no script, and nothing to fetch."""

import html
from collections.abc import Iterator, Sequence
from datetime import datetime

from pairscope_core import __version__
from pairscope_core.display import NOT_GIVEN, html_table, with_sigma
from pairscope_core.patterns import ARMS, DETECTORS
from pairscope_core.records.estimate import (
    Estimate,
    assumptions,
    budget_rows,
    figure_rows,
    metric_rows,
    photon_rows,
)
from pairscope_core.records.queries import EstimateQuery, HistoryQuery, RunQuery
from pairscope_core.records.run import Run
from pairscope_core.windows import SHIFTED_WINDOWS, SIDES, clicks_of
from pairscope_core.wire.questions import ESTIMATE, HISTORY, RUN, Asker

TREND_POINTS = 60
STYLE = """
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #141920; background: #fff;
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; }
h1 { margin-bottom: .2rem; font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { margin: 1.6rem 0 .3rem; font-size: 1.1rem; break-after: avoid; }
p { margin: .3rem 0; }
table { width: 100%; border-collapse: collapse; break-inside: avoid; }
th, td { padding: .2rem .9rem .2rem 0; border-bottom: 1px solid #d2d8e0;
  text-align: left; white-space: nowrap; }
th, .note { color: #535e6d; font-weight: 400; }
svg { width: 100%; height: auto; }
.scroll { overflow-x: auto; }
.notes { white-space: pre-wrap; overflow-wrap: anywhere; }
.simulated { padding: .5rem; border: 3px dashed; font-size: 1.2rem; font-weight: 700; text-align: center; }
.warning { padding-left: .7rem; border-left: 4px solid; }
@media print { body { margin: 0; font-size: 11px; } }
"""


def report_html(archive: Asker, estimator: Asker, number: int) -> str:
    from server.figures import residuals_svg, trends_svg  # matplotlib is large, and reports are rare

    run = archive.ask(RUN, RunQuery(run=number))
    # The run may still be growing, and all parts of the page must be of the same frames.
    estimate = estimator.ask(ESTIMATE, EstimateQuery(run=number, to_s=run.duration_s))
    rows = estimator.ask(HISTORY, HistoryQuery(run=number, to_s=run.duration_s, points=TREND_POINTS)).rows
    title = html.escape(f"Run {run.id}{': ' + run.label if run.label else ''}")
    parts = [
        f"<h1>{title}</h1>",
        _paragraph("SIMULATED: these numbers come from no real source", "simulated") if run.simulated else "",
        _paragraph(run.notes, "notes") if run.notes else "",
        _paragraph(_facts(run, estimate), "note"),
        *(_paragraph(f"Warning: {notice.message}", "warning") for notice in estimate.warnings),
        *_results(estimate),
        _section("Trends", trends_svg(rows, estimate.possible)),
        _section("Counts", _table(_counts(estimate, run)) + residuals_svg(estimate)),
        _section("Calibration and gates", _table(_detectors(run)) + _paragraph(_setup(run))),
        _paragraph(f"Counted by pairscope {run.version}; estimated by pairscope {__version__}.", "note"),
    ]
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{STYLE}</style></head><body>{''.join(parts)}</body></html>"
    )


def _results(estimate: Estimate) -> Iterator[str]:
    """Only the sections that this lab can fill."""
    if metrics := metric_rows(estimate):
        yield _section("Results", _table(metrics))
        yield _paragraph(
            "Maximum likelihood, ML-2⊕2D (S. M. Lee, arXiv:2309.04217), with the metrics in their exact "
            "forms. Each σ is a standard uncertainty; the interval is by profile likelihood, counting alone. "
            + " ".join(assumptions(estimate)),
            "note",
        )
    yield _section("Figures", _table(figure_rows(estimate)))
    accidentals = "the side peaks if every frame has them, and otherwise from the singles."
    if estimate.window_ps:
        accidentals = f"{SHIFTED_WINDOWS} shifted windows. {' '.join(assumptions(estimate))}"
    yield _paragraph(
        "These need no efficiency. They are what the detectors saw, background included. "
        f"Accidentals come from {accidentals}",
        "note",
    )
    if budget := budget_rows(estimate):
        yield _section("Uncertainty budget", _table(budget))
        yield _paragraph("These and the counting σ add in quadrature to σ total.", "note")
    if photons := photon_rows(estimate):
        yield _section("Photon-number distribution", _table(photons))


def _paragraph(text: str, kind: str = "plain") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>'


def _section(heading: str, content: str) -> str:
    return f"<h2>{heading}</h2>{content or _paragraph('Not determined.')}"


def _table(rows: Sequence[Sequence[str]]) -> str:
    return f'<div class="scroll">{html_table(rows)}</div>' if rows else ""


def _utc(time: datetime | None) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S}"


def _facts(run: Run, estimate: Estimate) -> str:
    rate = f" at {estimate.pump_rate_hz / 1e6:.5f} MHz" if estimate.pump_rate_hz else ""
    counted = f"{estimate.pulses:,} pulses{rate} were counted and {estimate.pulses_vetoed:,} vetoed."
    if estimate.window_ps:
        counted = f"The pump was continuous, and the coincidence window {estimate.window_ps:g} ps wide."
    return (
        f"{_utc(run.started)} to {_utc(estimate.time)} UTC, frames {estimate.first_seq} to "
        f"{estimate.last_seq}: {estimate.duration_s:,.1f} s, of which {estimate.lost_s:,.1f} s were lost. "
        f"{counted} Device: {run.device}."
    )


def _counts(estimate: Estimate, run: Run) -> list[list[str]]:
    if sums := estimate.windows:
        rows = [["between", "clicks of the first", "of the second", "coincidences", "accidentals"]]
        for name, sides in SIDES.items():
            if all(clicks := [clicks_of(sums, side) for side in sides]) or name == "arms":
                numbers = (f"{count:,}" for count in (*clicks, sums[f"window_{name}"]))
                rows.append(
                    [" and ".join(sides), *numbers, f"{sums[f'shifted_{name}'] / SHIFTED_WINDOWS:,.2f}"]
                )
        return rows
    letters = {name: "XO" if name in run.calibration.wired else "X" for name in DETECTORS}
    signal, idler = (
        [a + b for a in letters[first] for b in letters[second]] for first, second in ARMS.values()
    )
    return [
        ["D1 D2 \\ D3 D4", *idler],
        *([s, *(f"{estimate.counts[s + i]:,}" for i in idler)] for s in signal),
    ]


def _detectors(run: Run) -> list[list[str]]:
    known, gates = run.calibration, run.gates
    rows = [["detector", "channel", "delay (ps)", "efficiency", "noise per gate"]]
    for i, name in enumerate(DETECTORS):
        if name in known.wired:
            wiring = str(gates.channel[name]), f"{gates.delay_ps[name]:.10g}"
            noise = _given(known.noise[i] or None, known.noise_uncertainty[i])
            rows.append([name, *wiring, _given(known.efficiency[i], known.efficiency_uncertainty[i]), noise])
    return rows if gates.pulsed else [row[:3] for row in rows]


def _given(value: float | None, sigma: float) -> str:
    if value is None:
        return NOT_GIVEN
    return with_sigma(value, sigma) if sigma or not value else f"{value:g} (uncertainty {NOT_GIVEN})"


def _setup(run: Run) -> str:
    known, gates = run.calibration, run.gates
    if not gates.pulsed:
        return f"Window {gates.width_ps:g} ps. With a continuous pump, no figure uses a calibration."
    splitters = ", ".join(
        f"{arm} from the counts"
        if (share := known.transmittance[i]) is None or (known.uncalibrated and 0 < share < 1)
        else f"{arm} {_given(share, known.transmittance_uncertainty[i]) if 0 < share < 1 else 'no splitter'}"
        for i, (arm, names) in enumerate(ARMS.items())
        if any(name in gates.channel for name in names)
    )
    crosstalk = ", ".join(
        f"{arm} {_given(known.crosstalk[i], known.crosstalk_uncertainty[i])}"
        for i, (arm, names) in enumerate(ARMS.items())
        if all(name in gates.channel for name in names)
    )
    sync = f"channel {gates.sync_channel}, divider {gates.divider}{', filtered' if gates.filtered else ''}"
    if not gates.divider:
        sync = "none, the pulses were found in the clicks" if gates.recovered else "numbered by the recording"
    shared = f"The uncertainty that all efficiencies share is {NOT_GIVEN}. " if any(known.efficiency) else ""
    if known.shared_efficiency_uncertainty:
        whose = " (the paper's, assumed)" if "shared_efficiency_uncertainty" in known.assumed else ""
        size = f"{known.shared_efficiency_uncertainty:.1%}"
        shared = f"All efficiencies share a relative uncertainty of {size}{whose}. "
    return (
        f"Splitter transmittance: {splitters}. {f'Crosstalk per click: {crosstalk}. ' if crosstalk else ''}"
        f"{shared}Gate {gates.width_ps:g} ps, hold-off "
        f"{gates.hold_off_ps:,} ps. Sync: {sync}."
    )
