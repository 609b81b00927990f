"""The `pairscope` command."""

from typing import Annotated

import typer

from pairscope.commands import adjust, analyze, copies, init, predict, setup, simulate, stages, stored, study
from pairscope.exits import reporting_errors
from pairscope_core import __version__

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pairscope {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Photon-number distribution, g2 and heralding efficiency of a photon-pair source."""


for command in (
    stages.run,
    setup.setup,
    init.init,
    adjust.align,
    adjust.noise,
    analyze.analyze,
    stored.runs,
    stored.export,
    stored.report,
    copies.backup,
    copies.salvage,
    simulate.simulate,
    predict.predict,
    study.study,
    stages.acquire,
    stages.worker,
    stages.serve,
    stages.keys,
):
    app.command()(command)


def main() -> None:
    with reporting_errors():
        app(prog_name="pairscope")
