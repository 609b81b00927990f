"""Server-sent events."""

import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Response
from fastapi.responses import StreamingResponse
from fastapi.sse import EventSourceResponse

from pairscope.server.live import Live, with_age
from pairscope.server.routes import Sources, problems
from pairscope_core.errors import InputError, UnavailableError
from pairscope_core.records.status import LIVE_WINDOWS_S, WHOLE_RUN

MOST_STREAMS = 100
STATUS_EVERY_S = 1.0


def stream_routes(sources: Sources) -> APIRouter:
    router = APIRouter(tags=["now"])
    open_streams = 0

    async def admitted_window(
        window: Annotated[
            int | None, Query(description="1, 10 or 60 seconds; the whole run if absent.")
        ] = None,
    ) -> AsyncIterator[int]:
        nonlocal open_streams
        if window is not None and window not in LIVE_WINDOWS_S:
            raise InputError(f"A stream's window is one of {LIVE_WINDOWS_S} s. /api/v1/estimate takes any.")
        if open_streams >= MOST_STREAMS:
            raise UnavailableError(f"The limit of {MOST_STREAMS} open streams is reached.")
        open_streams += 1
        try:
            yield window or WHOLE_RUN
        finally:
            open_streams -= 1

    described = problems(422, 503)
    described[200] = {"content": {EventSourceResponse.media_type: {}}}

    @router.get("/api/v1/stream", response_class=StreamingResponse, responses=described)
    async def stream(
        window_s: Annotated[int, Depends(admitted_window)],
        last_event_id: Annotated[int | None, Header(description="Resume after this frame.")] = None,
        rates: Annotated[bool, Query(description="Also send the rates, ten times a second.")] = False,
        token: Annotated[
            str | None,
            Query(description="The server's token, for a browser's EventSource, which sends no header."),
        ] = None,
    ) -> Response:
        """An `estimate` event for each update, whose id is its last frame, and a `status` event each second.

        After a break, the estimates that were missed are sent first, up to the last 120. A `rates` event
        holds what /api/v1/rates gives; those that were missed are not sent again. An amendment sends
        the newest estimate once more, as it is then.
        """
        # Events as ready bytes: yielding FastAPI's own would cost each listener several tasks and a copy.
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return EventSourceResponse(_events(sources.live, window_s, last_event_id, rates), headers=headers)

    return router


async def _events(live: Live, window_s: int, sent: int | None, rates: bool) -> AsyncIterator[bytes]:
    status_due = 0.0
    newest = None
    told = None
    amended = live.amended_revision
    while not live.closing:
        if rates and live.newest_rates is not told:
            told = live.newest_rates
            yield _rates_event(live)
        elif live.past and live.past[-1] is not newest:
            *earlier, newest = live.past
            events = [
                (seq, with_age(heads[window_s], time.monotonic() - born, stale=True))
                for seq, born, heads in earlier
                if sent is not None and seq > sent
            ]
            with suppress(UnavailableError):  # a new run has begun, and has no frame yet
                if newest[0] != sent or amended != live.amended_revision:
                    events.append((newest[0], live.estimate_json(window_s)))
            amended = live.amended_revision
            for sent, body in events:
                yield b"event: estimate\nid: %d\ndata: %s\n\n" % (sent, body)
        elif time.monotonic() >= status_due:
            status_due = time.monotonic() + STATUS_EVERY_S
            yield b"event: status\nretry: 1000\ndata: %s\n\n" % live.recent_status_json()
            if told and live.rates().stale:  # no new ones will come to say so
                yield _rates_event(live)
        else:
            await live.change(status_due - time.monotonic(), rates)


def _rates_event(live: Live) -> bytes:
    return b"event: rates\ndata: %s\n\n" % live.rates().model_dump_json().encode()
