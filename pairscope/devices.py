"""The device that the settings ask for. Only here do acquisition and the simulator meet."""

from pairscope_core.errors import InputError
from pairscope_core.records.truth import Truth
from pairscope_core.settings import Settings
from pairscope_core.tags import Device


def make_device(settings: Settings, stream: int = 0, probing: bool = False) -> tuple[Device, Truth | None]:
    """The device, not yet opened, and its truth if it is simulated. `stream` varies a seeded simulator.

    If `probing`, a tagger listens to all of its inputs.
    """
    wanted = settings.device
    if wanted.kind == "replay":
        from pairscope.acquisition.files import open_recording

        assert wanted.path is not None
        return open_recording(wanted.path, settings), None
    if wanted.kind == "python":
        from pairscope.acquisition.driver import Driver

        return Driver(wanted), None
    if wanted.kind == "swabian" and not wanted.stand_in:
        from pairscope.acquisition.swabian import Swabian

        return Swabian(settings, probing=probing), None

    from pairscope.hardware_sim.simulator import Simulator, warm_up

    warm_up()
    if wanted.kind == "swabian":
        from pairscope.acquisition.swabian import Swabian
        from pairscope.hardware_sim.tagger import stand_in

        sdk = stand_in(settings, stream)
        return Swabian(settings, sdk, probing), sdk.truth
    simulator = Simulator(settings, stream=stream)
    if wanted.stepped:  # now, and not at the first step
        simulator.check()
    return simulator, simulator.truth


def repumped_simulator(settings: Settings, start_s: int, power: float) -> tuple[Device, Truth]:
    """The simulator from that second on, at `power` times the pump of the settings."""
    from pairscope.hardware_sim.simulator import Simulator

    simulator = Simulator(settings, stream=start_s, start_s=start_s, power=power)
    try:
        simulator.check()
    except InputError as error:
        raise InputError(f"A power of {power:g} cannot be simulated. {error}") from None
    return simulator, simulator.truth
