"""A message's remedy, followed as it is typed, ends the problem. The flaws' own are in test_flawed_cases."""

import os
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
import tomlkit
import typer
from typer.testing import CliRunner

from pairscope import InputError, analyze
from pairscope.cli import app
from pairscope_core.settings.edit import write_values
from testbed.command import refusal_of
from testbed.labs.draw import right_settings, squeezed
from testbed.labs.model import Lab
from testbed.stack import LIGHT_LAB, Stack
from testbed.stores import add_run, random_seconds

LAB = Lab(80e6, 3_000_000, squeezed(0.02, 2), (0.6, 0.6), divider=16)
CONTINUOUS = replace(LAB, pulsed=False, pairs=squeezed(0.005, 100), pulses=12_000_000)
TAGS, CONFIG = "my tags.npz", "my lab.toml"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def prepare(lab, **changes):
    time_ps, channel = lab.tags(np.random.default_rng(1))
    np.savez(TAGS, time_ps=time_ps, channel=channel)
    tables = right_settings(replace(lab, sync_channel=5), np.random.default_rng(0))
    tables |= {
        "gate": {"width_ps": 2000},
        "pump": {"rate_hz": lab.rate_hz},
        "device": {"kind": "replay", "path": "other.npz"},
    }
    with open(CONFIG, "w", encoding="utf-8") as file:  # noqa: PTH123
        tomlkit.dump(tables, file)
    write_values(CONFIG, {key.replace("__", "."): value for key, value in changes.items()})


def problems(config=CONFIG):
    try:
        return {notice.code: notice.message for notice in analyze(TAGS, config).warnings}
    except InputError as error:
        return {"refused": str(error)}


def run_command_in(message):
    words = shlex.split(re.search(r"`pairscope (.*?)`", message)[1].replace(os.sep, "/"))
    done = CliRunner().invoke(app, words)
    assert done.exit_code == 0, done.output


def make_settings_in(message, most):
    asked = re.findall(r"([a-z]+\.[\w.]+) = (true|false|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)", message)
    write_values(CONFIG, {key: tomlkit.value(value).unwrap() for key, value in asked[:most]})


@pytest.mark.parametrize(
    ("lab", "changes", "code"),
    [
        (LAB, {"detectors__D2__delay_ps": 6000}, "peak_leaving_gate"),
        (LAB, {"detectors__D4__delay_ps": 5000 + 3 * 12_500}, "no_pairs"),
        (CONTINUOUS, {"pump__pulsed": False, "detectors__D3__delay_ps": 6000}, "peak_leaving_gate"),
    ],
)
def test_align_is_told_of_the_file_and_the_settings_that_were_analysed(lab, changes, code):
    prepare(lab, **changes)
    run_command_in(problems()[code])
    assert code not in problems()


@pytest.mark.parametrize(
    ("lab", "changes", "code", "most"),
    [
        (LAB, {"pump__rate_hz": 40e6, "sync__divider": 8}, "second_peak", 3),
        (LAB, {"pump__rate_hz": 80.5e6}, "pump_rate", 1),
        (LAB, {"sync__divider": 8}, "refused", 1),
        (replace(LAB, filtered=True, divider=1), {"sync__filtered": False}, "refused", 1),
        (LAB, {"pump__pulsed": False}, "pulsed_light", 2),
        (replace(LAB, sync_channel=None), {"pump__pulsed": False}, "pulsed_light", 3),
        (CONTINUOUS, {}, "not_pulsed", 1),
        (replace(CONTINUOUS, sync_channel=None), {"sync__recover": True}, "refused", 1),
        (replace(CONTINUOUS, dead_ps=2e6), {"pump__pulsed": False}, "hold_off_short", 1),
    ],
)
def test_the_settings_in_a_message_end_its_problem(lab, changes, code, most):
    prepare(lab, **changes)
    make_settings_in(problems()[code], most)
    assert not problems().keys() & {code, "refused", "peak_leaving_gate"}


def test_with_no_settings_the_remedy_makes_some():
    paper = replace(LAB, rate_hz=76e6, divider=76, delay_ps=np.array([5000, 6100, 5000, 5000]))
    prepare(paper)
    run_command_in(problems(None)["peak_leaving_gate"])
    assert "peak_leaving_gate" not in problems("lab.toml")


def test_the_file_that_takes_the_efficiencies_is_the_one_that_the_warning_makes(tmp_path):
    prepare(LAB)
    run_command_in(problems(None)["uncalibrated"])
    (path := tmp_path / "lab.toml").write_text(
        path.read_text("utf-8").replace("# efficiency", "efficiency"), "utf-8"
    )
    assert not problems("lab.toml").keys() & {"uncalibrated", "no_calibration_uncertainty"}


def test_a_live_warning_names_the_settings_that_are_running(tmp_path):
    with Stack(
        tmp_path, LIGHT_LAB | {"simulator": {"delay_ps": {"D1": 6200}}, "device": {"stepped": True}}
    ) as stack:
        stack.start("run")
        stack.ready()
        stack.advance(1)
        (message,) = (w["message"] for w in stack.estimate()["warnings"] if w["code"] == "peak_leaving_gate")
    run_command_in(message)
    assert tomlkit.parse(stack.config.read_text("utf-8"))["detectors"]["D1"]["delay_ps"] == pytest.approx(
        6200, abs=60
    )


def test_a_missing_store_is_not_blamed_on_a_flag_that_was_given(tmp_path):
    add_run(tmp_path / "lab" / "pairscope-data", random_seconds(1))
    assert "--data-dir" in refusal_of("runs")
    assert "--" not in refusal_of("runs", "--data-dir", "elsewhere")
    found = re.search(r"--data-dir (\S+)`", refusal_of("runs", "--data-dir", "lab"))[1]
    assert "no run 2: the store has 1 run" in refusal_of("runs", 2, "--data-dir", found)


def test_each_commands_help_has_an_example_that_it_accepts():
    commands = typer.main.get_command(app).commands
    for name, command in commands.items():
        examples = re.findall(
            rf"^ +pairscope {name}\b(.*)", CliRunner().invoke(app, [name, "--help"]).output, re.MULTILINE
        )
        assert examples, name
        for words in examples:
            command.make_context(name, shlex.split(words))
