"""Amending a run, and pooling several."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from pairscope.server.routes import RunId, Sources, named_run, problems
from pairscope.server.waiting import wait_for_amendments
from pairscope_core.records.amendment import Change
from pairscope_core.records.base import checked
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.queries import AmendRequest, PartMethod, PoolQuery
from pairscope_core.records.run import Run
from pairscope_core.selection import selected
from pairscope_core.wire.questions import AMEND, POOL


class PoolRequest(PartMethod):
    runs: str = Field(max_length=5000, json_schema_extra={"example": "1-latest"})
    """Such as 2-4 or 2,3,7. A range leaves out runs that have no frame."""


def lab_book_routes(sources: Sources) -> APIRouter:
    router = APIRouter(prefix="/api/v1", tags=["stored"], responses=problems(404, 422, 503))
    archive = sources.archive

    @router.patch("/runs/{id}", responses=problems(403, 413))
    async def amend_run(id: RunId, change: Change) -> Run:
        """Correct what is said about a run. Its counts never change, and `undo` reverses an amendment.

        After a 503 it may have been amended all the same: look at its `amendments` before you ask again.
        """
        run = await run_in_threadpool(named_run, archive, id)
        amended = await run_in_threadpool(archive.ask, AMEND, AmendRequest(runs=[run.id], change=change))
        sources.live.note_amendment(amended)
        await wait_for_amendments(sources.live)
        return await run_in_threadpool(named_run, archive, run.id)

    @router.get("/pool")
    def pool(request: Annotated[PoolRequest, Query()]) -> Estimate:
        """One estimate of several runs, from their summed counts. A range of time is taken of each."""
        numbers = [run.id for run in selected(archive, request.runs)]
        return sources.estimator.ask(POOL, checked(PoolQuery, **dict(request) | {"runs": numbers}))

    return router
