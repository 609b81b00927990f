"""The `[device]` table."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pairscope_core.settings.section import RelativePath, Section

FaultKind = Literal[
    "overflow", "full-buffer", "error", "no-sync", "stall", "unplug", "wrap",
    "latency", "slow-disk", "full-disk", "slow-open", "no-firmware", "refusal", "old-sdk",
]  # fmt: skip


class Fault(Section):
    """A mishap that the stand-in tagger stages, `at_s` seconds after it is first opened."""

    kind: FaultKind
    at_s: float = Field(ge=0, le=1e6)
    duration_s: float = Field(1.0, gt=0, le=1e6)


class DeviceSettings(Section):
    kind: Literal["simulator", "swabian", "replay", "python"] = "simulator"
    path: RelativePath | None = None
    tick_ps: float | None = Field(None, gt=0, le=1e15)
    columns: str | None = None
    speed: float = Field(1.0, ge=0)
    stepped: bool = False

    serial: str | None = None
    address: str | None = Field(None, pattern=r"^\S+$")
    trigger_level_v: dict[Literal["sync", "D1", "D2", "D3", "D4"], float] = {}
    external_divider: bool = False
    raw_dir: RelativePath | None = None
    stand_in: bool = False
    faults: tuple[Fault, ...] = ()

    driver: str | None = Field(None, pattern=r"^[\w.:-]+$")
    options: dict[str, Any] = {}
    stall_s: float = Field(10.0, gt=0, le=3600)

    @property
    def is_live(self) -> bool:
        """It keeps its own time."""
        return self.kind in ("swabian", "python")

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.kind == "replay" and self.path is None:
            raise ValueError('kind is "replay", so device.path must name the recording')
        if (self.kind == "python") != (self.driver is not None):
            raise ValueError('kind = "python" and driver, the name of your class, go together. Give both')
        if "kind" not in self.model_fields_set:
            for key in sorted(self.model_fields_set - {"speed", "stepped"}):
                kind = "replay" if key in ("path", "tick_ps", "columns") else "swabian"
                raise ValueError(f'{key} means nothing to the simulator. Add kind = "{kind}"')
        if self.stepped and self.kind != "simulator":
            raise ValueError(f'only the simulator can be stepped, but device.kind is "{self.kind}"')
        if self.serial and self.address:
            raise ValueError("give serial for a tagger on USB or address for one on the network, not both")
        if self.faults and not self.stand_in:
            raise ValueError("faults are staged by the stand-in only. Add stand_in = true, or remove them")
        return self
