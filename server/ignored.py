"""Names the query parameters that a route ignores. To refuse them would break callers that send some."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any
from urllib.parse import quote

from starlette.datastructures import MutableHeaders, QueryParams
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger(__name__)

HEADER = "Pairscope-Ignored-Parameters"
MOST_NAMED = 10
LONGEST_NAME = 40
MOST_LOGGED = 200  # different mistakes; each is logged once, since a dashboard repeats its own every second
ALSO_TAKEN = {"from": "from_time", "to": "to_time"}


class NameIgnored:
    """What a route takes is what the API's own description says that it takes."""

    def __init__(self, app: ASGIApp, openapi: Callable[[], dict[str, Any]]) -> None:
        self._app = app
        self._openapi = openapi
        self._logged: set[str] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (ignored := self._ignored(scope)):
            return await self._app(scope, receive, send)

        async def naming(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] != 422:
                MutableHeaders(scope=message)[HEADER] = ignored
                self._log(
                    f"{scope['method']} {quote(scope['path'])} ignored the unknown parameters: {ignored}."
                )
            await send(message)

        return await self._app(scope, receive, naming)

    def _ignored(self, scope: Scope) -> str:
        if not scope.get("query_string"):
            return ""
        for path, method, taken in self._routes:
            if method == scope["method"].replace("HEAD", "GET") and path.match(scope["path"]):
                unknown = [name for name in QueryParams(scope["query_string"]) if name not in taken]
                return ", ".join(quote(name[:LONGEST_NAME], safe="") for name in unknown[:MOST_NAMED])
        return ""

    @cached_property
    def _routes(self) -> list[tuple[Any, str, set[str]]]:
        routes = []
        for path, operations in self._openapi()["paths"].items():
            for method, operation in operations.items():
                taken = {one["name"] for one in operation.get("parameters", ()) if one["in"] == "query"}
                taken |= {ALSO_TAKEN[name] for name in taken & ALSO_TAKEN.keys()}
                routes.append((compile_path(path)[0], method.upper(), taken))
        return routes

    def _log(self, mistake: str) -> None:
        if mistake not in self._logged and len(self._logged) < MOST_LOGGED:
            self._logged.add(mistake)
            log.warning("%s", mistake)
