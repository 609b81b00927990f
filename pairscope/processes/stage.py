"""One stage as a process: signals, logging, and the line to whoever watches it.

Under `pairscope run` a stage reads its settings from standard input, ends when that pipe closes (as it
does when the supervisor is killed), and shows that it is alive by writing to standard output.
"""

import _thread
import logging
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Literal, get_args

from pairscope.processes.output import never_wait_for_output
from pairscope_core.settings import Settings

StageName = Literal["acquisition", "estimator", "server"]
STAGES: tuple[StageName, ...] = get_args(StageName)
BEAT = b"."
SLOW_BEAT = b"w"
BEAT_EVERY_S = 0.5
ENDING_S = 8.0  # how long a stage may take to end
CONSOLE_CLOSES = 2  # Windows's CTRL_CLOSE_EVENT; logging off and shutting down have higher numbers
_console_handlers: list[object] = []


def stop_on_signals(stop: threading.Event) -> None:
    def handle(*_: object) -> None:
        # In a thread, because the signal may have interrupted a wait that holds the event's lock.
        _thread.start_new_thread(stop.set, ())

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # nohup
            signal.signal(number, handle)
    _stop_when_the_console_closes(stop)


def _stop_when_the_console_closes(stop: threading.Event) -> None:
    """Windows ends a process as soon as its handler of that event returns, which Python's own does at once.

    Ours holds on, and so gives the process the five seconds that Windows allows to store what it holds.
    """
    if sys.platform == "win32":
        import ctypes

        def handle(event: int) -> bool:
            if event < CONSOLE_CLOSES:  # Ctrl-C and Ctrl-Break, which reach Python as signals
                return False
            stop.set()
            time.sleep(ENDING_S)
            return True

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
        _console_handlers.append(handler)  # Windows holds no reference to it
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)


class SupervisorLink:
    """Tells our supervisor, or systemd's watchdog, that the stage is alive. Either may be absent."""

    def __init__(self, pipe: int | None = None) -> None:
        self.stop = threading.Event()
        self._pipe = pipe
        self._due = 0.0
        self._systemd = os.environ.get("NOTIFY_SOCKET") if pipe is None else None

    def beat(self, slow: bool = False) -> None:
        if not slow and time.monotonic() < self._due:
            return
        self._due = 0.0 if slow else time.monotonic() + BEAT_EVERY_S
        with suppress(OSError):  # the watcher is gone
            if self._pipe is not None:
                os.write(self._pipe, SLOW_BEAT if slow else BEAT)
            elif self._systemd:
                with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
                    address = "\0" + self._systemd[1:] if self._systemd[0] == "@" else self._systemd
                    # Not ready before a slow step has ended, and it gets five minutes at any time.
                    slow_us = 300_000_000
                    usual_us = os.environ.get("WATCHDOG_USEC")
                    lines = [f"EXTEND_TIMEOUT_USEC={slow_us}" if slow else "READY=1", "WATCHDOG=1"]
                    if usual_us:
                        lines.append(f"WATCHDOG_USEC={slow_us if slow else usual_us}")
                    notify.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, address)


def run_stage(name: StageName, settings: Settings, line: SupervisorLink | None = None) -> None:
    """Until a signal, or the supervisor, stops it."""
    never_wait_for_output()
    level = logging.WARNING if line else logging.INFO
    logging.basicConfig(level=level, format=f"%(asctime)s {name}: %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    line = line or SupervisorLink()
    stop_on_signals(line.stop)
    # A second thread gains nothing on matrices this small, and it spins while it waits.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if name == "acquisition":
        from pairscope.acquisition.daemon.loop import acquire
        from pairscope.devices import make_device, repumped_simulator

        acquire(settings, partial(make_device, settings), partial(repumped_simulator, settings), line)
    elif name == "estimator":
        from pairscope.estimator.worker import work

        work(settings, line)
    else:
        from pairscope.server.stage import serve

        serve(settings, line)


def run_supervised(name: StageName) -> None:
    # Moved aside, so that no library prints among the beats; and on Windows, a thread that waits on the
    # real standard input blocks the loading of extension modules.
    orders = os.fdopen(os.dup(0), "rb", buffering=0)
    line = SupervisorLink(os.dup(1))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if not (first := orders.readline()):
        return

    def end_with_supervisor() -> None:
        orders.read()
        line.stop.set()
        time.sleep(ENDING_S)
        os._exit(1)

    threading.Thread(target=end_with_supervisor, daemon=True).start()
    run_stage(name, Settings.model_validate_json(first), line)


if __name__ == "__main__":
    from pairscope.processes.exits import reporting_errors

    with reporting_errors():
        run_supervised(next(name for name in STAGES if name == sys.argv[1]))
