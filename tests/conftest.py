import gc
import io
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The workers already keep the cores busy, and more threads would only spin. numpy reads this when imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


# Two halves that take about as long.
WARM_UPS = (
    """
from pairscope.acquisition.warm_up import warm_up
from pairscope_core.settings import parse_settings
warm_up(parse_settings({"sync": {"recover": True}}))
""",
    """
from pairscope.acquisition.warm_up import warm_up
from pairscope.estimator import estimate
from pairscope.hardware_sim import simulator
from pairscope_core.settings import parse_settings
estimate.warm_up()
simulator.warm_up()
warm_up(parse_settings({"pump": {"pulsed": False}}))
""",
)


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compiles the main kernels once, on two cores. Otherwise each worker and each stack would begin to."""
    config = session.config
    if not hasattr(config, "workerinput") and config.getoption("numprocesses", None):
        config.get_terminal_writer().line("Compiling the kernels, if they are not cached yet.")
        for compiler in [subprocess.Popen([sys.executable, "-c", code]) for code in WARM_UPS]:
            compiler.wait()


def pytest_collection_modifyitems(items):
    """The long tests, with whole stacks, go first. Then no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("whole", "server"))


def pytest_collection_finish():
    """The libraries are a million objects that live for ever. The collector need not look at them again."""
    gc.freeze()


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


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Gives a folder with the source of a released version, from git."""

    def source_of(commit):
        git = ["git", "-C", Path(__file__).parent.parent, "archive", "--format=zip", commit]
        if not shutil.which("git") or (archive := subprocess.run(git, capture_output=True)).returncode:
            pytest.skip(f"git, or its history back to the release {commit}, is not here")
        folder = tmp_path_factory.mktemp(commit)
        zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        return folder

    return source_of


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
    """PAIRSCOPE_MAY_LACK names the folders beside the project that are known to be absent."""
    if report.skipped and os.environ.get("PAIRSCOPE_NO_SKIPS"):
        if any(
            variable in str(report.longrepr) for variable in os.environ.get("PAIRSCOPE_MAY_LACK", "").split()
        ):
            return report
        report.outcome = "failed"
        report.longrepr = f"skipped, which PAIRSCOPE_NO_SKIPS forbids: {report.longrepr}"
    return report
