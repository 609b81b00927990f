"""What the estimator must know about the splitters and detectors."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pairscope_core.patterns import ARMS, DETECTORS
from pairscope_core.records.base import Input

Efficiency = Annotated[float, Field(gt=0, le=1)]
Noise = Annotated[float, Field(ge=0, lt=1)]
Crosstalk = Annotated[float, Field(ge=0, lt=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class Calibration(Input):
    """Lists run D1 to D4, or signal then idler. Uncertainties are standard, and absolute unless said."""

    efficiency: tuple[Efficiency | None, Efficiency | None, Efficiency | None, Efficiency | None]
    """null for a detector that is not wired."""
    transmittance: tuple[Share, Share]
    """The share of each arm that goes to its first detector (D1, D3)."""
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

    @model_validator(mode="after")
    def _every_wired_detector_gets_light(self) -> Self:
        if all(efficiency is None for efficiency in self.efficiency):
            raise ValueError("no detector is wired; give at least one its channel and efficiency")
        for (arm, names), share in zip(ARMS.items(), self.transmittance, strict=True):
            for name, part in zip(names, (share, 1 - share), strict=True):
                if part == 0 and self.efficiency[DETECTORS.index(name)] is not None:
                    raise ValueError(f"{arm}.transmittance is {share:g}, which sends no light to {name}")
        return self
