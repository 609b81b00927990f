"""The clock from the clicks beside the sync's: counts on random labs, and speed."""

import sys
import time
from typing import Any

import numpy as np

from pairscope.acquisition.count_all import count_blocks
from pairscope.acquisition.second import Second
from pairscope.acquisition.warm_up import warm_up
from pairscope_core.settings import parse_settings
from pairscope_core.tags import TagBlock
from testbed.labs.draw import healthy, right_settings, squeezed
from testbed.labs.model import Lab, Tags

WANDERS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5)


def _count(tags: Tags, tables: dict[str, Any]) -> tuple[Second, float]:
    settings, began = parse_settings(tables), time.process_time()
    counted = count_blocks([TagBlock(*tags, int(tags[0][-1]) + 1)], None, settings)
    return counted.survey.seen, time.process_time() - began


def _both_ways(lab: Lab, rng: np.random.Generator) -> list[tuple[Second, float]]:
    (time_ps, channel), tables = lab.tags(rng), right_settings(lab, rng)
    clicks = time_ps[channel != lab.sync_channel], channel[channel != lab.sync_channel]
    return [_count((time_ps, channel), tables), _count(clicks, tables | {"sync": {"recover": True}})]


def random_labs(labs: int) -> None:
    print(
        "wander | labs | under 1 % lost | partly lost | all lost | clicks per pulse off by over 0.5 % and 4σ"
    )
    for wander in WANDERS:
        lost, wrong = [], 0
        for seed in range(labs):
            lab = healthy(rng := np.random.default_rng([seed, WANDERS.index(wander)]), "divided")
            lab.wander = wander
            (true, _), (seen, _) = _both_ways(lab, rng)
            lost.append(seen.lost_ps / seen.duration_ps)
            expected = sum(true.counts[1:]) * sum(seen.counts) / sum(true.counts)
            wrong += abs(sum(seen.counts[1:]) - expected) > max(
                0.005 * expected, 4 * (expected * lost[-1]) ** 0.5
            )
        whole, none = sum(share < 0.01 for share in lost), lost.count(1)
        print(f"{wander:g} | {labs} | {whole} | {labs - whole - none} | {none} | {wrong}")


def speed() -> None:
    for mean, seconds in ((0.0005, 20), (0.005, 5), (0.05, 1)):
        lab = Lab(76e6, int(76e6 * seconds), squeezed(mean, 2), (0.5, 0.5), wander=1e-8)
        lab.divider = 76 if seconds < 10 else 760
        (true, synced_s), (_, recovered_s) = _both_ways(lab, np.random.default_rng(0))
        print(
            f"{sum(true.singles) / seconds:,.0f} clicks/s: {seconds / recovered_s:.0f} times real time, "
            f"{recovered_s / synced_s:.1f} times the time with a sync divided by {lab.divider}"
        )


if __name__ == "__main__":
    warm_up(parse_settings({"sync": {"recover": True}}))
    random_labs(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
    speed()
