"""`pairscope init`."""

from pathlib import Path
from typing import Annotated

import typer

from pairscope_core.errors import InputError

DEFAULT_FILE = Path("pairscope.toml")


def init(
    file: Annotated[
        Path | None, typer.Argument(help=f"The file to write; {DEFAULT_FILE} if left out.")
    ] = None,
    config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help="The same.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")] = False,
) -> None:
    """Write a commented settings file."""
    from pairscope_core.settings.compose import write_new

    if file and config and file != config:
        raise InputError(f"Two files are named, {file} and {config}. Give one.")
    target = file or config or DEFAULT_FILE
    template = Path(__file__).with_name("template.toml").read_text(encoding="utf-8")
    write_new(target, template, force)
    print(f"Wrote {target}. Try it with: pairscope run --config {target}")
