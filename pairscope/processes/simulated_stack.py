"""The whole stack on the simulator, for the tests of users' own programs."""

import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from pairscope.client import Client
from pairscope.processes.interrupts import ending_on
from pairscope.processes.supervisor import SLOW_S, TICK_S, Supervisor
from pairscope_core.errors import UnavailableError
from pairscope_core.records.base import checked
from pairscope_core.settings import SettingsLike, as_settings
from pairscope_core.settings.device import DeviceSettings
from pairscope_core.settings.service import ServerSettings, StoreSettings, ZmqSettings


@contextmanager
def simulated_stack(
    settings: SettingsLike = None, *, speed: float = 10, stepped: bool = False, seed: int | None = None
) -> Iterator[Client]:
    """Start the three stages on free ports, and yield a client once there is an estimate.

    The device is the simulator whatever the settings say, at `speed` times real time (0: as fast as it
    can). The store is temporary. `seed` takes the place of `simulator.seed`.

    If `stepped`, time passes only in the client's `advance` and `measure`, and it is yielded before any
    frame. The same seed and steps then give the same counts.
    """
    settings = as_settings(settings).seeded(seed)
    stepped = stepped or settings.device.stepped
    with ending_on("SIGTERM", "SIGHUP"), tempfile.TemporaryDirectory(prefix="pairscope-") as folder:
        own = {
            "device": checked(DeviceSettings, speed=speed, stepped=stepped),
            "store": StoreSettings(data_dir=Path(folder)),
            "server": ServerSettings(port=0),
            "zmq": ZmqSettings(),
        }
        stop = threading.Event()
        with (
            Supervisor(settings.model_copy(update=own)) as stack,
            Client(stack.url) as client,
            ThreadPoolExecutor(1, "supervisor") as pool,
        ):

            def supervise() -> None:
                while not stop.wait(TICK_S):
                    stack.check()

            supervising = pool.submit(supervise)
            deadline = time.monotonic() + SLOW_S
            try:
                while not _is_ready(client, stepped, deadline):
                    if supervising.done():
                        supervising.result()
                    time.sleep(TICK_S)
                yield client
            finally:
                stop.set()


def _is_ready(client: Client, stepped: bool, deadline: float) -> bool:
    try:
        status = client.status()
        if status.stale:
            raise UnavailableError(f"The simulated stack did not become ready. {status.reason}")
        return stepped or not client.estimate().stale
    except UnavailableError:
        if time.monotonic() > deadline:
            raise
        return False
