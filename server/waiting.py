"""Requests that wait: for a measurement to finish, or for a step or an amendment to be estimated."""

import time
from contextlib import suppress

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from pairscope.server.live import Live
from pairscope.server.routes import Sources
from pairscope_core.errors import UnavailableError
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.queries import EstimateQuery, RunQuery
from pairscope_core.records.run import Run
from pairscope_core.records.status import Status
from pairscope_core.records.step import StepTaken
from pairscope_core.wire.questions import ESTIMATE, RUN

LOOK_EVERY_S = 0.25
AMENDMENT_PATIENCE_S = 10.0
STEP_PATIENCE_S = 120.0  # without a new frame; a stage may have to restart, or to compile


async def estimate_when_ready(
    sources: Sources, query: EstimateQuery, wait_s: float, request: Request
) -> Estimate:
    """Once waiting longer would not change it, or after `wait_s`. The wait outlasts a stage's restart."""
    live = sources.live
    deadline = time.monotonic() + wait_s
    while (left_s := deadline - time.monotonic()) > 0 and await _is_wanted(live, request):
        with suppress(UnavailableError):
            status = live.status()  # first, so that no frame can come between the run and the giving up
            run = await run_in_threadpool(sources.archive.ask, RUN, RunQuery(run=query.run))
            if _has_answer(run, status):
                if run.last_seq is None:
                    break
                return await run_in_threadpool(sources.estimator.ask, ESTIMATE, query)
        await live.change(min(left_s, LOOK_EVERY_S))
    return await run_in_threadpool(sources.estimator.ask, ESTIMATE, query)


def _has_answer(run: Run, status: Status) -> bool:
    if run.measured_s is not None or status.replay_done:
        return True
    if run.goal is None and run.last_seq is not None:
        return True
    # The frame under way still goes to the old run. A stepped simulator has none under way.
    next_has_begun = status.last_seq is not None or bool(status.device and status.device.stepped)
    return (status.run or 0) > run.id and next_has_begun


async def wait_for_step(live: Live, step: StepTaken, request: Request) -> None:
    """Until the status and the live estimate both hold the step's last frame."""
    progress = None
    deadline = 0.0
    while not live.holds(step):
        if live.progress != progress:
            progress = live.progress
            deadline = time.monotonic() + STEP_PATIENCE_S
        if live.has_outlived(step):
            raise UnavailableError("Acquisition was restarted during the step, and has begun a new run.")
        if time.monotonic() > deadline:
            why = live.freshness()[1] or "The simulated light may be too bright for this computer."
            raise UnavailableError(f"The step has made no progress for {STEP_PATIENCE_S:g} s. {why}")
        if not await _is_wanted(live, request):
            raise UnavailableError("The server is stopping.")
        await live.change(LOOK_EVERY_S, any_news=True)


async def wait_for_amendments(live: Live) -> None:
    """Until the live estimates have taken them in, unless the estimator is down."""
    deadline = time.monotonic() + AMENDMENT_PATIENCE_S
    while live.lacks_amendment and time.monotonic() < deadline and not live.closing:
        if live.status().stages.estimator.state == "down":
            return
        await live.change(LOOK_EVERY_S, any_news=True)


async def _is_wanted(live: Live, request: Request) -> bool:
    return not (live.closing or await request.is_disconnected())
