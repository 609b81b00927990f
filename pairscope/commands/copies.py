"""`backup` and `salvage`."""

from pathlib import Path
from typing import Annotated

import typer

from pairscope.commands.options import Config, DataDir
from pairscope.commands.stages import settings_with_flags
from pairscope_core.errors import InputError
from pairscope_core.outputs import writing


def backup(
    file: Annotated[Path, typer.Argument(help="The copy to write, such as monday.sqlite.")],
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Copy the whole store into one new file, also while it is being written."""
    from pairscope.acquisition.store.salvage import back_up
    from pairscope.store import Store, tell

    if file.suffix != ".sqlite":
        raise InputError(f"A backup's name must end in .sqlite, and {file} does not.")
    place = settings_with_flags(config, data_dir).store.data_dir
    with writing(file, force=False) as draft:
        back_up(place, draft)
    for notice in Store(place).fork_notices():
        tell(notice.as_line())
    print(f"Wrote {file}. `--data-dir {file}` opens it.")


def salvage(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="For the new store.")],
    config: Config = None,
    data_dir: DataDir = None,
) -> None:
    """Save all that a damaged store still holds into a new one. The damaged file is left as it is."""
    from pairscope.acquisition.store.salvage import salvage as copy_readable

    saved = copy_readable(settings_with_flags(config, data_dir).store.data_dir, output)
    print(f"Saved {saved.frames:,} frames of {saved.runs:,} runs into {output}; use it with --data-dir.")
    if saved.lost_frames:
        print(f"{saved.lost_frames:,} frames or more could not be read. The others are numbered anew.")
    if saved.lost_amendments:
        print("Some amendments could not be read. Check each run's calibration and what it leaves out.")
    for run in saved.guessed_runs:
        print(f"The settings of run {run} were lost, and it has those of its neighbour. Check them.")
