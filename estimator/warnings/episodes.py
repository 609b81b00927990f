"""When the counts of a run drifted. It looks at a few steps of time, and then closer at their edges.

Each step gets an excess: Pearson's χ² of its frames about the median rate, less what counting noise gives.
That adds up over frames, so a short disturbance shows in a long step too.
"""

import math
import statistics
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple

from pairscope.estimator.warnings.drift import rates_of
from pairscope.estimator.warnings.misfit import ALARM_SIGMAS
from pairscope_core.amending import amend_command
from pairscope_core.records.totals import Totals
from pairscope_core.wording import listed

STEPS = 32
MOST_LOOKS = 40  # at steps, each of which asks the store
# To be named, disturbances must explain nearly all the drift, and leave most of the time.
EXPLAINED = 0.9
MOST_OF_TIME = 0.4
MOST_EPISODES = 4
# A frame belongs to one if it is a tenth as far off as its typical frames are. The excess goes as the square.
FAINTEST = 0.1**2

StepsOf = Callable[[Totals], list[Totals]]


class _Step(NamedTuple):
    totals: Totals
    excess: float
    is_beyond_noise: bool

    @property
    def seconds(self) -> float:
        return self.totals.tally.counted_s


def when_it_drifted(whole: Totals, steps_of: StepsOf) -> str:
    """A sentence or two for the warning `drift`. `steps_of` cuts frames into `STEPS` steps or fewer."""
    coarse = [step for step in steps_of(whole) if step.tally.frames]
    if len(coarse) < 3:
        return ""
    medians = [
        statistics.median(rate.events / rate.chances for rate in rates)
        for rates in zip(*(rates_of(step.tally) for step in coarse), strict=True)
    ]

    def measured(steps: list[Totals]) -> list[_Step]:
        return [_measured(step, medians) for step in steps if step.tally.frames]

    steps = measured(coarse)
    looked_at: set[tuple[int, int]] = set()
    for _ in range(MOST_LOOKS):
        marks = _disturbed(steps)
        edges = [place for place in _edges(marks) if _can_be_cut(steps[place].totals, looked_at)]
        if not edges or len(_episodes(steps, marks)) > MOST_EPISODES:
            break
        edge = steps[edges[0]].totals
        looked_at.add((edge.first_seq, edge.last_seq))
        steps[edges[0] : edges[0] + 1] = measured(steps_of(edge))
    return _as_episodes(whole.run, steps) or _as_extremes(coarse)


def _measured(step: Totals, medians: list[float]) -> _Step:
    chi2 = dof = variance = 0.0
    frames = step.tally.frames
    for rate, median in zip(rates_of(step.tally), medians, strict=True):
        if rate.events and not rate.squares:  # frames of store format 1 lack this sum
            continue
        # Where the light is mostly absent, one event a frame stands for the noise.
        noise = max(median, frames / rate.chances)
        chi2 += (rate.squares - 2 * median * rate.events + median**2 * rate.chances) / noise
        dof += frames * median / noise
        variance += 3 * frames  # 2 for many events a frame, and 3 for one
    # One frame's χ² has a long tail, hence the second term.
    return _Step(step, chi2 - dof, chi2 - dof > ALARM_SIGMAS * math.sqrt(variance) + ALARM_SIGMAS**2)


def _disturbed(steps: list[_Step]) -> list[bool]:
    if (total := sum(max(step.excess, 0) for step in steps)) <= 0:
        return [False] * len(steps)
    mean = total / sum(step.seconds for step in steps)
    typical = sum(max(step.excess, 0) ** 2 / step.seconds for step in steps) / total
    least = max(mean / 2, FAINTEST * typical)
    return [step.is_beyond_noise and step.excess / step.seconds >= least for step in steps]


def _edges(marks: list[bool]) -> list[int]:
    """The steps on both sides of each change."""
    changes = [place for place, pair in enumerate(pairwise([False, *marks, False])) if pair[0] != pair[1]]
    places = [place for change in changes for place in (change - 1, change) if 0 <= place < len(marks)]
    return sorted(places, key=lambda place: not marks[place])


def _can_be_cut(step: Totals, looked_at: set[tuple[int, int]]) -> bool:
    return step.tally.frames > 1 and (step.first_seq, step.last_seq) not in looked_at


def _episodes(steps: list[_Step], marks: list[bool]) -> list[list[_Step]]:
    groups = groupby(zip(steps, marks, strict=True), key=lambda marked: marked[1])
    return [[step for step, _ in group] for is_disturbed, group in groups if is_disturbed]


def _as_episodes(run: int, steps: list[_Step]) -> str:
    episodes = _episodes(steps, _disturbed(steps))
    disturbed = [step for episode in episodes for step in episode]
    if not 0 < len(episodes) <= MOST_EPISODES:
        return ""
    if sum(step.excess for step in disturbed) < EXPLAINED * sum(step.excess for step in steps):
        return ""
    if sum(step.seconds for step in disturbed) > MOST_OF_TIME * sum(step.seconds for step in steps):
        return ""
    stretches = [(_seconds(one[0].totals.began_s), _seconds(one[-1].totals.elapsed_s)) for one in episodes]
    flags = " ".join(f"--exclude {from_s}:{to_s}" for from_s, to_s in stretches)
    command = amend_command(run, f'{flags} --reason "…"')
    return (
        f"It happened {listed(f'from {from_s} to {to_s} s' for from_s, to_s in stretches)} of the run. "
        f"If you know of a cause, you can leave that out: {command}."
    )


def _as_extremes(steps: list[Totals]) -> str:
    """By the rate that changes most."""
    series = [
        [rate.events / rate.chances for rate in rates]
        for rates in zip(*(rates_of(step.tally) for step in steps), strict=True)
    ]
    rates = max(series, key=lambda rates: statistics.pvariance(rates) / (statistics.fmean(rates) or 1))
    highest, lowest = (steps[rates.index(pick(rates))] for pick in (max, min))
    return (
        f"No short stretch explains it. The counts are highest about {_middle_s(highest):,.0f} s into the "
        f"run, and lowest about {_middle_s(lowest):,.0f} s."
    )


def _middle_s(step: Totals) -> float:
    return (step.began_s + step.elapsed_s) / 2


def _seconds(time_s: float) -> str:
    return f"{round(time_s, 3):.12g}"
