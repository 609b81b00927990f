"""Whether tags come from a lab that is wired as the paper's, which is what the default settings describe."""

from itertools import combinations

from pairscope.acquisition.count_all import count_blocks
from pairscope.acquisition.discovery.arms import find_arms
from pairscope.acquisition.discovery.listening import Heard
from pairscope.acquisition.second import NEAR
from pairscope.acquisition.survey.survey import Survey
from pairscope_core.errors import InputError
from pairscope_core.settings import Settings
from pairscope_core.settings.flags import Arms

RATE_TOLERANCE = 0.01


def survey_as_the_papers(heard: Heard, paper: Settings, sync_channel: int) -> Survey | None:
    """None unless the channels and the sync are the paper's."""
    if heard.tags.keys() - {sync_channel} != {detector.channel for detector in paper.detectors.values()}:
        return None
    wired = paper.model_copy(update={"sync": paper.sync.model_copy(update={"channel": sync_channel})})
    try:
        counted = count_blocks(heard.blocks, heard.train, heard.suited(wired))
        counted.counter.check()
    except InputError:
        return None
    rate_hz = counted.survey.seen.pump_rate_hz
    return counted.survey if rate_hz and abs(rate_hz / paper.pump.rate_hz - 1) < RATE_TOLERANCE else None


def light_fits(survey: Survey) -> bool:
    """Whether each peak is in its gate and on its pulse, and the arms are as named."""
    peaks_ps = [one.peak_ps for one in survey.arrivals.values() if one.has_peak]
    if not peaks_ps or max(map(abs, peaks_ps)) > 0.55 * survey.settings.gate.width_ps:
        return False
    if any(offset.pulses for offset in survey.offsets.values()):
        return False
    heights = {}
    for (a, first), (b, second) in combinations(enumerate(survey.names), 2):
        counts, chance = survey.shifted.every.between(first, second)
        heights[a, b] = int(counts[NEAR - 1]), chance
    arms, rival = find_arms(range(4), heights)
    return bool(rival) or arms == Arms((0, 1), (2, 3))
