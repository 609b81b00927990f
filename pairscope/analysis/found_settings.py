"""Settings from the tags alone, for `setup` and for `analyze` without settings."""

from collections.abc import Callable
from contextlib import closing

from pairscope.acquisition.discovery.lab import discover
from pairscope.acquisition.discovery.listening import Heard, listen
from pairscope.acquisition.discovery.paper import light_fits, survey_as_the_papers
from pairscope.acquisition.excerpt import first_seconds
from pairscope.acquisition.files.recording import SYNC_INPUT, Recording
from pairscope_core.errors import InputError
from pairscope_core.records.findings import FoundSetup
from pairscope_core.settings import Settings, load_settings, parse_settings
from pairscope_core.settings.flags import LabFlags
from pairscope_core.tags import Device

LIVE_S = 3.0, 12.0  # in ample light, and at most


def hear(
    device: Device, live: bool, seconds: float | None = None, show: Callable[[float], object] = lambda _: None
) -> Heard:
    limit_s = seconds or (LIVE_S[1] if live else None)
    with closing(first_seconds(device, limit_s, show)) as blocks:  # type: ignore[type-var]
        heard = listen(blocks, device.pulse_train, LIVE_S if live and not seconds else None)
    heard.thinned |= {c: n * heard.thinned.get(c, 1) for c, n in getattr(device, "dividers", {}).items()}
    if not heard.tags:
        where = (
            "No input has any tag. Check the cables and trigger levels"
            if live
            else "The recording holds no tags"
        )
        raise InputError(f"{where}, so there is no pump sync and no click to go by.")
    return heard


def settings_for(device: Recording, flags: LabFlags) -> tuple[Settings, FoundSetup | None]:
    """The default settings if the recording fits them, and otherwise those that are found in it."""
    paper = load_settings()
    heard = hear(device, live=False)
    as_paper = None
    if flags == LabFlags():
        as_paper = survey_as_the_papers(
            heard, paper, SYNC_INPUT if SYNC_INPUT in heard.tags else paper.sync.channel
        )
    if as_paper and (
        light_fits(as_paper)
        or (not any(one.has_peak for one in as_paper.arrivals.values()) and not as_paper.offsets)
    ):
        return paper, None
    found = discover(heard, flags, device.simulated)
    return parse_settings(found.settings | {"device": {"kind": "replay", "path": str(device.path)}}), found
