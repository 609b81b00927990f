import asyncio

import httpx
import pytest

from pairscope.server.app import create_app
from pairscope.server.live import Live
from pairscope.server.routes import Sources
from pairscope_core.settings.service import ServerSettings

TOKEN = "the lab's own token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
OPEN = {"host": "0.0.0.0", "token": TOKEN}
PASSED = 422  # of a write: it reached its route, which finds no counts


def ask(method="GET", settings=None, path=None, **request):
    """In this process: nothing listens, and no name is looked up."""
    app = create_app(Sources(Live(), None, None), ServerSettings(**settings or {}))

    async def exchange():
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(app), base_url="http://127.0.0.1:8076"
        ) as client:
            return await client.request(
                method, path or ("/api/v1/status" if method == "GET" else "/api/v1/estimate"), **request
            )

    return asyncio.run(exchange())


@pytest.mark.parametrize(
    ("host", "settings", "status"),
    [
        ("localhost:8076", {}, 200),
        ("[::1]:8076", {}, 200),
        ("other.example", {}, 400),
        ("127.0.0.1.other.example", {}, 400),
        ("", {}, 400),
        ("Lab.Example:80", {"allowed_hosts": ["lab.example"]}, 200),
        ("192.0.2.7:8076", {}, 400),
        ("192.0.2.7:8076", OPEN, 200),
        ("other.example", OPEN, 400),
    ],
)
def test_only_known_hosts_are_served(host, settings, status):
    assert ask(settings=settings, headers={"Host": host} | BEARER).status_code == status


@pytest.mark.parametrize(
    ("origin", "status"),
    [
        ("http://127.0.0.1:8076", PASSED),
        ("http://127.0.0.1:3000", 403),
        ("null", 403),
        ("http://friend.example", PASSED),
    ],
)
def test_only_our_own_page_and_listed_ones_may_write(origin, status):
    assert (
        ask("POST", {"cors_origins": ["http://friend.example"]}, headers={"Origin": origin}).status_code
        == status
    )


def test_there_is_no_cors_unless_the_origin_is_listed():
    def allowed(settings):
        return ask(settings=settings, headers={"Origin": "http://friend.example"}).headers.get(
            "access-control-allow-origin"
        )

    assert allowed({}) is allowed({"cors_origins": ["http://other.example"]}) is None
    assert allowed({"cors_origins": ["http://friend.example"]}) == "http://friend.example"


@pytest.mark.parametrize(
    "typed", ["http://friend.example/", "HTTP://Friend.Example", " http://friend.example:80/"]
)
def test_an_origin_is_allowed_however_it_was_typed(typed):
    response = ask("POST", {"cors_origins": [typed]}, headers={"Origin": "http://friend.example"})
    assert (response.status_code, response.headers["access-control-allow-origin"]) == (
        PASSED,
        "http://friend.example",
    )


def test_only_the_stream_takes_the_token_in_its_address():
    def status(path, token, method="GET"):
        return ask(method, OPEN, f"/api/v1/{path}", params={"token": token, "window": 5}).status_code

    assert status("stream", TOKEN) == 422  # it reached its route, which has no such window
    assert [status("stream", "wrong"), status("stream", ""), status("status", TOKEN)] == [401] * 3
    assert status("runs", TOKEN, "POST") == 401


def test_a_token_guards_reads_too_unless_they_are_opened():
    assert [ask(method, OPEN).status_code for method in ("GET", "POST")] == [401, 401]
    assert [ask(method, OPEN | {"open_reads": True}).status_code for method in ("GET", "POST")] == [200, 401]
    assert [ask(method, OPEN, headers=BEARER).status_code for method in ("GET", "POST")] == [200, PASSED]
    assert ask(settings=OPEN, auth=("anyone", TOKEN)).status_code == 200
    for wrong in ("Bearer", f"Bearer {TOKEN}x", "Basic %%%", TOKEN):
        assert ask(settings=OPEN, headers={"Authorization": wrong}).status_code == 401


def test_a_large_body_is_refused_whether_or_not_it_states_its_length():
    async def chunks():
        for _ in range(70):
            yield bytes(1000)

    for content in (bytes(70_000), chunks()):
        response = ask("POST", content=content)
        assert (response.status_code, "65,536 bytes" in response.text) == (413, True)
