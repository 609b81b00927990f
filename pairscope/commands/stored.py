"""`runs`, `export` and `report`. They read the store itself, whether the service is running or not."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pairscope.commands.options import Config, DataDir, Force, Json
from pairscope.commands.stages import settings_with_flags
from pairscope_core.errors import InputError
from pairscope_core.outputs import check_ending, writing

if TYPE_CHECKING:
    from pairscope.store import Store
    from pairscope_core.records.lists import Runs

RunNames = Annotated[
    list[str], typer.Argument(metavar="RUN...", help="Numbers, ranges such as 3-8, or latest.")
]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: run-N.* here.")]
FromS = Annotated[float | None, typer.Option(help="Only from this many seconds into the run.")]
ToS = Annotated[float | None, typer.Option(help="Only up to this many seconds into the run.")]
NETCDF_ENDINGS = (".nc", ".nc4", ".netcdf", ".h5", ".hdf5")


def store_of(config: Path | None, data_dir: Path | None) -> "Store":
    from pairscope.store import Store

    return Store(settings_with_flags(config, data_dir).store.data_dir)


@contextmanager
def _writing(path: Path, force: bool) -> Iterator[Path]:
    with writing(path, force, cannot="Cannot write {}") as draft:
        yield draft
    print(f"Wrote {path}.", file=sys.stderr)


def runs(
    run: Annotated[str | None, typer.Argument(metavar="[RUN]", help="Estimate this run, or latest.")] = None,
    from_s: FromS = None,
    to_s: ToS = None,
    method: Annotated[str, typer.Option(help="ml, ml-tail, raw or noise-corrected.")] = "ml",
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use this settings file's calibration, not the stored one."),
    ] = None,
    config: Config = None,
    data_dir: DataDir = None,
    as_json: Json = False,
) -> None:
    """List the stored runs with their main results, or estimate one."""
    store = store_of(config, data_dir)
    if run is None:
        if (from_s, to_s, calibration, method) != (None, None, None, "ml"):
            raise InputError("--from-s, --to-s, --method and --calibration need a RUN to estimate.")
        return _list_runs(store.runs(), as_json)
    result = store.run_estimate(run, from_s=from_s, to_s=to_s, method=method, calibration=calibration)  # type: ignore[arg-type]
    print(result.model_dump_json() if as_json else result)


def _list_runs(found: "Runs", as_json: bool) -> None:
    from pairscope_core.display import UNKNOWN, aligned, printable, with_sigma
    from pairscope_core.results import MAIN_RESULTS, MOST_COLUMNS

    results = {
        run.id: {
            name: one for name, one in (estimate.metrics | estimate.figures).items() if one.value is not None
        }
        for run in found
        if (estimate := found.estimate_of(run))
    }
    if as_json:
        listed = [
            run.model_dump(mode="json")
            | {
                "results": {
                    name: {"value": x.value, "sigma": x.sigma} for name, x in results.get(run.id, {}).items()
                }
            }
            for run in found
        ]
        return print(json.dumps({"runs": listed}, ensure_ascii=False))
    shown = [name for name in MAIN_RESULTS if any(name in known for known in results.values())][:MOST_COLUMNS]
    rows = [
        (
            str(run.id),
            f"{run.started:%Y-%m-%d %H:%M:%S}",
            f"{run.measured_s or run.duration_s:,.0f}",
            f"SIMULATED ({run.device})" if run.simulated else run.device,
            printable("  ".join(filter(None, (run.label, run.parameters_text)))),
            *(
                with_sigma(x.value or 0, x.sigma) if (x := results.get(run.id, {}).get(name)) else UNKNOWN
                for name in shown
            ),
        )
        for run in reversed(found)
    ]
    print(aligned([("run", "started (UTC)", "seconds", "device", "label", *shown), *rows]))


def export(
    wanted: RunNames,
    output: Output = None,
    format: Annotated[
        Literal["csv", "netcdf"] | None, typer.Option(help="Default: by the name; else csv.")
    ] = None,
    from_s: FromS = None,
    to_s: ToS = None,
    force: Force = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Write runs' frames and calibration as CSV or NetCDF."""
    from pairscope_core.export import SUFFIXES, csv_chunks, file_name
    from pairscope_core.netcdf import write_netcdf
    from pairscope_core.records.base import checked
    from pairscope_core.records.queries import TimeRange
    from pairscope_core.wire.questions import frames_of, part_of

    format = format or ("netcdf" if output and output.suffix.lower() in NETCDF_ENDINGS else "csv")
    if output and format == "netcdf":
        check_ending(output, NETCDF_ENDINGS, "NetCDF")
    elif output:
        check_ending(output, (".csv", ".txt"), "CSV", "A spreadsheet opens that as it is; .nc gives NetCDF.")
    store = store_of(config, data_dir)
    part = checked(TimeRange, from_s=from_s, to_s=to_s)
    chosen = store.select(wanted)
    if format == "netcdf" and output and len(chosen) > 1:
        raise InputError(
            "A NetCDF file holds one run. Leave out --output, and each run gets a file of its own."
        )
    with store.answerer() as answerer:
        parts = [part_of(answerer, run, part) for run in chosen]
        if format == "csv":
            chunks = csv_chunks([(run, frames_of(answerer, run)) for run in parts])
            with _writing(output or Path(file_name(parts, ".csv")), force) as path, path.open("wb") as text:
                return text.writelines(chunks)
        for run in parts:
            name = output or Path(file_name([run], SUFFIXES[format]))
            with _writing(name, force) as path, path.open("w+b", buffering=0) as file:
                write_netcdf(file, run, frames_of(answerer, run))


def report(
    wanted: RunNames,
    output: Output = None,
    from_s: FromS = None,
    to_s: ToS = None,
    force: Force = False,
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Write one self-contained page about one run or several, for the lab book."""
    from pairscope.server.report import report_html
    from pairscope_core.export import file_name
    from pairscope_core.outputs import check_report_ending
    from pairscope_core.records.base import checked
    from pairscope_core.records.queries import TimeRange

    if output:
        check_report_ending(output)
    store = store_of(config, data_dir)
    part = checked(TimeRange, from_s=from_s, to_s=to_s)
    chosen = store.select(wanted)
    with (
        store.answerer(estimating=True) as answerer,
        _writing(output or Path(file_name(chosen, ".html")), force) as path,
    ):
        path.write_text(report_html(answerer, answerer, [run.id for run in chosen], part), encoding="utf-8")
