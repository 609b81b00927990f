"""False alarms on healthy all-order sources, and the time to a true one: python -m benchmarks.alarms"""

import sys
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from pairscope.estimator.detection import Floats, pattern_probabilities
from pairscope.estimator.estimate import estimate
from pairscope_core.display import aligned
from pairscope_core.patterns import ARMS, DETECTORS
from pairscope_core.records.tally import Tally
from pairscope_core.settings.simulator import PRESETS
from testbed.presets import CALIBRATION, all_orders, draw

ALARMS = {
    "imbalance",
    "slight_imbalance",
    "poor_fit",
    "drift",
    "silent_detector",
    "not_converged",
    "excess_bunching",
}
WINDOWS = (1, 10, 60, None)


def running_sums(
    w: Floats, seconds: int, rng: np.random.Generator, start: Tally | None = None
) -> list[Tally]:
    frames = (Tally.of_frame(counts, 1.0) for counts in draw(w, 1, seconds, rng).tolist())
    return list(accumulate(frames, initial=start or Tally()))


def alarms(tally: Tally) -> dict[str, str]:
    return {w.code: w.message for w in estimate(tally, CALIBRATION).warnings if w.code in ALARMS}


def false_alarms(preset: str, pump: int, runs: int, seconds: int, updates: int) -> Floats:
    """For each of `WINDOWS`, the alarms in `updates` evenly spread updates of each of the runs."""
    w = pattern_probabilities(all_orders(preset, pump), CALIBRATION)
    rng, raised = np.random.default_rng([PRESETS.index(preset), pump]), np.zeros(len(WINDOWS))
    for _ in range(runs):
        sums = running_sums(w, seconds, rng)
        for now in np.linspace(60, seconds, updates, dtype=int):
            raised += [bool(alarms(sums[now] - sums[now - (window or now)])) for window in WINDOWS]
    return raised


def seconds_to_name_the_arm(detector: int, error: float, rng: np.random.Generator) -> float:
    """Until the whole-run estimate of `3-3` says in which arm one efficiency is off by `error`."""
    efficiency = [eta * (1 + error * (d == detector)) for d, eta in enumerate(CALIBRATION.efficiency)]
    w = pattern_probabilities(all_orders("3-3"), CALIBRATION.model_copy(update={"efficiency": efficiency}))
    arm = list(ARMS)[detector // 2]
    return _first(arm in alarms(tally).get("imbalance", "") for tally in running_sums(w, 60, rng)[1:])


def seconds_to_see_a_step(preset: str, step: float, window: int, rng: np.random.Generator) -> float:
    """Until `drift` follows a step in brightness that comes after an hour."""
    before, after = (pattern_probabilities(all_orders(preset, pump), CALIBRATION) for pump in (1, 1 + step))
    sums = running_sums(before, 3600, rng)
    sums += running_sums(after, 60, rng, sums[-1])[1:]
    return _first("drift" in alarms(sums[now] - sums[now - window]) for now in range(3601, 3661))


def _first(flags: Iterator[bool]) -> float:
    return next((second for second, flag in enumerate(flags, 1) if flag), np.inf)


def main(runs: int = 10, seconds: int = 4 * 3600, updates: int = 40) -> int:
    rows, worst = [("preset", "pump", "1 s", "10 s", "60 s", "whole run")], 0.0
    for pump in (1, 10):
        for preset in PRESETS:
            raised = false_alarms(preset, pump, runs, seconds, updates)
            worst = max(worst, raised.max() / (runs * updates))
            rows.append((preset, f"×{pump}", *(f"{count:.0f}" for count in raised)))
    print(aligned(rows))
    print(f"\nFalse alarms in {runs * updates} updates each, from {runs} runs of {seconds / 3600:g} h.")

    rng = np.random.default_rng(0)
    errors = [(detector, error) for detector in range(len(DETECTORS)) for error in (-0.02, 0.02)]
    arm_s = max(seconds_to_name_the_arm(*error, rng) for error in errors * 10)
    print(f"A 2 % error in one efficiency is flagged with its arm after at most {arm_s:g} s (80 trials).")
    steps = [(preset, step, window) for preset in PRESETS for step in (-0.1, 0.1) for window in (10, 60)]
    step_s = max(seconds_to_see_a_step(*step, rng) for step in steps)
    print(f"A 10 % step after an hour is flagged after at most {step_s:g} s ({len(steps)} trials).")
    return not (worst < 0.01 and arm_s <= 60 and step_s <= 10)


if __name__ == "__main__":
    sys.exit(main())
