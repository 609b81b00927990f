"""A stage's sockets: their addresses, bounds and encryption."""

import socket
import threading
from contextlib import suppress
from types import TracebackType
from typing import Literal, Self

import zmq
from zmq.utils import z85

from pairscope_core.errors import SettingsError
from pairscope_core.ports import warn_if_loopback
from pairscope_core.records.status import ZmqAddresses
from pairscope_core.settings.service import ZmqSettings, is_loopback
from pairscope_core.wire.keys import Keys, read_keys

Socket = zmq.Socket[bytes]
Line = Literal["frames", "archive", "estimates", "questions"]
STAGE_OF: dict[Line, str] = {
    "frames": "acquisition",
    "archive": "acquisition",
    "estimates": "estimator",
    "questions": "estimator",
}
QUEUED_MESSAGES = 200
LARGEST_MESSAGE = 1 << 26
LARGEST_QUESTION = 1 << 17


def keys_for(settings: ZmqSettings) -> Keys | None:
    if settings.keys:
        return read_keys(settings.keys)
    for stage in ("acquisition", "estimator"):
        if not is_loopback(host := getattr(settings, f"{stage}_host")):
            raise SettingsError(
                f"zmq.{stage}_host is {host}, which other computers can reach, so ZeroMQ needs keys. "
                "Make them with `pairscope keys`, and name the file as zmq.keys."
            )
    return None


def address_of(settings: ZmqSettings, line: Line) -> str:
    host = getattr(settings, f"{STAGE_OF[line]}_host")
    host = {"localhost": "127.0.0.1"}.get(host, f"[{host}]" if ":" in host else host)
    return f"{host}:{getattr(settings, f'{line}_port')}"


def published_at(settings: ZmqSettings) -> ZmqAddresses:
    return ZmqAddresses(
        frames=f"tcp://{address_of(settings, 'frames')}",
        estimates=f"tcp://{address_of(settings, 'estimates')}",
    )


class Network:
    """Threads that use its sockets must have ended before it is closed."""

    def __init__(self, settings: ZmqSettings) -> None:
        self.dropped_messages = 0
        self._settings = settings
        self._keys = keys_for(settings)
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._sockets: set[Socket] = set()
        self._closing = threading.Event()
        self._doorkeeper: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._closing.set()
        if self._doorkeeper:
            self._doorkeeper.join()
        for sock in self._sockets.copy():
            sock.close()
        self._context.term()

    def address(self, line: Line) -> str:
        return address_of(self._settings, line)

    def bind(self, kind: int, line: Line, manual: bool = False) -> Socket:
        """If `manual`, the owner of an XPUB socket says what each subscriber gets."""
        sock = self._socket(kind, line, LARGEST_QUESTION)
        if manual:
            sock.xpub_manual = True
        if self._keys:
            self._guard_door(self._keys)
            sock.curve_server = True
            sock.curve_secretkey = self._keys.binding_secret
            sock.zap_domain = b"pairscope"
        host, _, port = self.address(line).rpartition(":")
        try:
            address = host if host.startswith("[") else socket.gethostbyname(host)
            sock.bind(f"tcp://{address}:{port}")
        except (zmq.ZMQError, OSError) as error:
            sock.close()
            raise SettingsError(
                f"Cannot listen on {self.address(line)}: {error.strerror}. If pairscope is not already "
                f"running, check zmq.{STAGE_OF[line]}_host or choose another zmq.{line}_port."
            ) from None
        if kind == zmq.ROUTER:  # once for each stage
            warn_if_loopback(f"zmq.{STAGE_OF[line]}_host", host, address)
        return sock

    def connect(self, kind: int, line: Line) -> Socket:
        sock = self._socket(kind, line, LARGEST_MESSAGE)
        if kind == zmq.REQ:
            sock.immediate = True  # so that a question is never queued for a stage that is down
        if self._keys:
            sock.curve_serverkey = self._keys.binding_public
            sock.curve_publickey = self._keys.connecting_public
            sock.curve_secretkey = self._keys.connecting_secret
        try:
            sock.connect(f"tcp://{self.address(line)}")
        except zmq.ZMQError:
            sock.close()
            raise SettingsError(
                f"zmq.{STAGE_OF[line]}_host: {self.address(line)} is not an address."
            ) from None
        return sock

    def _socket(self, kind: int, line: Line, largest: int) -> Socket:
        sock = self._context.socket(kind)
        self._sockets -= {old for old in self._sockets.copy() if old.closed}
        self._sockets.add(sock)
        sock.hwm = QUEUED_MESSAGES
        sock.maxmsgsize = largest
        sock.ipv6 = self.address(line).startswith("[")
        # A host that loses power closes no connection; without these, nobody would reconnect to it.
        sock.tcp_keepalive = 1
        sock.tcp_keepalive_idle = 10
        sock.tcp_keepalive_intvl = 2
        return sock

    def _guard_door(self, keys: Keys) -> None:
        """CURVE alone admits any key. This answers ZeroMQ's question of whom to admit (RFC 27).

        pyzmq's own authenticator runs on zmq.asyncio, which Windows' default event loop does not support.
        """
        if self._doorkeeper:
            return
        door = self._context.socket(zmq.REP)
        door.bind("inproc://zeromq.zap.01")
        welcome = [b"CURVE", z85.decode(keys.connecting_public)]

        def keep() -> None:
            with door, suppress(zmq.ContextTerminated):
                while not self._closing.is_set():
                    if door.poll(200):
                        version, request, *details = door.recv_multipart()
                        verdict = b"200" if details[3:] == welcome else b"400"
                        door.send_multipart([version, request, verdict, b"", b"", b""])

        self._doorkeeper = threading.Thread(target=keep, name="doorkeeper", daemon=True)
        self._doorkeeper.start()
