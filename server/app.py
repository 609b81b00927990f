"""The FastAPI application."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from pairscope.server.access import Access
from pairscope.server.glossary import describe_fields
from pairscope.server.ignored import HEADER, NameIgnored
from pairscope.server.routes import Problem, Sources, as_json, problems
from pairscope.server.routes.lab_book import lab_book_routes
from pairscope.server.routes.pages import page_routes
from pairscope.server.routes.present import Shortcut, present_routes
from pairscope.server.routes.prometheus import prometheus_routes
from pairscope.server.routes.simulator import simulator_routes
from pairscope.server.routes.stored import stored_routes
from pairscope.server.routes.stream import stream_routes
from pairscope_core import __version__
from pairscope_core.errors import ConflictError, InputError, NotFoundError, UnavailableError
from pairscope_core.records.base import explain_findings
from pairscope_core.settings.service import ServerSettings

STATUSES = {NotFoundError: 404, ConflictError: 409, InputError: 422, UnavailableError: 503}


def create_app(sources: Sources, settings: ServerSettings) -> FastAPI:
    app = FastAPIOffline(
        title="pairscope",
        version=__version__,
        summary="Photon-number distribution, g2 and heralding efficiency of a photon-pair source.",
        docs_url=None,  # ours is among the pages
        redoc_url=None,
        responses=problems(400, 401),
    )
    for routes in (
        present_routes,
        stream_routes,
        stored_routes,
        lab_book_routes,
        simulator_routes,
        prometheus_routes,
        page_routes,
    ):
        app.include_router(routes(sources))
    plain_openapi = app.openapi
    app.openapi = lambda: _with_access(describe_fields(plain_openapi()))  # type: ignore[method-assign]
    for kind in STATUSES:
        app.add_exception_handler(kind, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse)
    app.add_middleware(NameIgnored, openapi=app.openapi)  # the first added is the innermost
    app.add_middleware(Shortcut, live=sources.live)
    app.add_middleware(Access, settings=settings)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.origins,
            allow_methods=["GET", "HEAD", "POST", "PATCH"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "Last-Event-ID"],
            expose_headers=[HEADER],
        )
    return app


def _with_access(openapi: dict[str, Any]) -> dict[str, Any]:
    """Tells /docs how to send the token, and to ask wherever it was itself loaded from, as behind a proxy."""
    token = {"type": "http", "scheme": "bearer", "description": "server.token, if the server has one."}
    openapi["components"]["securitySchemes"] = {"token": token}
    openapi["security"] = [{"token": []}, {}]
    openapi["servers"] = [{"url": "."}]
    return openapi


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        detail = explain_findings(error.errors())
        status = 422
    else:
        detail = str(error)
        status = next(code for kind, code in STATUSES.items() if isinstance(error, kind))
    return as_json(Problem(detail=detail.encode(errors="backslashreplace").decode()), status)
