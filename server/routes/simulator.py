"""The stepped simulator."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from pairscope.server.routes import Sources, as_json, problems
from pairscope.server.waiting import wait_for_step
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.step import Step
from pairscope_core.wire.questions import ADVANCE


def simulator_routes(sources: Sources) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["simulator"])

    @router.post("/simulator/advance", response_model=Estimate, responses=problems(403, 409, 413, 422, 503))
    async def advance(step: Step, request: Request) -> Response:
        """Let whole seconds pass, and answer with the current run's estimate once it holds them.

        Only for `pairscope run --stepped`. Any other device keeps its own time, and the answer is 409.
        """
        taken = await run_in_threadpool(sources.archive.ask, ADVANCE, step)
        await wait_for_step(sources.live, taken, request)
        return as_json(sources.live.estimate_json())

    return router
