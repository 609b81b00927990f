"""TCP ports: the server's, and free ones for ZeroMQ."""

import errno
import logging
import os
import random
import socket
from collections import deque

from pairscope_core.errors import SettingsError
from pairscope_core.settings.service import ServerSettings, is_loopback

log = logging.getLogger(__name__)

SHORTEST_TOKEN = 12
MOST_CLAIMS = 30  # those of the last six stacks
_claims: deque[int] = deque()


def listen(settings: ServerSettings) -> socket.socket:
    if not is_loopback(settings.host) and len(settings.token or "") < SHORTEST_TOKEN:
        raise SettingsError(
            f"The host {settings.host} can be reached from other computers, so the server needs a token "
            f"of at least {SHORTEST_TOKEN} characters. Set server.token, or PAIRSCOPE_TOKEN."
        )
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    listener = socket.socket(
        family, socket.SOCK_STREAM, socket.IPPROTO_TCP
    )  # asyncio sets no-delay only then
    try:
        if os.name != "nt":  # where it would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((settings.host, settings.port))
        listener.listen()
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise SettingsError(
                f"Port {settings.port} on {settings.host} is already in use. Stop what uses it, "
                "or choose another with --port."
            ) from None
        raise SettingsError(f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}.") from None
    return listener


def warn_if_loopback(key: str, host: str, address: str) -> None:
    """Debian and Ubuntu give a computer's own name the address 127.0.1.1."""
    if is_loopback(address) and not is_loopback(host):
        log.warning(
            "%s is %s, which here means %s, so no other computer can connect. Give this computer's address "
            "on the network instead, or 0.0.0.0 for all of them.",
            key,
            host,
            address,
        )


def url_of(host: str, port: int) -> str:
    """Where a browser on this computer finds a server that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def free_ports(count: int) -> list[int]:
    """Below the range that systems give to outgoing connections, one of which could else take a port
    while its stage restarts."""
    found: list[int] = []
    for port in random.SystemRandom().sample(range(20_000, 32_000), 500):
        if _claim(port):
            found.append(port)
        if len(found) == count:
            return found
    raise SettingsError("Found no free port from 20000 to 32000. Set the ports in [zmq] and [server].")


def _claim(port: int) -> bool:
    """A stage binds its port seconds after it was chosen, and another pairscope could choose it meanwhile.

    So we hold the UDP port of the same number, which does not hinder the stage.
    """
    with socket.socket() as probe, socket.socket(type=socket.SOCK_DGRAM) as claim:
        try:
            probe.bind(("127.0.0.1", port))
            claim.bind(("127.0.0.1", port))
        except OSError:
            return False
        _claims.append(claim.detach())
    if len(_claims) > MOST_CLAIMS:
        socket.close(_claims.popleft())
    return True
