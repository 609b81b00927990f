"""A run's delay histograms: live, stored, and in a browser."""

import math

import psutil
import pytest
from playwright.sync_api import expect

import pairscope
from testbed.stack import STEPPED_LAB, Stack
from tests.released_files import copy_of_fixture

FWHM_PS = 150 * math.sqrt(2 * 8 * math.log(2))  # the simulator's jitter, of two detectors


@pytest.mark.slow
def test_a_run_keeps_its_histograms_through_a_kill_and_an_older_one_has_none(tmp_path, browser):
    copy_of_fixture("store-4", tmp_path).rename(tmp_path / "data")
    with Stack(tmp_path, STEPPED_LAB) as stack:
        stack.start("run")
        stack.ready()
        lab = pairscope.Client(stack.url)
        live = lab.advance(3)
        timing, delays = live.timing, lab.delays()
        assert abs(timing.fwhm_ps.value - FWHM_PS) < 4 * timing.fwhm_ps.sigma < 30
        assert (timing.sampled_s, timing.in_gates) == pytest.approx((3, 1), abs=0.01)
        assert lab.run_estimate(live.run, to_s=1).timing == lab.estimate(1).timing == timing
        pairs = lab.delays(bin_ps=1000).pairs["signal-idler"]
        both = sum(count for name, count in live.counts.items() if "O" in name[:2] and "O" in name[2:])
        assert sum(pairs.counts) == pytest.approx(both, rel=0.03)
        assert (lab.run_estimate(1).timing, stack.get("runs/1/delays")["pairs"]) == (None, {})
        assert "Coincidences against delay" in stack.http.get("/api/v1/runs/latest/report").text

        page = browser.new_page()
        page.goto(stack.url)
        expect(page.locator("#delays h3").first).to_contain_text("100.0 % counted")
        expect(page.locator("#delays .main-svg").first).to_be_visible()
        page.close()

        psutil.Process(stack.pid("acquisition")).kill()
        stack.status(lambda status: status["run"] > live.run)
        assert lab.delays(live.run) == delays
    store = pairscope.open_store(tmp_path / "data")
    assert (store.delays(live.run), store.run_estimate(live.run).timing) == (delays, timing)


def test_the_store_of_format_5_opens_whole(tmp_path):
    """It is that of format 4, with a run 5 of one simulated second, whose detectors jitter by 150 ps."""
    store = pairscope.open_store(copy_of_fixture("store-5", tmp_path))
    timing = store.run_estimate(5).timing
    assert abs(timing.fwhm_ps.value - FWHM_PS) < 4 * timing.fwhm_ps.sigma < 50
    assert (store.run(1).label, store.select("5").pooled().timing) == ("η scan, amended", timing)
