"""`setup` and the first runs, on taggers as labs have them: shared, restricted, read-only or prepared."""

import contextlib
import logging
import sys
import tomllib
from types import SimpleNamespace

import pytest

from pairscope.acquisition.swabian import Swabian
from pairscope.acquisition.swabian import sdk as sdk_module
from pairscope.hardware_sim import tagger as stand_ins
from pairscope_core.errors import DeviceError, SettingsError
from pairscope_core.ports import warn_if_loopback
from pairscope_core.settings import load_settings
from testbed.command import pairscope, result_of
from testbed.stack import Stack, write_settings
from tests.acquisition.swabian.lab import lab
from tests.acquisition.swabian.test_first_contact import DIM, changed, first

pytestmark = pytest.mark.usefixtures("no_waiting")

STAND_IN = {"kind": "swabian", "stand_in": True, "speed": 0}
NETWORK = {"address": "stand-in:41101"}
DETECTORS = {f"D{n}": {"channel": n, "delay_ps": 5000} for n in range(1, 5)}


def always(*kinds):
    return {"faults": [{"kind": kind, "at_s": 0, "duration_s": 1e6} for kind in kinds]}


@pytest.fixture
def opened(monkeypatch):
    """Every connection that is made."""
    taggers, plain = [], stand_ins.StandIn._open
    monkeypatch.setattr(stand_ins.StandIn, "_open", lambda sdk, one: taggers.append(one) or plain(sdk, one))
    return taggers


def set_up(folder, device, *flags, **tables):
    """The new settings, and the evidence of each finding."""
    tables = {"device": STAND_IN | device, "simulator": {"seed": 1, "preset": "10-10"}} | tables
    config = write_settings(folder / "old.toml", tables)
    (folder / "new").mkdir()
    found = result_of("setup", "-c", config, "-o", folder / "new" / "lab.toml", "--seconds", 0.3, *flags)
    return load_settings(folder / "new" / "lab.toml"), {
        one["what"]: one["evidence"] for one in found["findings"]
    }


def test_a_level_stays_with_the_input_that_was_heard_at_it(tmp_path, opened):
    levels = {"trigger_level_v": {"D1": 0.11, "D3": 0.8, "5": 0.25}}
    settings, _ = set_up(tmp_path, levels, "--signal", "3,4", "--idler", "1,2")
    assert settings.detectors["D1"].channel == 3
    first(1, settings)
    for tagger in opened:
        assert [tagger.getTriggerLevel(n) for n in (1, 3, 5)] == pytest.approx([0.11, 0.8, 0.25], abs=1e-3)
    assert len(opened) == 2


def test_one_level_goes_to_every_input_that_is_heard_and_a_bad_one_gets_one_message(opened):
    first(1, changed(lab(trigger_level_v=0.12), **DIM))
    assert [opened[0].getTriggerLevel(n) for n in range(1, 7)] == pytest.approx([0.12] * 5 + [0.5])
    for levels, words in ({"D9": 1}, "by input or by name"), ({"1": 0.1, "D1": 0.2}, "input 1 two levels"):
        with pytest.raises(SettingsError, match=words):
            lab(trigger_level_v=levels)


def test_a_read_only_tagger_is_not_refused_for_the_rounding_of_its_levels():
    def read_only(level_v):
        return lab({"divider": 760}, external_divider=True, trigger_level_v=level_v, **always("read-only"))

    assert first(1, read_only(0.5007))
    with pytest.raises(SettingsError, match=r"reads back 0\.5 V.* listen mode"):
        first(1, read_only(0.4))


@pytest.mark.parametrize("place", [{}, NETWORK], ids=["usb", "network"])
def test_a_reconnection_keeps_to_the_first_tagger(place):
    settings = changed(lab(**place, faults=[{"kind": "other-tagger", "at_s": 0.15, "duration_s": 99}]), **DIM)
    device = Swabian(settings, stand_ins.stand_in(settings))
    with contextlib.closing(device.blocks()) as blocks:
        next(blocks)
    assert stand_ins.SERIAL in device.description
    with pytest.raises(DeviceError, match=stand_ins.SERIAL):
        next(device.blocks())


@pytest.mark.slow
def test_the_serial_is_stored_with_the_run(tmp_path):
    tables = {
        "device": STAND_IN | {"speed": 1},
        "sync": {"channel": 5, "divider": 760},
        "detectors": DETECTORS,
    }
    with Stack(tmp_path, tables) as stack:
        stack.start("run")
        stack.estimate()
        assert stack.get("runs/1")["serial"] == stand_ins.SERIAL
        assert stand_ins.SERIAL in stack.get("status")["device"]["description"]


def test_setup_thins_the_sync_on_a_server_with_a_slow_link_and_restricted_channels(tmp_path, opened):
    settings, evidence = set_up(tmp_path, NETWORK | always("slow-link", "restricted"))
    assert (settings.sync.channel, settings.sync.divider, len(settings.detectors)) == (5, 76, 4)
    assert "set on the tagger" in evidence["sync.divider"]
    assert [opened[0].hardware.getEventDivider(n) for n in range(1, 6)] == [1, 1, 1, 1, 76]
    assert not any(block.lost for block in first(2, settings))
    assert all(block.lost for block in first(1, changed(settings, sync={"divider": 4})))


