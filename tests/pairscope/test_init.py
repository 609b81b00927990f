import re

import pytest

from pairscope.commands.init import init
from pairscope_core.errors import InputError
from pairscope_core.settings import load_settings
from testbed.command import pairscope, refusal_of


@pytest.fixture
def template(tmp_path):
    init(tmp_path / "lab.toml")
    return tmp_path / "lab.toml"


def edit(file, pattern, replacement):
    file.write_text(re.sub(pattern, replacement, file.read_text("utf-8"), flags=re.MULTILINE), "utf-8")


def test_init_overwrites_only_when_forced(tmp_path):
    assert pairscope("init", cwd=tmp_path).returncode == 0
    file = tmp_path / "pairscope.toml"
    written = file.read_bytes()
    file.write_text("# mine")
    assert "--force" in refusal_of("init", cwd=tmp_path)
    assert file.read_text() == "# mine"
    assert pairscope("init", "--config", file, "--force").returncode == 0
    assert file.read_bytes() == written


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere.*cannot write"):
        init(tmp_path / "nowhere" / "lab.toml")


def test_the_template_is_the_default_lab_with_dead_time_and_hold_off(template):
    settings = load_settings(template)
    assert settings.model_dump() == load_settings().model_dump()
    assert settings.gate.hold_off_ps > settings.simulator.dead_time_ps > 0
    assert settings.simulator.afterpulse_probability > 0


def test_changing_only_the_device_does_not_measure_with_the_papers_calibration(template):
    edit(template, '^kind = "simulator"', 'kind = "swabian"')
    calibration = load_settings(template).to_calibration()
    assert (calibration.efficiency, calibration.uncalibrated) == ((None,) * 4, ("D1", "D2", "D3", "D4"))


def test_every_key_in_a_comment_is_a_real_one(template):
    edit(template, '^kind = "simulator"', 'kind = "swabian"')
    edit(template, r"^# (?!address)(\w+ = )", r"\1")
    assert load_settings(template).paper_calibration_notices() == []
    edit(template, "^serial.*\n# ", "")
    assert load_settings(template).device.address
