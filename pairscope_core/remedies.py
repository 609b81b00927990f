"""A warning names a bare command or a setting. Whoever knows the files involved makes that work as typed."""

import re
from pathlib import Path

from pairscope_core.records.notice import Notice

ALIGN = "`pairscope align`"
_NEEDS_SETTINGS = re.compile(r"\b[Ss]et [a-z]+\.[\w.]+|\[detectors\.D\d\]|[Ww]iden gate\.")


def quoted(path: Path) -> str:
    """For a shell of Windows or Unix."""
    return str(path) if re.fullmatch(r"[\w@+=:,./\\~-]+", str(path)) else f'"{path}"'


def spelled_out(notice: Notice, settings: Path | None, recording: Path | None = None) -> Notice:
    """Without a `recording`, it is of the device that the `settings` name."""
    message, source = notice.message, f" {quoted(recording)}" if recording else ""
    if settings:
        command = f"`pairscope align{source} --config {quoted(settings)} --write`"
        message = message.replace(ALIGN, command if recording else f"{command} with pairscope stopped")
    elif recording:
        setup = f"`pairscope setup{source} --output lab.toml`"
        if ALIGN in message:
            message = message.replace(ALIGN, f"{setup}, and analyse with --config lab.toml")
        elif _NEEDS_SETTINGS.search(message):
            message += f" {setup} writes a settings file to edit; then analyse with --config lab.toml."
    return Notice(code=notice.code, message=message)
