"""The FastAPI application."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from pairscope_core import __version__
from pairscope_core.errors import InputError, NotFoundError, UnavailableError
from pairscope_core.records.base import explain_findings
from pairscope_core.settings.service import ServerSettings
from server.access import Access
from server.glossary import describe_fields
from server.routes import Problem, Sources, as_json, problems
from server.routes.pages import page_routes
from server.routes.present import Shortcut, present_routes
from server.routes.prometheus import prometheus_routes
from server.routes.stored import stored_routes
from server.routes.stream import stream_routes

STATUSES = {NotFoundError: 404, InputError: 422, UnavailableError: 503}


def create_app(sources: Sources, settings: ServerSettings) -> FastAPI:
    app = FastAPIOffline(
        title="pairscope",
        version=__version__,
        summary="Photon-number distribution, g2 and heralding efficiency of a photon-pair source.",
        redoc_url=None,
        responses=problems(400, 401),
        swagger_ui_parameters={"validatorUrl": None},
    )
    for routes in (present_routes, stream_routes, stored_routes, prometheus_routes, page_routes):
        app.include_router(routes(sources))
    plain_openapi = app.openapi
    app.openapi = lambda: describe_fields(plain_openapi())  # type: ignore[method-assign]
    for kind in STATUSES:
        app.add_exception_handler(kind, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse)
    app.add_middleware(Shortcut, live=sources.live)  # the first added is the innermost
    app.add_middleware(Access, settings=settings)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID"],
        )
    return app


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        detail, status = explain_findings(error.errors()), 422
    else:
        detail, status = str(error), next(code for kind, code in STATUSES.items() if isinstance(error, kind))
    return as_json(Problem(detail=detail.encode(errors="backslashreplace").decode()), status)
