"""Who may ask, and how much: the Host and Origin checks, the token, and the limit on a body."""

import base64
import hmac
import ipaddress
import socket

from starlette.datastructures import QueryParams
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pairscope_core.settings.service import ServerSettings, is_loopback

LARGEST_BODY = 65_536
STREAM = "/api/v1/stream"
# Basic makes a browser ask for the token, and send it with the dashboard's own requests.
ASK_FOR_TOKEN = {"WWW-Authenticate": 'Basic realm="pairscope", charset="UTF-8"'}
TOKEN_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>pairscope</title>
<h1>pairscope needs its token</h1>
<p>Load this page again. Give any name, and the token as the password.
<p>The token is <code>server.token</code> in the settings, or <code>PAIRSCOPE_TOKEN</code>.
"""
READS = ("GET", "HEAD")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _refusal(status: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail}, status, ASK_FOR_TOKEN if status == 401 else None)


class Access:
    def __init__(self, app: ASGIApp, settings: ServerSettings) -> None:
        self._app = app
        self._settings = settings
        self._names = {name.lower() for name in settings.allowed_hosts}
        if not is_loopback(settings.host):
            own = socket.gethostname().lower()
            self._names |= {settings.host.lower(), own, f"{own}.local"}
        self._origins = settings.origins
        self._known_host = b""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        reads = scope["method"] in READS
        if refusal := self._check(_headers_of(scope), reads):
            return await refusal(scope, receive, send)
        if reads:
            return await self._app(scope, receive, send)
        body = b""
        more = True
        while more:
            message = await receive()
            body = body + message.get("body", b"")
            more = message.get("more_body", False)
            if message["type"] == "http.disconnect":
                return None
            if len(body) > LARGEST_BODY:
                return await self._too_large()(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)

    def _check(self, headers: dict[bytes, bytes], reads: bool) -> Response | None:
        host = headers.get(b"host", b"")
        settings = self._settings
        if not host or host != self._known_host:
            if not self._is_ours(name := _name_in(host.decode("latin-1"))):
                return _refusal(400, f"The host {name!r} is not known here. Add it to server.allowed_hosts.")
            self._known_host = host
        if settings.token and not (reads and settings.open_reads) and not self._has_token(headers):
            if headers.get(b"sec-fetch-mode") == b"navigate" or b"upgrade-insecure-requests" in headers:
                return HTMLResponse(TOKEN_PAGE, 401, ASK_FOR_TOKEN)  # a person, who has opened a page
            return _refusal(401, "Send server.token as `Authorization: Bearer …`, or as the password.")
        if not reads:
            origin = headers.get(b"origin", b"").decode("latin-1")
            if (
                origin
                and origin.partition("://")[2].encode("latin-1") != host
                and origin not in self._origins
            ):
                return _refusal(
                    403, f"A page at {origin!r} may not write here. Add it to server.cors_origins."
                )
            length = headers.get(b"content-length", b"0")
            if length.isdigit() and int(length) > LARGEST_BODY:
                return self._too_large()
        return None

    def _is_ours(self, name: str) -> bool:
        """Another site can point a name of its own at this server, but not a bare address."""
        return (
            name in self._names
            or is_loopback(name)
            or (_is_address(name) and not is_loopback(self._settings.host))
        )

    def _has_token(self, headers: dict[bytes, bytes]) -> bool:
        scheme, _, offered = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() == b"basic":
            try:
                offered = base64.b64decode(offered).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != b"bearer":
            return False
        return hmac.compare_digest(offered, (self._settings.token or "").encode())

    @staticmethod
    def _too_large() -> JSONResponse:
        return _refusal(413, f"A request's body may hold at most {LARGEST_BODY:,} bytes.")


def _headers_of(scope: Scope) -> dict[bytes, bytes]:
    """A browser's EventSource can send no header, so the stream alone takes the token in its address too."""
    headers = dict(scope["headers"])
    if scope["path"] == STREAM and (token := QueryParams(scope["query_string"]).get("token")):
        headers[b"authorization"] = f"Bearer {token}".encode()
    return headers


def _name_in(host: str) -> str:
    return (host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]).lower()
