"""A Python device whose clock and light a test drives through a file. It is not built on the simulator."""

import json
import time
from pathlib import Path

import numpy as np

import pairscope

TENTH_PS = 10**11
PERIOD_PS, DIVIDER, DELAY_PS, GATE_PS = 50_000, 200, 20_000, 5000
PAIRS_HZ, KLYSHKO, DARK_HZ = 40_000, 0.25, 50


class ScriptedLab:
    simulated = True

    def __init__(self, script, pulsed):
        self.script, self.pulsed, self.rng = Path(script), pulsed, np.random.default_rng(1)

    def tags(self):
        tenth = 0
        while True:
            until_tenth, changes = json.loads(self.script.read_text(encoding="utf-8"))
            if tenth >= until_tenth:
                time.sleep(0.01)
                yield [], []
                continue
            state = [state for since, state in changes if since <= tenth][-1]
            time_ps, channel = self.light(state)
            time_ps = time_ps + tenth * TENTH_PS
            if [tenth, "garbage"] in changes:
                time_ps[-1] += 3600 * 10**12
            tenth += 1
            yield pairscope.Tags(time_ps, channel, tenth * TENTH_PS)

    def light(self, state):
        """The tags of a tenth of a second."""
        rng = self.rng
        locked = self.pulsed and state != "mode-lock lost"
        brightness = {"shutter": 0, "very bright": 300}.get(state, 1)
        pair_ps = rng.integers(0, TENTH_PS - 2 * PERIOD_PS, rng.poisson(brightness * PAIRS_HZ / 10))
        if locked:
            pair_ps -= pair_ps % PERIOD_PS
        times = {0: np.arange(0, TENTH_PS, PERIOD_PS * DIVIDER)} if locked else {}
        for arm in (1, 2), (3, 4):
            draws = rng.random(len(pair_ps)) / KLYSHKO
            for channel, seen in zip(arm, (draws < 0.5, (draws >= 0.5) & (draws < 1)), strict=True):
                delay_ps = DELAY_PS + (8000 if state == "moved cable" and channel == 3 else 0)
                stray_hz = DARK_HZ + (200_000 if state == "room light" else 0)
                if state == "oscillating D2" and channel == 2:
                    stray_hz = 6_000_000
                photons_ps = pair_ps[seen] + rng.normal(delay_ps, 150, seen.sum()).astype(np.int64)
                times[channel] = np.r_[photons_ps, rng.integers(0, TENTH_PS, rng.poisson(stray_hz / 10))]
        if state == "latched D2":
            del times[2]
        time_ps = np.concatenate(list(times.values()))
        channel = np.repeat(list(times), list(map(len, times.values())))
        order = np.argsort(time_ps)
        return time_ps[order], channel[order]


def tables_for(script, pulsed):
    detector = {"delay_ps": DELAY_PS, "efficiency": 0.5, "noise": DARK_HZ * GATE_PS / 1e12}
    options = {"script": str(script), "pulsed": pulsed}
    return {
        "device": {"kind": "python", "path": __file__, "driver": "ScriptedLab", "options": options},
        "pump": {"rate_hz": 1e12 / PERIOD_PS, "pulsed": pulsed},
        "sync": {"channel": 0, "divider": DIVIDER},
        "gate": {"width_ps": GATE_PS},
        "signal": {"transmittance": 0.5},
        "idler": {"transmittance": 0.5},
        "calibration": {"shared_efficiency_uncertainty": 0.05},
        "detectors": {f"D{n}": {"channel": n, **detector} for n in range(1, 5)},
    }


class Script:
    """The test's end. The device's clock stays three tenths ahead of the last whole second."""

    def __init__(self, path):
        self.path, self.second, self.changes = path, 0, [[0, "healthy"]]
        self.advance(0)

    def change(self, state):
        """In the middle of the next frame."""
        self.changes.append([10 * self.second + 5, state])

    def advance(self, seconds):
        self.second += seconds
        draft = self.path.with_suffix(".new")
        draft.write_text(json.dumps([10 * self.second + 3, self.changes]), encoding="utf-8")
        draft.replace(self.path)
