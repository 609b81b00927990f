"""The routes. Those that ask another stage are plain functions, so they wait in threads."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from fastapi import Path, Query, Response

from pairscope.server.live import Live
from pairscope_core.records import queries
from pairscope_core.records.base import Record
from pairscope_core.records.run import Run
from pairscope_core.wire.questions import RUN, Asker, latest_run


@dataclass(frozen=True)
class Sources:
    live: Live
    archive: Asker
    estimator: Asker


RunId = Annotated[
    queries.RunId | Literal["latest"],
    Path(
        description="The run's number, or `latest`: the newest run that has a frame. With `wait_s`, or if no "
        "run has one, that is the newest of all.",
        openapi_examples={"latest": {"value": "latest"}},
    ),
]
Original = Annotated[bool, Query(description="As it was recorded, without any amendment.")]


def named_run(archive: Asker, name: RunId, original: bool = False) -> Run:
    if name != "latest":
        return archive.ask(RUN, queries.RunQuery(run=name, original=original))
    latest = latest_run(archive)
    return archive.ask(RUN, queries.RunQuery(run=latest.id if latest else None, original=original))


class Problem(Record):
    detail: str
    """What is wrong, and what to do."""


MEANINGS = {
    400: "The Host is not known here, or the body cannot be read.",
    401: "The token is missing or wrong.",
    403: "A page of another origin tried to write.",
    404: "There is no such run.",
    409: "The device is no stepped simulator, or the Idempotency-Key was used with another body.",
    413: "The body is too large.",
    422: "A parameter is invalid, or beyond a limit.",
    503: "There is no answer now: a stage is down or busy, or no frame has come yet.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    # Spelled out, because FastAPI would give a model the media type of the route's success.
    content = {"application/json": {"schema": Problem.model_json_schema()}}
    return {status: {"content": content, "description": MEANINGS[status]} for status in statuses}


def as_json(body: Record | bytes, status: int = 200) -> Response:
    content = body if isinstance(body, bytes) else body.model_dump_json()
    return Response(content, status, {"Cache-Control": "no-store"}, "application/json")
