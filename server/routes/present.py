"""The current run and the state of the stack."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Receive, Scope, Send

from pairscope.server.live import Live
from pairscope.server.routes import Original, Sources, as_json, problems
from pairscope.server.waiting import wait_for_amendments
from pairscope_core.errors import UnavailableError
from pairscope_core.records.correlations import Correlations
from pairscope_core.records.estimate import Estimate, Method
from pairscope_core.records.histograms import Histograms
from pairscope_core.records.queries import LONGEST_S, CountsQuery, EstimateQuery, Nothing
from pairscope_core.records.rates import Rates
from pairscope_core.records.status import LIVE_WINDOWS_S, WHOLE_RUN, Health, Status
from pairscope_core.wire.questions import CORRELATIONS, ESTIMATE, ESTIMATE_COUNTS, HISTOGRAMS

Window = Annotated[float | None, Query(gt=0, le=LONGEST_S, description="Only the last so many seconds.")]


class Shortcut:
    """Answers the commonest requests ahead of the router, whose parsing would be half of their cost."""

    WINDOWS = {b"": WHOLE_RUN} | {b"window=%d" % window_s: window_s for window_s in LIVE_WINDOWS_S}

    def __init__(self, app: ASGIApp, live: Live) -> None:
        self._app = app
        self._live = live

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer: ASGIApp = self._app
        if (scope.get("method"), scope.get("path")) == (
            "GET",
            "/api/v1/estimate",
        ) and not self._live.lacks_amendment:
            with suppress(KeyError, UnavailableError):
                answer = as_json(self._live.estimate_json(self.WINDOWS[scope["query_string"]]))
        await answer(scope, receive, send)


def present_routes(sources: Sources) -> APIRouter:
    router = APIRouter(tags=["now"])
    live = sources.live

    @router.get("/api/v1/estimate", response_model=Estimate, responses=problems(422, 503))
    async def current_estimate(
        window: Window = None, method: Method = "ml", original: Original = False
    ) -> Response:
        """The current run's estimate: all of it, or its last seconds."""
        if method == "ml" and (window is None or window in LIVE_WINDOWS_S) and not original:
            await wait_for_amendments(live)
            return as_json(live.estimate_json(int(window or WHOLE_RUN)))
        query = EstimateQuery(window=window, method=method, original=original)
        try:
            return as_json(live.dated(await run_in_threadpool(sources.estimator.ask, ESTIMATE, query)))
        except UnavailableError as error:
            raise UnavailableError(f"{error} {live.freshness()[1] or ''}".strip()) from None

    @router.post("/api/v1/estimate", responses=problems(403, 413, 422, 503))
    def estimate_counts(query: CountsQuery) -> Estimate:
        """The estimate for counts of your own. Changes nothing."""
        return sources.estimator.ask(ESTIMATE_COUNTS, query)

    @router.get("/api/v1/status", response_model=Status)
    async def status() -> Response:
        """The stages, the device, its rates, and the age of the data."""
        return as_json(live.status())

    @router.get("/api/v1/rates", response_model=Rates, responses=problems(503))
    async def rates() -> Response:
        """Singles, coincidences and Klyshko efficiencies in the newest tenth of a second, for aligning."""
        return as_json(live.rates())

    @router.get("/api/v1/histograms", responses=problems(503))
    def histograms() -> Histograms:
        """Each detector's arrival times around its gate, in the last five frames."""
        return sources.archive.ask(HISTOGRAMS, Nothing())

    @router.get("/api/v1/correlations", responses=problems(503))
    def correlations() -> Correlations:
        """Recent coincidences between the arms and within each: against pulse shift, or against delay."""
        return sources.archive.ask(CORRELATIONS, Nothing())

    @router.head("/healthz", include_in_schema=False)
    @router.get(
        "/healthz", response_model=Health, responses={503: {"model": Health, "description": "Stale."}}
    )
    async def health() -> Response:
        """200 while fresh estimates flow, a simulator waits for a step, or a replay has ended.

        Otherwise 503 and the reason.
        """
        now = live.status()
        stages_up = "down" not in (now.stages.acquisition.state, now.stages.estimator.state)
        well = (now.replay_done and stages_up) or (not now.stale and (bool(live.past) or live.is_stepped))
        health = Health(
            status="ok" if well else "unavailable", data_age_s=live.freshness()[0], reason=now.reason
        )
        return as_json(health, 200 if well else 503)

    return router
