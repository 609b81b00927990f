"""What `align` and `noise` find."""

from pairscope_core.records.base import Record
from pairscope_core.records.notice import Notice


class Delay(Record):
    delay_ps: int | None
    """null if the detector's clicks show no peak."""
    whole_pulses_known: bool
    """If false, `delay_ps` is right only within the period, and is on the pulse nearest to its setting."""
    share_in_gate: float | None
    """Of the peak, with the gate at `delay_ps`."""
    clicks: int
    evidence: str
    """What the whole-pulse offset rests on."""


class Alignment(Record):
    detectors: dict[str, Delay]
    duration_s: float
    pump_rate_hz: float | None
    """null for a continuous pump."""
    simulated: bool
    warnings: list[Notice]


class Darkness(Record):
    noise: float
    """Chance of a click per gate."""
    noise_uncertainty: float
    clicks: int
    """That it rests on."""
    rate_hz: float
    """Of all tags, in the gate or not."""


class NoiseMeasurement(Record):
    detectors: dict[str, Darkness]
    duration_s: float
    simulated: bool
    warnings: list[Notice]
