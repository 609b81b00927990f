import shutil

import pytest

from testbed.browser import QUIET
from testbed.stack import STEPPED_LAB, Stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Its first run has three frames, and gets more only when a test advances it."""
    with Stack(tmp_path_factory.mktemp("stack"), STEPPED_LAB) as running:
        running.start("run")
        running.ready()
        running.advance(3)
        yield running


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)
