"""A step of a simulator whose time passes only when asked."""

from pydantic import ConfigDict, Field

from pairscope_core.records.base import Input, Record

LONGEST_STEP_S = 86_400


class Step(Input):
    model_config = ConfigDict(json_schema_extra={"examples": [{"seconds": 2}]})

    seconds: int = Field(ge=1, le=LONGEST_STEP_S)
    """Whole seconds of the simulator's time."""
    power: float | None = Field(None, ge=0, le=1e6)
    """A factor on the pump power of the settings. It stays until it is given again."""


class StepTaken(Record):
    instance: str
    """Of the acquisition that took it."""
    last_seq: int
    """The frame with which it will end."""
