"""Opening a Time Tagger, and saying why that failed."""

import sys
from collections import deque
from typing import Any

from pairscope.acquisition.swabian.sdk import SDK_ERRORS, WINDOWS_DRIVER, install_command, with_log
from pairscope_core.errors import DeviceError
from pairscope_core.settings.device import DeviceSettings


def open_tagger(
    sdk: Any, device: DeviceSettings, serial: str | None, description: str, errors: deque[str]
) -> Any:
    """`errors` is the SDK's log, which often holds the cause where its exception does not."""
    try:
        if device.address:
            return sdk.createTimeTaggerNetwork(device.address)
        return sdk.createTimeTagger(serial or "")
    except SDK_ERRORS as error:
        said = with_log(error, errors)
        raise DeviceError(
            f"Cannot open the {description}. {_advice(device, said)}. The SDK says: {said}"
        ) from None


def _advice(device: DeviceSettings, said: str) -> str:
    if "firmware file" in said.lower():
        command = install_command("--force-reinstall", "--no-deps")
        return f"The SDK lacks one of its files. Install it again ({command})"
    if device.address:
        return "Check device.address, and that the tagger's server is running"
    advice = "Plug it in, close any other program that holds it, and check device.serial"
    return f"{advice}. {WINDOWS_DRIVER}" if sys.platform == "win32" else advice


def hardware_of(client: Any, address: str | None) -> Any:
    """What holds the dividers and the filter. A network client's own would act after the link."""
    if not address or not hasattr(client, "getServer"):  # an SDK without it forwards every call
        return client
    try:
        return client.getServer(address)
    except ValueError:  # the SDK spells the address in another way, but we connected to only one
        return client.getServers()[0]
