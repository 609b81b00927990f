import numpy as np
import pytest

from pairscope.acquisition.clock.spectrum import find_pump, tick_ps
from testbed.labs.draw import between, clicks_per_pulse, healthy
from testbed.labs.model import START_PS


def by_channel(time_ps, channel):
    return {int(c): time_ps[channel == c] for c in np.unique(channel)}


def random_lab(rng):
    lab = healthy(rng)
    lab.sync_channel = None
    lab.coupling = tuple(np.array(lab.coupling) * between(rng, 0.1, 1))
    lab.pulses = int(between(rng, 1e4, 1e5) / clicks_per_pulse(lab).sum())
    return lab


def unpulsed(rng, kind):
    lab = random_lab(rng)
    lab.pulsed = False
    if kind == "echoes":
        lab.echoes, lab.echo_ps, lab.afterpulses = np.full(4, 0.2), between(rng, 1e4, 1e7), 0.1
    if kind == "chopper":
        lab.chopper = (max(int(lab.rate_hz / between(rng, 300, 1e4)), 10), rng.uniform(0.1, 0.7))
    if kind == "tick":
        lab.tick_ps = rng.choice([78.125, 156.25, 1000, 2000, 2500 / 3, 5000])
    time_ps, channel = lab.tags(rng)
    if kind == "uneven bins":
        clock_ps = rng.choice([2000, 3000, 4000, 10_000])
        time_ps += (0.05 * clock_ps * np.sin(2 * np.pi * (time_ps % clock_ps) / clock_ps)).astype(np.int64)
    return by_channel(time_ps, channel)


def pulses(rng, rate_hz, offsets_ps, shares=None, clicks=30_000):
    pulse = np.cumsum(rng.geometric(0.003, clicks))
    time_ps = pulse * 1e12 / rate_hz + rng.choice(offsets_ps, clicks, p=shares) + rng.normal(0, 50, clicks)
    return START_PS + np.sort(time_ps).astype(np.int64)


@pytest.mark.parametrize("tick", [1, 4, 25, 78.125, 156.25, 1000, 2000])
def test_the_tick_is_read_from_the_tags(tick):
    time_ps = pulses(np.random.default_rng(1), 76.1e6, [0]) - START_PS
    assert tick_ps(START_PS + np.rint(time_ps // tick * tick).astype(np.int64)) == tick


@pytest.mark.parametrize(("rate_hz", "tick"), [(80e6, 1000), (320e6, 250)])
def test_rounding_to_a_coarse_tick_makes_no_subharmonic(rate_hz, tick):
    line = find_pump({1: (pulses(np.random.default_rng(1), rate_hz, [tick / 4]) // tick) * tick})
    assert (line.rate_hz, line.alternatives_hz) == (pytest.approx(rate_hz), ())


def test_a_pump_in_step_with_the_tagger_is_no_tick():
    time_ps = pulses(np.random.default_rng(1), 80e6, [0])
    assert tick_ps(time_ps) == 1
    assert find_pump({1: time_ps}).rate_hz == pytest.approx(80e6, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_fundamental_of_a_random_lab_is_found(seed):
    lab = random_lab(rng := np.random.default_rng(seed))
    line = find_pump(clicks := by_channel(*lab.tags(rng)))
    assert line.rate_hz == pytest.approx(lab.rate_hz, rel=1e-6)
    assert (line.channels, line.alternatives_hz) == (tuple(clicks), ())


def test_a_burst_gives_its_weak_fundamental_and_names_the_strong_line():
    rng = np.random.default_rng(2)
    burst = pulses(rng, 20e6, [0, 12_500, 25_000, 37_500], [0.35, 0.25, 0.2, 0.2])
    line = find_pump({1: burst, 7: np.sort(rng.integers(burst[0], burst[-1], 9000))})
    assert (line.rate_hz, *line.alternatives_hz) == pytest.approx((20e6, 80e6), rel=1e-6)
    assert line.channels == (1,)


@pytest.mark.parametrize("kind", ["pairs", "echoes", "chopper", "tick", "uneven bins"])
def test_no_pump_is_invented(kind):
    for seed in range(3):
        assert find_pump(unpulsed(np.random.default_rng(seed), kind)) is None


def test_too_few_tags_show_no_pump():
    assert find_pump({}) is None
    assert find_pump({1: np.arange(3), 2: np.zeros(99, np.int64)}) is None
