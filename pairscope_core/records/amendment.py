"""Amendments: what is said about a run afterwards. Its counts never change, and neither does an amendment."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, JsonValue, StrictBool, StrictFloat, model_validator

from pairscope_core.display import printable
from pairscope_core.records.base import Input, Record
from pairscope_core.records.labels import MOST_PARAMETERS, Label, Notes, ParameterName

Elapsed = Annotated[float, Field(ge=0, le=1e9)]
MOST_STRETCHES = 1000  # in one amendment


class Change(Input):
    """What to amend. A key that is left out, or null, stays as it is."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"label": "3 nm filters", "reason": "the label had a typo"}]}
    )

    label: Label | None = None
    notes: Notes | None = None
    parameters: (
        Annotated[dict[ParameterName, StrictFloat | Label | None], Field(max_length=2 * MOST_PARAMETERS)]
        | None
    ) = None
    """Numbers or text. They join those that are there, and null removes one."""
    calibration: dict[str, JsonValue] | None = None
    """In a settings file's shape, such as {"detectors": {"D1": {"efficiency": 0.7}}}. Only these change."""
    exclude: Annotated[list[tuple[Elapsed, Elapsed]], Field(max_length=MOST_STRETCHES)] | None = None
    """Stretches [from_s, to_s] of the run to leave out, besides any earlier ones. It needs a `reason`."""
    hidden: StrictBool | None = None
    """Whether the dashboard and the command's table leave the run out."""
    reason: Notes | None = None
    """Why. It is kept with the amendment."""
    undo: StrictBool | None = None
    """Reverse the newest amendment that is not undone yet. Give nothing else but a `reason`."""

    @property
    def changes(self) -> dict[str, Any]:
        given = self.model_dump(mode="json", exclude={"reason", "undo"})
        return {key: value for key, value in given.items() if value not in (None, [], {})}

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.undo and self.changes:
            raise ValueError("undo goes with no other change. Amend twice")
        if not (self.undo or self.changes):
            raise ValueError(
                "there is nothing to amend. Give a label, notes, parameters, calibration, exclude or hidden"
            )
        if self.exclude and not (self.reason or "").strip():
            raise ValueError("leaving a stretch out needs a reason, which will stand beside the results")
        for from_s, to_s in self.exclude or ():
            if from_s >= to_s:
                raise ValueError(f"the stretch from {from_s:g} to {to_s:g} s does not run forwards")
        return self


class Amendment(Record):
    time: datetime
    """When it was made, in UTC."""
    reason: str
    """As it was given."""
    changes: dict[str, Any]
    """The keys that were amended. An undoing has `undo` alone: the place, from 1, of what it undid."""
    undone: bool = False
    """Whether a later amendment has undone it."""

    def in_words(self) -> str:
        return printable("; ".join(_in_words(self.changes)) or "nothing in this part of the run")

    def with_reason(self) -> str:
        reason = f" ({printable(self.reason)})" if self.reason else ""
        return f"{self.in_words()}{reason}{'; undone later' if self.undone else ''}"


class Exclusion(Record):
    """The frames whose middle is in this stretch are left out."""

    from_s: float
    """Seconds of device time since the run began."""
    to_s: float
    reason: str
    """As it was given."""

    @property
    def span_ns(self) -> range:
        return range(round(self.from_s * 1e9), round(self.to_s * 1e9))


def flattened(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By keys such as detectors.D1.efficiency."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _in_words(changes: Mapping[str, Any]) -> Iterator[str]:
    for key, value in changes.items():
        if key == "undo":
            yield f"undid amendment {value}"
        elif key == "exclude":
            yield "left out " + ", ".join(f"{from_s:.10g} to {to_s:.10g} s" for from_s, to_s in value)
        elif key == "hidden":
            yield "hid the run" if value else "showed the run again"
        else:
            for name, new in (flattened(value) if isinstance(value, dict) else {key: value}).items():
                yield f"removed {name}" if new is None else f"{name} = {json.dumps(new, ensure_ascii=False)}"