def test_setup_does_not_claim_a_divider_that_it_could_not_set(tmp_path):
    settings, evidence = set_up(tmp_path, NETWORK | always("read-only"), pump={"rate_hz": 4e6})
    assert (settings.sync.divider, "not pairscope's to change" in evidence["sync.divider"]) == (1, True)


def test_setup_keeps_a_falling_edge_that_was_given(tmp_path):
    detectors = DETECTORS | {"D2": {"channel": -2, "delay_ps": 5000}}
    settings, _ = set_up(tmp_path, {}, sync={"channel": -5}, detectors=detectors)
    assert settings.channels == {"sync": -5, "D1": 1, "D2": -2, "D3": 3, "D4": 4}


def test_setup_touches_only_the_inputs_that_are_named_on_the_edges_named(tmp_path, opened):
    settings, _ = set_up(tmp_path, {}, "--inputs", "1,-3,5")
    assert ({*settings.channels.values()}, opened[0].heard) == ({1, -3, 5}, {1, 3, 5})
    delays_ps = {detector.channel: detector.delay_ps for detector in settings.detectors.values()}
    assert delays_ps[-3] - delays_ps[1] == pytest.approx(stand_ins.PULSE_WIDTH_PS, abs=100)
    assert settings.device.inputs == (1, -3, 5)
    refusal = pairscope("setup", "-c", tmp_path / "old.toml", "-o", tmp_path / "x.toml", "--inputs", "1,77")
    assert "device.inputs is 77, but this Time Tagger has" in refusal.stderr


PREPARE = """
def prepare(tagger):
    assert tagger.getEventDivider({sync}) == {divider} and tagger.getTriggerLevel(1) < 0.2
    tagger.setReferenceClock({sync}, 76e6)
"""


def test_prepare_runs_after_our_settings_at_each_opening_and_is_found_from_the_new_file(
    tmp_path, opened, monkeypatch
):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(PREPARE.format(sync=5, divider=76), encoding="utf-8")
    settings, _ = set_up(tmp_path, {"prepare": "mine.py:prepare", "trigger_level_v": 0.1})
    assert tomllib.loads(settings.file.read_text(encoding="utf-8"))["device"]["prepare"].endswith(
        "mine.py:prepare"
    )
    first(1, settings)
    assert [tagger.getReferenceClockState().enabled for tagger in opened] == [True, True]


def test_what_goes_wrong_in_prepare_is_named_with_its_line_and_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(PREPARE.format(sync=-5, divider=1), encoding="utf-8")
    device = {"trigger_level_v": 0.1, "prepare": f"{tmp_path / 'mine.py'}:prepare"}
    with pytest.raises(DeviceError, match=r"prepare failed: AssertionError.*\(mine\.py, line 3\)"):
        first(1, lab(**device))
    with pytest.raises(DeviceError, match=r"reference clock.* set sync\.filtered = false"):
        first(1, lab({"filtered": True}, **device))
    with pytest.raises(SettingsError, match=r"cannot be loaded: AttributeError.*'other'"):
        first(1, lab(prepare=f"{tmp_path / 'mine.py'}:other"))
    with pytest.raises(SettingsError, match=r"my_lab\.py:prepare"):
        lab(prepare="mine.py")


def test_a_reference_clock_that_holds_the_syncs_divider_is_named_and_the_remedy_works():
    sdk = stand_ins.stand_in(lab())
    shared = stand_ins.TimeTagger(sdk)
    shared.setEventDivider(-5, 760)
    shared.setReferenceClock(-5, 76e6)
    sdk.createTimeTagger = lambda serial: shared
    with pytest.raises(SettingsError, match=r"reference clock follows channel -5.* sync\.divider = 760"):
        first(1, lab(), sdk)
    assert first(1, lab({"divider": 760}), sdk)


def test_a_filter_across_the_units_of_a_synchronizer_is_refused(monkeypatch):
    monkeypatch.setattr(stand_ins.TimeTagger, "getChannelList", lambda _: (1, 2, 3, 4, 201))
    with pytest.raises(SettingsError, match=r"Synchronizer.* sync\.filtered = false"):
        first(1, lab({"channel": 201, "filtered": True}))


def test_on_macos_nobody_is_told_to_install_the_sdk(monkeypatch):
    for name in ("Swabian.TimeTagger", "TimeTagger"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(sdk_module, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(DeviceError, match="no package for macOS") as refusal:
        sdk_module.import_sdk()
    assert "pip" not in str(refusal.value)


def test_a_host_name_that_means_loopback_is_warned_of(caplog):
    for host, address in ("localhost", "127.0.0.1"), ("lab-pc", "192.0.2.7"), ("lab-pc", "127.0.1.1"):
        warn_if_loopback("server.host", host, address)
    ((_, level, message),) = caplog.record_tuples
    assert (level, message.startswith("server.host is lab-pc, which here means 127.0.1.1")) == (
        logging.WARNING,
        True,
    )
