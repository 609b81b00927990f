"""The presets in the paper's setup, at the level of counts, for the estimator's benchmarks."""

from functools import cache

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope.hardware_sim.source import photon_numbers
from pairscope_core.settings.load import parse_settings

PAPER = parse_settings({})
CALIBRATION = PAPER.to_calibration()
PULSES_PER_S = int(PAPER.pump.rate_hz)


@cache
def all_orders(preset: str, pump: float = 1.0) -> Floats:
    """P at `pump` times the preset's power."""
    tables = {"simulator": {"preset": preset}, "source": {"xi2": pump * PAPER.source.xi2}}
    p = photon_numbers(parse_settings(tables))
    return p / p.sum()


def cut(p: Floats) -> Floats:
    return p[:3, :3] / p[:3, :3].sum()


def draw(w: Floats, seconds: float, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Counts [sample, pattern]. XXXX is drawn last, as numpy gives the last outcome what rounding leaves."""
    return rng.multinomial(int(seconds * PULSES_PER_S), w[::-1], samples)[:, ::-1]
