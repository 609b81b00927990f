import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _beside_the_project(name, what):
    variable = f"PAIRSCOPE_{name.upper()}"
    folder = Path(os.environ.get(variable, Path(__file__).parents[2] / "shared" / name))
    if not folder.is_dir():
        pytest.skip(f"{what} are not here; {variable} names their folder")
    return folder


@pytest.fixture(scope="session")
def recordings():
    """Other people's recordings, which are kept beside the project and not in it."""
    return _beside_the_project("recordings", "the real recordings")


@pytest.fixture(scope="session")
def cases():
    """Flawed labs from a model that shares nothing with pairscope, with their right answers."""
    return _beside_the_project("cases", "the cases of flawed labs")


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder]
    if sys.platform != "linux" or os.geteuid() or subprocess.run(mount).returncode:
        pytest.skip("mounting a small disk needs root on Linux")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


def _fail_if_skipped(report):
    if report.skipped and os.environ.get("PAIRSCOPE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which PAIRSCOPE_NO_SKIPS forbids: {report.longrepr}"
    return report
