"""`amend` and `merge`: the two commands that add to the record."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairscope.commands.options import Config, DataDir, Json, RunNames
from pairscope.commands.stages import settings_with_flags
from pairscope_core.errors import InputError, PairscopeError
from pairscope_core.wording import in_ranges, plural

if TYPE_CHECKING:
    from pairscope.store import Store
    from pairscope_core.records.run import Run


def amend(
    wanted: RunNames,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="A new label.")] = None,
    notes: Annotated[str | None, typer.Option(metavar="TEXT", help="New notes, in place of the old.")] = None,
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A number or text. NAME= removes it. May be repeated."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A settings file. Only the keys that it holds change.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM:TO", help="Seconds of the run to leave out. Needs --reason. May be repeated."
        ),
    ] = None,
    hide: Annotated[
        bool | None, typer.Option("--hide/--show", help="Take the run out of the lists, or put it back.")
    ] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why. It is kept with the run.")] = None,
    undo: Annotated[
        bool, typer.Option("--undo", help="Reverse the newest amendment that still stands.")
    ] = False,
    config: Config = None,
    data_dir: DataDir = None,
    as_json: Json = False,
) -> None:
    """Correct what is said about runs. Their counts never change, and each change can be undone."""
    from pairscope.store import Store
    from pairscope_core.display import printable
    from pairscope_core.records.labels import typed_parameter
    from pairscope_core.records.run import RunPage

    store = Store(settings_with_flags(config, data_dir).store.data_dir)
    stretches = [_stretch(typed) for typed in exclude or ()]
    runs = store.amend_each(
        wanted,
        label=label,
        notes=notes,
        parameters=dict(map(typed_parameter, parameter or ())),
        calibration=calibration,
        exclude=stretches,
        hidden=hide,
        reason=reason,
        undo=undo,
    )
    for stretch in stretches:
        _tell_if_empty(store, runs, *stretch)
    if as_json:
        return print(RunPage(runs=runs).model_dump_json())
    alike: dict[str, list[int]] = {}
    for run in runs:
        alike.setdefault(run.amendments[-1].in_words(), []).append(run.id)
    for words, numbers in alike.items():
        print(f"{plural('Run', len(numbers))} {in_ranges(numbers)}: {words}.")
    for notice in runs[0].warnings:
        print(printable(notice.as_line()), file=sys.stderr)


def _tell_if_empty(store: "Store", runs: list["Run"], from_s: float, to_s: float) -> None:
    """It is kept all the same, since a run may still grow."""
    from pairscope_core.records.queries import PartQuery
    from pairscope_core.wire.questions import TOTALS

    empty = []
    with store.answerer() as archive:
        for run in runs:
            try:
                archive.ask(TOTALS, PartQuery(run=run.id, from_s=from_s, to_s=to_s))
            except PairscopeError:
                empty.append(run.id)
    if empty:
        print(
            f"No frame of {plural('run', len(empty))} {in_ranges(empty)} has its middle between "
            f"{from_s:g} and {to_s:g} s, so that leaves nothing out.",
            file=sys.stderr,
        )


def _stretch(typed: str) -> tuple[float, float]:
    try:
        from_s, to_s = map(float, typed.split(":"))
    except ValueError:
        raise InputError(
            f"--exclude is {typed!r:.40}. Give seconds of the run as FROM:TO, such as 120:125."
        ) from None
    return from_s, to_s


def merge(
    file: Annotated[Path, typer.Argument(help="The other store, such as rescued-….sqlite.")],
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Take in the frames and amendments that only another store holds. No frame that is there changes."""
    from pairscope.acquisition.store.changing import merge_file
    from pairscope.store import tell

    merged = merge_file(settings_with_flags(config, data_dir).store.data_dir, file, tell)
    for one in merged:
        theirs = f"Run {one.theirs} of {file.name}"
        if one.new_run:
            print(f"{theirs}: {one.frames:,} {plural('frame', one.frames)} became run {one.new_run}.")
        if one.new_run and one.same_start:
            pieces = in_ranges([*one.same_start, one.new_run]).replace(" ", "")
            print(f"  It began as run {one.same_start[0]}. For all of it: `pairscope runs {pieces} --pool`.")
        if one.amendments:
            print(f"{theirs}: took in {one.amendments:,} {plural('amendment', one.amendments)}.")
    print(f"The store now holds all that {file.name} does." if merged else f"{file.name} holds nothing new.")
