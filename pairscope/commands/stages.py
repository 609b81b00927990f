"""`run`, and the commands that run one stage each."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairscope.commands.options import Config, DataDir, Seed
from pairscope_core.errors import PairscopeError

if TYPE_CHECKING:
    from pairscope_core.settings import Settings

Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The server's port; 0 finds a free one.")]
Host = Annotated[str | None, typer.Option(help="The address to serve on. Off loopback it needs a token.")]


def settings_with_flags(
    config: Path | None, data_dir: Path | None = None, host: str | None = None, port: int | None = None
) -> "Settings":
    from pairscope_core.settings import load_settings

    settings = load_settings(config)
    flags = {"host": host, "port": port, "token": os.environ.get("PAIRSCOPE_TOKEN") or None}
    server = settings.server.model_copy(
        update={key: value for key, value in flags.items() if value is not None}
    )
    store = settings.store.model_copy(update={"data_dir": (data_dir or settings.store.data_dir).absolute()})
    return settings.model_copy(update={"server": server, "store": store})


def run(
    config: Config = None,
    port: Port = None,
    host: Host = None,
    data_dir: DataDir = None,
    stepped: Annotated[
        bool,
        typer.Option("--stepped", help="The simulator's time passes only when it is asked to, for tests."),
    ] = False,
    seed: Seed = None,
) -> None:
    """Run acquisition, the estimator and the server, until Ctrl-C."""
    import logging
    import threading

    from pairscope.processes.exits import BAD_INPUT
    from pairscope.processes.output import never_wait_for_output
    from pairscope.processes.stage import stop_on_signals
    from pairscope.processes.summary import print_summaries
    from pairscope.processes.supervisor import TICK_S, StageRefusedError, Supervisor
    from pairscope_core.records.base import checked
    from pairscope_core.settings.device import DeviceSettings
    from pairscope_core.wire.network import published_at

    settings = settings_with_flags(config, data_dir, host, port).seeded(seed)
    if stepped:
        device = checked(DeviceSettings, **settings.device.model_dump(exclude_unset=True) | {"stepped": True})
        settings = settings.model_copy(update={"device": device})
    never_wait_for_output()
    logging.basicConfig(format="%(asctime)s pairscope: %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    stop = threading.Event()
    stop_on_signals(stop)
    with Supervisor(settings) as stack:
        print(f"Dashboard and API: {stack.url}", flush=True)
        zmq = published_at(stack.settings.zmq)
        print(f"ZeroMQ: frames at {zmq.frames}, estimates at {zmq.estimates}", flush=True)
        if settings.device.stepped:
            print(f"No time passes until you POST to {stack.url}/api/v1/simulator/advance.", flush=True)
        print(f"Runs are stored in {stack.settings.store.data_dir}. Ctrl-C stops.", flush=True)
        summaries = threading.Thread(target=print_summaries, args=(stack.settings, stop), daemon=True)
        summaries.start()
        try:
            while not stop.wait(TICK_S):
                stack.check()
        except StageRefusedError:
            raise typer.Exit(BAD_INPUT) from None
        finally:
            stop.set()
    summaries.join(1)
    if stack.lost_frames:
        raise PairscopeError("Acquisition did not end cleanly: frames that it had not stored yet are lost.")


def acquire(config: Config = None, data_dir: DataDir = None) -> None:
    """Run acquisition alone: count, store and publish frames."""
    from pairscope.processes.stage import run_stage

    run_stage("acquisition", settings_with_flags(config, data_dir))


def worker(config: Config = None) -> None:
    """Run the estimator alone."""
    from pairscope.processes.stage import run_stage

    run_stage("estimator", settings_with_flags(config))


def serve(config: Config = None, port: Port = None, host: Host = None) -> None:
    """Run the server alone."""
    from pairscope.processes.stage import run_stage

    run_stage("server", settings_with_flags(config, None, host, port))


def keys(
    file: Annotated[Path | None, typer.Argument(help="Default: zmq.keys, or pairscope.keys.")] = None,
    config: Config = None,
) -> None:
    """Make the keys that ZeroMQ needs between hosts."""
    from pairscope_core.wire.keys import write_keys

    path = file or settings_with_flags(config).zmq.keys or Path("pairscope.keys")
    write_keys(path)
    print(f"Wrote {path}. Copy it to every host, and name it as keys under [zmq] in their settings.")
