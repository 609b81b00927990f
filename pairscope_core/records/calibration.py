"""What the estimator must know about the splitters and detectors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pairscope_core.patterns import ARMS, DETECTORS, Detector
from pairscope_core.records.base import Input, known_keys

Efficiency = Annotated[float, Field(gt=0, le=1)]
Noise = Annotated[float, Field(ge=0, lt=1)]
Crosstalk = Annotated[float, Field(ge=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class Calibration(Input):
    """Lists run D1 to D4, or signal then idler. Uncertainties are standard, and absolute unless said.

    An uncertainty of 0 is one that nobody gave.
    """

    # The client of 0.2.0 refuses any other key here, so this record never gets a new field.
    efficiency: tuple[Efficiency | None, Efficiency | None, Efficiency | None, Efficiency | None]
    """null for a detector that is not wired, unless `uncalibrated` names it."""
    transmittance: tuple[Share | None, Share | None] = (None, None)
    """The share of each arm that goes to its first detector (D1, D3); null to take it from the counts."""
    noise: tuple[Noise, Noise, Noise, Noise] = (0.0, 0.0, 0.0, 0.0)
    """Chance of a click per gate without the source."""
    efficiency_uncertainty: tuple[Share, Share, Share, Share] = (0.0, 0.0, 0.0, 0.0)
    shared_efficiency_uncertainty: Share = 0.0
    """Relative, and common to all detectors."""
    transmittance_uncertainty: tuple[Share, Share] = (0.0, 0.0)
    noise_uncertainty: tuple[Share, Share, Share, Share] = (0.0, 0.0, 0.0, 0.0)
    crosstalk: tuple[Crosstalk, Crosstalk] = (0.0, 0.0)
    """Chance that a click makes the arm's other detector click in the same gate, if that one is wired."""
    crosstalk_uncertainty: tuple[Share, Share] = (0.0, 0.0)
    uncalibrated: tuple[Detector, ...] = ()
    """The detectors that are wired, but whose efficiency is not known."""
    assumed: tuple[Literal["efficiency", "shared_efficiency_uncertainty"], ...] = ()
    """What nobody gave, and holds the paper's values. It changes no number, and `==` ignores it."""

    @property
    def wired(self) -> tuple[Detector, ...]:
        known = dict(zip(DETECTORS, self.efficiency, strict=True))
        return tuple(name for name in DETECTORS if known[name] is not None or name in self.uncalibrated)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[object, ...]:
        return tuple(value for name, value in self if name != "assumed")

    @model_validator(mode="after")
    def _every_wired_detector_gets_light(self) -> Self:
        if not self.wired:
            raise ValueError("no detector is wired; give at least one its channel, as in [detectors.D1]")
        for name in self.uncalibrated:
            if self.efficiency[DETECTORS.index(name)] is not None:
                raise ValueError(f"{name} has an efficiency, so take it out of uncalibrated")
        for (arm, names), share in zip(ARMS.items(), self.transmittance, strict=True):
            for name, unlit in zip(names, (share == 0, share == 1), strict=True):
                if unlit and name in self.wired:
                    raise ValueError(f"{arm}.transmittance is {share:g}, which sends no light to {name}")
        return self


AnsweredCalibration = Annotated[Calibration, known_keys(Calibration.model_fields)]
