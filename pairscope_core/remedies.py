"""A warning's remedy may be a command or a setting. Whoever knows the files makes that work as typed."""

import re
from pathlib import Path

from pairscope_core.records.notice import Notice


def quoted(path: Path) -> str:
    """For a shell of Windows or Unix."""
    return str(path) if re.fullmatch(r"[\w@+=:,./\\~-]+", str(path)) else f'"{path}"'


def spelled_out(notice: Notice, settings: Path | None, recording: Path | None = None) -> Notice:
    """Without a `recording`, it is of the device that the `settings` name."""
    source = f" {quoted(recording)}" if recording else ""
    setup = f"`pairscope setup{source} --output lab.toml`"
    if notice.remedy == "setting" and recording and not settings:
        advice = f"{setup} writes a settings file to edit; then analyse with --config lab.toml."
    elif notice.remedy != "align":
        return notice
    elif settings:
        when = "" if recording else " with pairscope stopped"
        advice = f"Run `pairscope align{source} --config {quoted(settings)} --write`{when}."
    elif recording:
        advice = f"Run {setup}, and analyse with --config lab.toml."
    else:
        advice = "Run `pairscope align`."
    return notice.reworded(f"{notice.message} {advice}")
