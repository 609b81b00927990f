"""Labs whose tags mislead, and the plain count of tag against tag that they are judged by."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.labs.draw import Rng, between, clicks_per_pulse, squeezed
from testbed.labs.model import Lab, Tags

SPARE_CHANNEL = 20


def arms_of(lab: Lab, tags: Tags) -> list[np.ndarray]:
    """Each arm's clicks, less their delays."""
    time_ps, channel = tags
    clicks = [time_ps[channel == lab.channels[d]] - round(lab.delay_ps[d]) for d in range(4)]
    return [np.sort(np.concatenate(clicks[2 * arm : 2 * arm + 2])) for arm in range(2)]


def has_partner(own_ps: np.ndarray, others_ps: np.ndarray, reach_ps: int) -> np.ndarray:
    return others_ps.searchsorted(own_ps + reach_ps) > others_ps.searchsorted(own_ps - reach_ps)


def plain_klyshko(lab: Lab, tags: Tags) -> tuple[float, float]:
    """The share of idler clicks with a signal click near, beyond chance; and its σ."""
    signal, idler = arms_of(lab, tags)
    reach_ps = round(8 * lab.jitter_ps + 9 * lab.lifetime_ps + 2 * lab.tick_ps)
    idler = idler[np.r_[True, np.diff(idler) > reach_ps]]
    far_ps = round(lab.period_ps * math.ceil((2e5 + 10 * reach_ps) / lab.period_ps))
    near, chance = (has_partner(idler + shift_ps, signal, reach_ps).mean() for shift_ps in (0, far_ps))
    return (near - chance) / (1 - chance), math.sqrt((near * (1 - near) + chance) / len(idler))


def made_plain(lab: Lab, rng: Rng) -> None:
    """Faint, and with next to no dead time or dark counts, which a plain count does not allow for."""
    clicks = lab.pulses * clicks_per_pulse(lab).sum()
    if lab.pulsed:
        lab.pairs = squeezed(between(rng, 0.003, 0.01), between(rng, 1, 10))
        lab.coupling = tuple(rng.uniform(0.3, 0.9, 2))
    else:
        lab.pairs = squeezed(between(rng, 2e4, 3e5) / lab.rate_hz, 1000)
    per_pulse = clicks_per_pulse(lab).sum()
    lab.dead_ps = min(lab.dead_ps, 0.002 * lab.period_ps / per_pulse)
    lab.dark_hz = np.minimum(lab.dark_hz, 2e-4 * per_pulse * lab.rate_hz)
    lab.afterpulses = 0
    is_thinned = lab.filtered or lab.sync_channel is None
    lab.pulses = int(min(min(clicks, 1e5) / per_pulse, math.inf if is_thinned else 1.5e6 * lab.divider))


def two_peaks(lab: Lab, rng: Rng) -> None:
    lab.second_time = rng.uniform(0.2, 0.8), min(lab.period_ps, 20_000) * rng.uniform(0.15, 0.85)


def long_tails(lab: Lab, rng: Rng) -> None:
    lab.lifetime_ps = between(rng, 0.02, 2) * min(lab.period_ps if lab.pulsed else 5000, 13_000)


def good_herald(lab: Lab, rng: Rng) -> None:
    lab.coupling = lab.coupling[0], 1.0
    lab.efficiency[2:] = rng.uniform(0.9, 0.985)


def copied(lab: Lab, tags: Tags, rng: Rng) -> Tags:
    time_ps, channel = tags
    own_ps = time_ps[channel == lab.channels[rng.choice(np.flatnonzero(lab.wired))]]
    copy_ps = own_ps + np.rint(rng.normal(between(rng, 1e3, 1e5), between(rng, 1, 100), len(own_ps))).astype(
        int
    )
    order = np.argsort(time_ps := np.r_[time_ps, copy_ps], kind="stable")
    return time_ps[order], np.r_[channel, np.full(len(copy_ps), SPARE_CHANNEL, np.int32)][order]


def filtered(lab: Lab, tags: Tags, rng: Rng) -> Tags:
    """One arm's clicks pass only with a partner, or both arms'."""
    time_ps, channel = tags
    arms = arms_of(lab, tags)
    reach_ps = round(8 * lab.jitter_ps + between(rng, 1e3, 3e4))
    passes = np.ones(len(time_ps), bool)
    for d in [(0, 1), (2, 3), (0, 1, 2, 3)][rng.integers(3)]:
        own = channel == lab.channels[d]
        passes[own] = has_partner(time_ps[own] - round(lab.delay_ps[d]), arms[1 - d // 2], reach_ps)
    if lab.filtered and lab.sync_channel is not None:  # only clicks that pass set the sync off
        syncs = np.flatnonzero(is_sync := channel == lab.sync_channel)
        following = time_ps[syncs].searchsorted(time_ps[passes & ~is_sync])
        passes[np.delete(syncs, following[following < len(syncs)])] = False
    return time_ps[passes], channel[passes]


class Oddity(NamedTuple):
    named_by: str | None
    """The warning that names it."""
    of_lab: Callable[[Lab, Rng], None] = lambda lab, rng: None
    of_tags: Callable[[Lab, Tags, Rng], Tags] = lambda lab, tags, rng: tags


ODDITIES = {
    "two peaks": Oddity("pairs_outside_gates", two_peaks),
    "long tails": Oddity("pairs_outside_gates", long_tails),
    "good herald": Oddity(None, good_herald),
    "copy": Oddity("copied_channel", of_tags=copied),
    "filter": Oddity("filtered_tags", of_tags=filtered),
}
