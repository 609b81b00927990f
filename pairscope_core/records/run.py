"""A run: the frames taken under one set of gates and one calibration."""

from datetime import datetime

from pydantic import Field

from pairscope_core.records.base import Input, Record
from pairscope_core.records.calibration import Calibration


class NewRun(Input):
    label: str = Field("", max_length=200, pattern=r"^[^\x00-\x08\x0b\x0c\x0e-\x1f]*$")
    notes: str = Field("", max_length=5000, pattern=r"^[^\x00-\x08\x0b\x0c\x0e-\x1f]*$")


class Gates(Record):
    """The settings that turned tags into counts."""

    rate_hz: float | None
    """null for a continuous pump."""
    sync_channel: int | None
    """null, like the divider, for a recording that numbers its own pulses, and with no sync."""
    divider: int | None
    filtered: bool
    width_ps: float
    hold_off_ps: int
    channel: dict[str, int]
    delay_ps: dict[str, float]
    pulsed: bool = True
    """If not, `width_ps` is that of the window about each click."""
    recovered: bool = False
    """There was no sync: the pulse clock came from the clicks."""


class Setup(Record):
    """What stays the same throughout a run."""

    device: str
    simulated: bool
    version: str
    """Of pairscope."""
    gates: Gates
    calibration: Calibration
    from_paper: tuple[str, ...] = ()
    """The calibration values that the settings left to the paper's."""


class Run(Setup):
    id: int
    label: str
    notes: str
    started: datetime
    first_seq: int | None
    """null until the run has a frame."""
    last_seq: int | None
    last_time: datetime | None
    duration_s: float


class RunPage(Record):
    runs: list[Run]
    """Newest first."""
