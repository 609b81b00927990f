"""`pairscope scan`."""

from pathlib import Path
from typing import Annotated

import typer

from pairscope.commands.lab_book import report_draft
from pairscope.commands.options import Columns, DataDir, Force, Json, Original, RowS, WindowPs, joined


def scan(
    tables: Annotated[
        list[Path] | None, typer.Argument(metavar="[TABLE]...", help="Counts, with a column for the power.")
    ] = None,
    runs: Annotated[
        str | None, typer.Option("--runs", metavar="RUNS", help="Stored runs instead, such as 3-8 or 3,5,7.")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The column or parameter with the power. Default: by its name."),
    ] = None,
    power_uncertainty: Annotated[
        float, typer.Option(metavar="X", help="Of each power, relative. With 0 the powers are exact.")
    ] = 0.01,
    columns: Columns = None,
    row_s: RowS = None,
    pump_rate_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The laser's rate, for a table with no pulses.")
    ] = None,
    window_ps: WindowPs = None,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", metavar="FILE", help="Settings file, for the pump's rate or the store."
        ),
    ] = None,
    data_dir: DataDir = None,
    original: Original = False,
    report: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Also write a page with the plots, for the lab book.")
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Fit a power scan: efficiencies, purity, background and crosstalk, with no calibration."""
    from pairscope.analysis.scans import scan as fit_power_scan

    with report_draft(report, force) as draft:
        result = fit_power_scan(
            tables or None,
            config,
            runs=runs,
            data_dir=data_dir,
            original=original,
            by=by,
            power_uncertainty=power_uncertainty,
            columns=joined(columns),
            row_s=row_s,
            window_ps=window_ps,
            pump_rate_hz=pump_rate_hz,
        )
        if draft:
            from pairscope.server.scan_report import scan_report_html

            title = f"Power scan: {', '.join(table.name for table in tables) if tables else f'runs {runs}'}"
            draft.write_text(scan_report_html(title, result), encoding="utf-8", errors="replace")
    print(result.model_dump_json() if json else result)
