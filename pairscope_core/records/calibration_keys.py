"""A calibration by the keys of a settings file, so that single values can be compared and changed."""

from collections.abc import Mapping
from typing import Any

from pairscope_core.patterns import ARMS, DETECTORS
from pairscope_core.records.base import checked
from pairscope_core.records.calibration import Calibration

SHARED = "calibration.shared_efficiency_uncertainty"
# For each other key, its field of `Calibration` and its place there.
PLACES = {
    **{
        f"detectors.{name}.{field}": (field, place)
        for place, name in enumerate(DETECTORS)
        for field in ("efficiency", "efficiency_uncertainty", "noise", "noise_uncertainty")
    },
    **{
        f"{arm}.{field}": (field, place)
        for place, arm in enumerate(ARMS)
        for field in ("transmittance", "transmittance_uncertainty", "crosstalk", "crosstalk_uncertainty")
    },
}
KEYS = (*PLACES, SHARED)
MOST_NAMED = 8


def by_key(calibration: Calibration) -> dict[str, float | None]:
    values = {key: getattr(calibration, field)[place] for key, (field, place) in PLACES.items()}
    return values | {SHARED: calibration.shared_efficiency_uncertainty}


def with_keys(calibration: Calibration, changes: Mapping[str, float | None]) -> Calibration:
    """The same detectors stay wired. What `changes` names is no longer the paper's."""
    fields: dict[str, Any] = calibration.model_dump(mode="json")
    assumed = set(calibration.assumed)
    for key, value in changes.items():
        if key == SHARED:
            fields["shared_efficiency_uncertainty"] = value
            assumed.discard("shared_efficiency_uncertainty")
        else:
            field, place = PLACES[key]
            fields[field][place] = value
            assumed.discard(field)
    fields["assumed"] = sorted(assumed)
    fields["uncalibrated"] = [
        name for name in calibration.wired if fields["efficiency"][DETECTORS.index(name)] is None
    ]
    return checked(Calibration, **fields)


def differences(one: Calibration, other: Calibration, word: str = "against") -> str:
    """Such as "D1.efficiency 0.5 against 0.6"; empty if there are none."""
    those = by_key(other)
    found = [
        f"{short_name(key)} {shown(value)} {word} {shown(those[key])}"
        for key, value in by_key(one).items()
        if value != those[key]
    ]
    if one.wired != other.wired:
        found.insert(0, f"the detectors {' '.join(one.wired)} {word} {' '.join(other.wired)}")
    more = f" and {len(found) - MOST_NAMED} more" if len(found) > MOST_NAMED else ""
    return ", ".join(found[:MOST_NAMED]) + more


def short_name(key: str) -> str:
    return key.removeprefix("detectors.").removeprefix("calibration.")


def shown(value: float | None) -> str:
    return "none" if value is None else f"{value:.6g}"
