"""`runs`, `export` and `report`. They read the store itself, whether the service is running or not."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pairscope.commands.options import Config, DataDir, Force, Json
from pairscope.commands.stages import settings_with_flags
from pairscope_core.errors import InputError, UnavailableError
from pairscope_core.outputs import writing

if TYPE_CHECKING:
    from pairscope_core.records.run import Run
    from pairscope_core.wire.questions import Desk

RunId = Annotated[int, typer.Argument(metavar="RUN", min=1, max=2**63 - 1, help="The run's number.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: run-N.* here.")]


@contextmanager
def _store(config: Path | None, data_dir: Path | None, estimating: bool = False) -> Iterator["Desk"]:
    from acquisition.store.reader import StoreReader

    with closing(StoreReader(settings_with_flags(config, data_dir).store.data_dir)) as reader:
        desk = reader.desk()
        if estimating:
            from estimator.answers import Answers

            Answers(desk).add_to(desk)
        try:
            yield desk
        except UnavailableError as error:  # nothing will change by waiting
            raise InputError(str(error)) from None


@contextmanager
def _writing(path: Path, force: bool) -> Iterator[Path]:
    with writing(path, force, cannot="Cannot write {}") as draft:
        yield draft
    print(f"Wrote {path}.", file=sys.stderr)


def runs(
    run: Annotated[int | None, typer.Argument(metavar="[RUN]", help="Estimate this run instead.")] = None,
    from_s: Annotated[float | None, typer.Option(help="Only from this many seconds into the run.")] = None,
    to_s: Annotated[float | None, typer.Option(help="Only up to this many seconds into the run.")] = None,
    method: Annotated[str, typer.Option(help="ml, ml-tail, raw or noise-corrected.")] = "ml",
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use this settings file's calibration, not the stored one."),
    ] = None,
    config: Config = None,
    data_dir: DataDir = None,
    as_json: Json = False,
) -> None:
    """List the stored runs, or estimate one."""
    from pairscope_core.records.base import checked
    from pairscope_core.records.queries import EstimateQuery
    from pairscope_core.settings import load_settings
    from pairscope_core.wire.questions import ESTIMATE

    if run is None:
        if (from_s, to_s, calibration, method) != (None, None, None, "ml"):
            raise InputError("--from-s, --to-s, --method and --calibration need a RUN to estimate.")
        with _store(config, data_dir) as desk:
            return _list_runs(desk, as_json)
    corrected = load_settings(calibration) if calibration else None
    values = corrected.to_calibration() if corrected else None
    query = checked(EstimateQuery, run=run, from_s=from_s, to_s=to_s, method=method, calibration=values)
    with _store(config, data_dir, estimating=True) as desk:
        result = desk.ask(ESTIMATE, query)
    if corrected:
        result = result.warned_first(corrected.paper_calibration_notices())
    print(result.model_dump_json() if as_json else result)


def _list_runs(desk: "Desk", as_json: bool) -> None:
    from pairscope_core.display import aligned
    from pairscope_core.records.queries import MOST_RUNS, RunsQuery
    from pairscope_core.records.run import RunPage
    from pairscope_core.wire.questions import RUNS

    found: list[Run] = []
    while page := desk.ask(RUNS, RunsQuery(before=found[-1].id if found else None, limit=MOST_RUNS)).runs:
        found += page
    if as_json:
        return print(RunPage(runs=found).model_dump_json())
    rows = [
        (
            str(run.id),
            f"{run.started:%Y-%m-%d %H:%M:%S}",
            f"{run.duration_s:,.0f}",
            f"SIMULATED ({run.device})" if run.simulated else run.device,
            "".join(letter if letter.isprintable() else " " for letter in run.label),
        )
        for run in reversed(found)
    ]
    print(aligned([("run", "started (UTC)", "seconds", "device", "label"), *rows]))


def export(
    run: RunId,
    output: Output = None,
    format: Annotated[
        Literal["csv", "netcdf"] | None, typer.Option(help="Default: by the name; else csv.")
    ] = None,
    force: Force = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Write a run's frames and calibration as CSV or NetCDF."""
    from pairscope_core.export import SUFFIXES, csv_chunks, file_name, write_netcdf
    from pairscope_core.records.queries import RunQuery
    from pairscope_core.wire.questions import RUN, frames_of

    format = format or ("netcdf" if output and output.suffix.lower() in (".nc", ".nc4", ".netcdf") else "csv")
    with _store(config, data_dir) as desk:
        chosen = desk.ask(RUN, RunQuery(run=run))
        with _writing(output or Path(file_name(chosen, SUFFIXES[format])), force) as path:
            if format == "netcdf":
                with path.open("w+b", buffering=0) as file:
                    write_netcdf(file, chosen, frames_of(desk, chosen))
            else:
                with path.open("wb") as text:
                    text.writelines(csv_chunks(chosen, frames_of(desk, chosen)))


def report(
    run: RunId, output: Output = None, force: Force = False, config: Config = None, data_dir: DataDir = None
) -> None:
    """Write one self-contained page about a run, for the lab book."""
    from pairscope_core.export import file_name
    from pairscope_core.records.queries import RunQuery
    from pairscope_core.wire.questions import RUN
    from server.report import report_html

    with _store(config, data_dir, estimating=True) as desk:
        chosen = desk.ask(RUN, RunQuery(run=run))
        with _writing(output or Path(file_name(chosen, ".html")), force) as path:
            path.write_text(report_html(desk, desk, run), encoding="utf-8")
