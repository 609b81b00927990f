import numpy as np
import pytest

from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.settings import parse_settings
from testbed.command import pairscope, refusal_of


def test_both_formats_hold_the_simulators_tags(tmp_path):
    (tmp_path / "lab.toml").write_text("[simulator]\nseed = 1\n[sync]\nchannel = -2\n", encoding="utf-8")
    for name in "tags.npz", "tags.CSV":
        done = pairscope(
            "simulate", name, "--seconds", 0.12, "--seed", 7, "--config", "lab.toml", cwd=tmp_path
        )
        assert done.returncode == 0, done.stderr
    device = Simulator(parse_settings({"simulator": {"seed": 7}, "sync": {"channel": -2}}), seconds=0.12)
    expected = np.concatenate([np.column_stack((block.time_ps, block.channel)) for block in device.blocks()])

    with np.load(tmp_path / "tags.npz") as arrays:
        assert arrays["simulated"].item() is True
        assert arrays["time_ps"].dtype == np.int64
        np.testing.assert_array_equal(np.column_stack((arrays["time_ps"], arrays["channel"])), expected)
    header, *lines = (tmp_path / "tags.CSV").read_text(encoding="ascii").splitlines()
    assert header == "time_ps,channel"
    np.testing.assert_array_equal(np.loadtxt(lines, np.int64, delimiter=","), expected)
    assert {path.name for path in tmp_path.iterdir()} == {"lab.toml", "tags.npz", "tags.CSV"}


@pytest.mark.parametrize(
    ("name", "seconds", "words"),
    [("tags.ptu", 1, ".npz or .csv"), ("no/tags.npz", 1, "cannot write the file"), ("tags.npz", 0, "0 s")],
)
def test_bad_requests_are_refused_and_leave_nothing(tmp_path, name, seconds, words):
    assert words in refusal_of("simulate", name, "--seconds", seconds, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_failed_simulation_keeps_the_file_that_was_there(tmp_path):
    (tmp_path / "lab.toml").write_text('[source]\nintensity = "gone.csv"\n', encoding="utf-8")
    (tmp_path / "tags.csv").write_text("mine", encoding="utf-8")
    assert "gone.csv" in refusal_of(
        "simulate", "tags.csv", "--seconds", 1, "--config", "lab.toml", cwd=tmp_path
    )
    assert (tmp_path / "tags.csv").read_text(encoding="utf-8") == "mine"
