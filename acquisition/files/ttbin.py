"""Swabian .ttbin, through the vendor's FileReader, which keeps quiet about most that can be wrong."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pairscope.acquisition.files.recording import BLOCK_TAGS, Recording
from pairscope.acquisition.swabian.events import TIME_BASE_VOID, Events, Losses
from pairscope.acquisition.swabian.sdk import SDK_ERRORS, import_sdk, logged_errors
from pairscope_core.errors import DeviceError
from pairscope_core.tags import TagBlock

_PART = re.compile(r"(.*)\.([1-9]\d*)\.ttbin")
_BYTES_PER_TAG = 4  # at most, says the vendor; the reader does not tell how far it has come


class Ttbin(Recording):
    """`X.ttbin` is a heading; the tags are in `X.1.ttbin`, `X.2.ttbin`, ... Any of them names all."""

    format = "ttbin"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        if path.suffix != ".ttbin":
            raise self._error("this is a Swabian recording, which the SDK opens only under a name in .ttbin")
        self._heading, self._parts = self._find_files()
        try:
            self._sdk = import_sdk()
        except DeviceError as error:
            raise self._error(str(error)) from None

    @property
    def identity(self) -> object:
        return self._heading.resolve()

    def _find_files(self) -> tuple[Path, list[Path]]:
        stem = self.path.stem
        # A heading's own name may end in a number, as in `power-0.5.ttbin`.
        if (part := _PART.fullmatch(self.path.name)) and not self.path.with_name(f"{stem}.1.ttbin").exists():
            stem = part[1]
        beside = (
            _PART.fullmatch(file.name) for file in self.path.parent.glob(f"{glob.escape(stem)}.*.ttbin")
        )
        last = max((int(found[2]) for found in beside if found and found[1] == stem), default=1)
        parts = []
        for number in range(1, last + 1):
            parts.append(self.path.with_name(f"{stem}.{number}.ttbin"))
            if not parts[-1].is_file():
                raise self._error(
                    f"{parts[-1].name}, which holds tags of this recording, is missing. "
                    "Keep all the files of a recording in one folder, and rename them together"
                )
        return self.path.with_name(f"{stem}.ttbin"), parts

    def _buffers(self) -> Iterator[Any]:
        with logged_errors(self._sdk) as errors:
            try:
                # Given a heading the reader finds the parts, and given both it reads every tag twice.
                files = [self._heading] if self._heading.exists() else self._parts
                reader = self._sdk.FileReader([str(file) for file in files])
                while not errors and reader.hasData():
                    buffer = reader.getData(BLOCK_TAGS)
                    if not errors:
                        yield buffer
            except SDK_ERRORS as error:
                errors.append(str(error))
            if errors:
                names = ", ".join(part.name for part in self._parts)
                raise self._error(
                    f"its tags ({names}) are damaged or cut short. Copy them again. The SDK says: {errors[0]}"
                )

    def _read(self) -> Iterator[TagBlock]:
        expected = sum(part.stat().st_size for part in self._parts) / _BYTES_PER_TAG
        losses = None
        seen = 0
        for buffer in self._buffers():
            events = Events(buffer)
            seen += events.kind.size
            self.progress = min(seen / expected, 0.99)
            if events.kind.size:
                losses = losses or Losses(int(events.time_ps[0]))
            if losses:
                until_ps = int(events.time_ps.max(initial=losses.until_ps - 1)) + 1
                yield losses.block(events, until_ps, TIME_BASE_VOID if events.void else None)
                if events.void:
                    return
