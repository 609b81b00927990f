"""`pairscope analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from pairscope.commands.options import Continuous, Idler, Json, PumpRate, Signal
from pairscope.commands.progress import progress_bar


def analyze(
    file: Annotated[Path, typer.Argument(help="PTU, .ttbin, .npz or CSV tags, or a CSV table of counts.")],
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="Settings file. Default: found in the tags."),
    ] = None,
    method: Annotated[str, typer.Option(metavar="M", help="ml, ml-tail, raw or noise-corrected.")] = "ml",
    bootstrap: Annotated[int, typer.Option(metavar="N", help="Add the paper's bootstrap, of N samples.")] = 0,
    seed: Annotated[int | None, typer.Option(help="Makes the bootstrap repeatable.")] = None,
    signal: Signal = None,
    idler: Idler = None,
    pump_rate_hz: PumpRate = None,
    continuous: Continuous = False,
    json: Json = False,
) -> None:
    """Estimate P, g2 and η_H from time tags or a table of counts."""
    from pairscope import analysis
    from pairscope_core.settings import load_settings

    with progress_bar(f"Reading {file.name}") as show:
        result = analysis.analyze(
            file,
            load_settings(config) if config else None,
            method=method,  # type: ignore[arg-type]
            bootstrap=bootstrap,
            seed=seed,
            on_progress=show,
            signal=signal,
            idler=idler,
            pump_rate_hz=pump_rate_hz,
            continuous=continuous,
        )
    print(result.model_dump_json() if json else result)
