"""Kills stages at seeded random moments, and checks that nothing served is lost or counted twice.

python -m tests.whole.kills 200
"""

import random
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
import psutil

from pairscope.processes.stage import STAGES
from testbed.stack import LIGHT_LAB, Stack, assert_near_truth, wait_for


def kill_at_random(folder, kills, seed):
    rng, served, recovered = random.Random(seed), {}, 0
    with Stack(folder, LIGHT_LAB | {"device": {"speed": 20}}) as stack:
        supervisor = psutil.Process(stack.start("run").pid)

        def remember(frames):
            for frame in frames:
                assert served.setdefault(frame["seq"], frame) == frame

        def process_of(stage):
            with suppress(psutil.NoSuchProcess):
                return next(
                    (child for child in supervisor.children() if child.cmdline()[-1:] == [stage]), None
                )

        stack.estimate()
        for number in range(kills):
            if number % len(STAGES) == 0:
                order = rng.sample(STAGES, len(STAGES))
            until = time.monotonic() + rng.uniform(0, 1.5)
            while time.monotonic() < until:
                with suppress(httpx.TransportError):
                    remember((stack.get("frames", after=len(served), limit=1000) or {"frames": []})["frames"])
                time.sleep(0.01)
            victim = wait_for(partial(process_of, order[number % len(STAGES)]))
            victim.kill()
            # Half the time the next kill comes at once, and may hit a stage that is starting or catching up.
            if number == kills - 1 or rng.random() < 0.5:
                stack.status(
                    lambda status: (
                        not status["stale"]
                        and all(
                            (child := process_of(name)) and child.pid == stage["pid"]
                            for name, stage in status["stages"].items()
                        )
                    )
                )
                frames = stack.assert_whole(stack.get("status")["last_seq"] + 2)
                assert len(frames) >= len(served)
                remember(frames)
                recovered += 1
        assert_near_truth(stack.estimate(), stack.get("status")["truth"])
        assert stack.said().count("restarting it") >= kills - 1
    return frames, recovered


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        stored, checks = kill_at_random(Path(scratch), int(sys.argv[1]), seed=2)
    gaps, runs = sum(not frame["pulses"] for frame in stored), len({frame["run"] for frame in stored})
    print(f"{sys.argv[1]} kills, {checks} checks: {len(stored)} frames in {runs} run(s), {gaps} gaps.")
