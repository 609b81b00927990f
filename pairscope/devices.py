"""The device that the settings ask for. Only here do acquisition and the simulator meet."""

from pairscope_core.records.truth import Truth
from pairscope_core.settings import Settings
from pairscope_core.tags import Device


def make_device(settings: Settings, stream: int = 0, probing: bool = False) -> tuple[Device, Truth | None]:
    """The device, not yet opened, and its truth if it is simulated. `stream` varies a seeded simulator.

    If `probing`, a tagger listens to all of its inputs.
    """
    wanted = settings.device
    if wanted.kind == "replay":
        from acquisition.files import open_recording

        assert wanted.path is not None
        return open_recording(wanted.path, settings), None
    if wanted.kind == "python":
        from acquisition.driver import Driver

        return Driver(wanted), None
    if wanted.kind == "swabian" and not wanted.stand_in:
        from acquisition.swabian import Swabian

        return Swabian(settings, probing=probing), None

    from hardware_sim.simulator import Simulator, warm_up

    warm_up()
    if wanted.kind == "swabian":
        from acquisition.swabian import Swabian
        from hardware_sim.tagger import stand_in

        sdk = stand_in(settings, stream)
        return Swabian(settings, sdk, probing), sdk.truth
    simulator = Simulator(settings, stream=stream)
    return simulator, simulator.truth
