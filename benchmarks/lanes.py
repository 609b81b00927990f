"""Counting comes first: while the survey hangs or the clock is lost, and through dark and bright spells."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.figures import Figure, say
from pairscope.acquisition.counter import Counter
from pairscope.acquisition.survey.sample import Sampler
from pairscope.acquisition.warm_up import warm_up
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.records.frame import Frame
from pairscope_core.records.status import Status
from pairscope_core.settings import load_settings, parse_settings
from pairscope_core.settings.simulator import DEFAULT_LAB
from pairscope_core.tags import own_copy
from pairscope_core.wire.network import Network
from pairscope_core.wire.news import Subscriber
from testbed.stack import Stack, fixed_ports

FRAMES = 25
SOUND_FRAMES = 8
HANGING = f"""
import pairscope.cli
from pairscope.acquisition.daemon.findings import Findings

def hanging(findings, recent, sound=Findings.of):
    while recent.frames[-1].number >= {SOUND_FRAMES}:
        pass
    return sound(findings, recent)

Findings.of = hanging
pairscope.cli.main()
"""
LOST_CLOCKS = {
    "light that is not pulsed": {"continuous": True},
    "a laser at another rate": {"rate_hz": 61e6},
    "room light alone": {"background_hz": 20_000, "efficiency": dict.fromkeys(("D1", "D2", "D3", "D4"), 0)},
}


def lateness_s(folder: Path) -> float:
    """The most by which a frame of the default lab comes later than those before the hang."""
    with (
        Stack(folder, DEFAULT_LAB | {"zmq": fixed_ports()}) as stack,
        Network(load_settings(stack.config).zmq) as network,
    ):
        news = Subscriber(network, "frames")
        stack.start("acquire", program=[sys.executable, "-c", HANGING])
        delays_s, frame = [], None
        while not frame or frame.seq < FRAMES:
            for frame in (message for message in news.receive(0.2) if isinstance(message, Frame)):
                delays_s.append(time.monotonic() - frame.seq)
    assert [notice.code for notice in frame.warnings] == ["unchecked"]
    return max(delays_s) - min(delays_s)


def share_of_a_core(simulator: dict[str, object], seconds: int = 10) -> float:
    settings = parse_settings({"sync": {"recover": True}, "simulator": {"seed": 1, **simulator}})
    blocks = [own_copy(block) for block in Simulator(settings, seconds=seconds).blocks()]
    counter = Counter(settings, None, Sampler(1))
    began = time.process_time()
    frames = [frame for block in blocks for frame in counter.add(block)]
    assert not any(frame.has_counted for frame in frames)
    return (time.process_time() - began) / seconds


def memory_mb(folder: Path) -> list[float]:
    """Acquisition's, after each of several bright spells. A dark one of two minutes lies between two."""
    with Stack(folder, DEFAULT_LAB | {"device": {"stepped": True}, "sync": {"divider": 760}}) as stack:
        stack.start("run")
        acquisition = psutil.Process(Status(**stack.ready()).stages.acquisition.pid)
        sizes = []
        for _ in range(4):
            stack.advance(40, power=2)
            sizes.append(acquisition.memory_info().rss / 1e6)
            stack.advance(120, power=0)
        return sizes


def compare() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield Figure("the survey hangs: the latest frame, in seconds", lateness_s(Path(folder, "a")), 1, True)
        warm_up(parse_settings({"sync": {"recover": True}}))
        for name, simulator in LOST_CLOCKS.items():
            yield Figure(f"a lost clock, {name}: share of a core", share_of_a_core(simulator), 0.5, True)
        sizes = memory_mb(Path(folder, "b"))
        say(f"acquisition's memory after each bright spell: {', '.join(f'{size:.0f}' for size in sizes)} MB")
        yield Figure("memory after dark spells, over that before", max(sizes) / sizes[0], 1.2, True)
