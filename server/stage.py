"""The server stage: uvicorn, and a thread that listens to the other stages."""

import asyncio
import logging
import socket
import sys
import threading
from contextlib import AbstractContextManager, closing, nullcontext

import uvicorn

from pairscope.server.app import create_app
from pairscope.server.connections import bounded_protocol, file_limit
from pairscope.server.live import Live
from pairscope.server.routes import Sources
from pairscope_core.ports import listen, url_of, warn_if_loopback
from pairscope_core.records.frame import Frame
from pairscope_core.settings import Settings
from pairscope_core.supervision import Supervision
from pairscope_core.wire.calls import Caller
from pairscope_core.wire.network import Network, published_at
from pairscope_core.wire.news import Subscriber

log = logging.getLogger(__name__)


class Uvicorn(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()  # the stage's process handles the signals

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for listener in sockets or ():
            listener.listen(socket.SOMAXCONN)  # the system's own queue costs us no file


def serve(settings: Settings, supervision: Supervision) -> None:
    sys.setswitchinterval(5e-4)  # so that an export, in its thread, does not hold up the event loop
    with closing(listen(settings.server)) as listener, Network(settings.zmq) as network:
        warn_if_loopback("server.host", settings.server.host, listener.getsockname()[0])
        live = Live(lambda: network.dropped_messages, published_at(settings.zmq))
        sources = Sources(live, Caller(network, "archive"), Caller(network, "questions"))
        files = file_limit()
        config = uvicorn.Config(
            create_app(sources, settings.server),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            http=bounded_protocol(files // 2),
            backlog=files // 16,  # so many are accepted at once, before any can be closed
            ws="none",
            lifespan="off",
            timeout_graceful_shutdown=2,
        )
        logging.getLogger("uvicorn").setLevel(logging.ERROR)
        log.info("Serving on %s", url_of(settings.server.host, listener.getsockname()[1]))
        news = Subscriber(network, "frames", "estimates", ignoring=[Frame], rates=True)
        # Windows's usual loop closes the listener when a client resets while it is being accepted.
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
            runner.run(_run(Uvicorn(config), listener, news, live, supervision))


async def _run(
    server: Uvicorn, listener: socket.socket, news: Subscriber, live: Live, supervision: Supervision
) -> None:
    loop = asyncio.get_running_loop()
    done = threading.Event()

    def hear() -> None:
        while not done.is_set():
            for message in news.receive(0.2):
                loop.call_soon_threadsafe(live.hear, message)

    hearing = asyncio.create_task(asyncio.to_thread(hear))
    serving = asyncio.create_task(server.serve([listener]))
    try:
        while not (supervision.stop.is_set() or hearing.done() or serving.done()):
            supervision.beat()
            await asyncio.sleep(0.2)
    finally:
        done.set()
        live.close()
        server.should_exit = True
        await asyncio.gather(serving, hearing)
