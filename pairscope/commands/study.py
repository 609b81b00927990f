"""`pairscope study`."""

import importlib
import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pairscope.commands.options import Config, Force, Json


class Name(StrEnum):
    """Each is a module of `pairscope.studies`."""

    eml = "eml"
    accuracy = "accuracy"
    noise = "noise"
    bootstrap = "bootstrap"


def study(
    name: Annotated[Name, typer.Argument(metavar="NAME", help="eml, accuracy, noise or bootstrap.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where NAME.csv and NAME.png go.")] = Path(
        "studies"
    ),
    repeats: Annotated[int, typer.Option(min=2, max=100_000, metavar="N", help="Trials per point.")] = 100,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N", help="Else simulator.seed, or 0.")] = None,
    force: Force = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Repeat one of the paper's simulation studies.

    eml: EML against ML, with one and two detectors. accuracy: ML-2+2D over p_g, pulses, efficiency and
    attenuators. noise: g2 and g2_h against noise, by three methods. bootstrap: error against time for the
    six presets, which alone uses the settings' detectors and pump rate.
    """
    from pairscope.studies.running import run, summary_text
    from pairscope_core.settings import load_settings

    settings = load_settings(config)
    seed = (settings.simulator.seed or 0) if seed is None else seed
    table = out / f"{name}.csv"
    figure = out / f"{name}.png"
    summary = run(
        importlib.import_module(f"pairscope.studies.{name}").STUDY,
        settings,
        repeats,
        seed,
        table,
        figure,
        force,
    )
    if as_json:
        files = {"csv": str(table), "figure": str(figure)}
        print(json.dumps({"study": name, "repeats": repeats, "seed": seed, **files, "summary": summary}))
    else:
        print(f"{summary_text(summary)}\n\nWrote {table} and {figure}: {repeats} repeats, seed {seed}.")
