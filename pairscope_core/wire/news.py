"""PUB/SUB, the fast path. It drops silently, so nothing may depend on every message arriving."""

import threading
from collections.abc import Iterable, Iterator

import zmq

from pairscope_core.records.base import Record
from pairscope_core.records.frame import Frame
from pairscope_core.records.rates import Rates
from pairscope_core.records.status import AcquisitionReport, Update
from pairscope_core.wire.message import kind_of, pack, unpack
from pairscope_core.wire.network import Line, Network

KINDS: dict[type[Record], str] = {
    Frame: "frame",
    AcquisitionReport: "acquisition",
    Update: "update",
    Rates: "rates",
}
RECORDS = {kind: record for record, kind in KINDS.items()}
# So frequent that it would crowd out the rest: it goes only to those who subscribe to it by its whole name.
BY_NAME = KINDS[Rates].encode()
HEARTBEAT_S = 0.5
MOST_AT_ONCE = 2000


class Publisher:
    """Any number of threads may share one."""

    def __init__(self, network: Network, line: Line) -> None:
        self._socket = network.bind(zmq.XPUB, line, manual=True)
        self._sending = threading.Lock()

    def send(self, record: Record) -> None:
        """Never blocks."""
        parts = pack(KINDS[type(record)], record)
        with self._sending:
            self._take_subscriptions()
            self._socket.send_multipart(parts)

    def _take_subscriptions(self) -> None:
        for _ in range(MOST_AT_ONCE):
            if not self._socket.poll(0):
                return
            wish = self._socket.recv()
            option = {b"\1": zmq.SUBSCRIBE, b"\0": zmq.UNSUBSCRIBE}.get(wish[:1])
            prefix = wish[1:]
            for kind in map(str.encode, RECORDS):
                if option and (prefix == kind or (kind != BY_NAME and kind.startswith(prefix))):
                    self._socket.setsockopt(option, kind)  # for the sender of that wish


class Subscriber:
    def __init__(
        self, network: Network, *lines: Line, ignoring: Iterable[type[Record]] = (), rates: bool = False
    ) -> None:
        """The `rates` come over a connection of their own, and so wait in a queue of their own."""
        self._network = network
        self._ignored = {KINDS[record] for record in ignoring}
        self._poller = zmq.Poller()
        flags: list[tuple[Line, bytes]] = [(line, b"") for line in lines]
        if rates:
            flags.append(("frames", BY_NAME))
        for line, prefix in flags:
            socket = network.connect(zmq.SUB, line)
            socket.subscribe(prefix)
            self._poller.register(socket, zmq.POLLIN)

    def receive(self, wait_s: float) -> Iterator[Record]:
        """What has come, after waiting up to `wait_s` for the first. Bad messages are counted and dropped."""
        for turn in range(MOST_AT_ONCE):
            ready = self._poller.poll(0 if turn else round(1000 * wait_s))
            if not ready:
                return
            for socket, _ in ready:
                parts = socket.recv_multipart()
                if kind_of(parts) in self._ignored:
                    continue
                try:
                    record = unpack(parts, RECORDS[kind_of(parts)])
                except (KeyError, ValueError):
                    self._network.dropped_messages += 1
                else:
                    yield record
