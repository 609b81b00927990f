"""The page, in a real browser."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from testbed.stack import STEPPED_LAB, Stack, fixed_ports, wait_for
from testbed.stores import slow_recording
from tests.server.pages import skip_plots

LABEL = '<img src="http://localhost:1/x" onerror="document.title=1"><b>10 nm</b>'
SHOWN = """() => [{ ...document.getElementById("tiles").dataset }, Object.fromEntries(
    [...document.querySelectorAll(".tile")]
    .map((tile) => [tile.dataset.metric, tile.querySelector(".value").textContent]))]"""
POINTS = """() => [...document.querySelectorAll('.plot')].flatMap((plot) => plot.data ?? [])
    .reduce((n, trace) => n + trace.x.length, 0)"""
FIGURES_SHOWN = """() => [{ ...document.getElementById("tiles").dataset }, Object.fromEntries(
    [...document.querySelectorAll(".figure")].map((tile) => [
        tile.dataset.figure, [".value", ".sigma"].map((part) => tile.querySelector(part).textContent)]))]"""
PLOTTED = "(id) => document.getElementById(id).data"
OVERHEAR = """() => {
    const set = AudioParam.prototype.setTargetAtTime;
    AudioParam.prototype.setTargetAtTime = function (target, ...rest) {
        if (target > 20) window.pitch = target;
        return set.call(this, target, ...rest);
    };
}"""
# Once the idler's singles lie in a range, it presses something and gives their best and the tone's pitch.
SINGLES = """([low, high, press]) => {
    const hertz = (part) => {
        const text = document.querySelector(`[data-rate="singles_i_hz"] ${part}`).textContent;
        return parseFloat(text) * (text.includes("k") ? 1000 : 1) || null;
    };
    if (!(window.pitch && hertz(".value") > low && hertz(".value") < high)) return false;
    document.getElementById(press).click();
    return [hertz("b"), window.pitch];
}"""


@contextmanager
def page_of(browser, stack, plots=True, **options):
    page, errors, requests = browser.new_page(**options), [], []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    if not plots:
        skip_plots(page)
    page.goto(stack.url)
    yield page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith((f"{stack.url}/", "data:"))] == []


def assert_matches_rest(page, stack):
    """Returns the frames that the page showed. Values end at the second digit of their σ."""
    expect(page.locator("#tiles")).to_have_attribute("data-last-seq", re.compile(r"\d"))
    frames, texts = page.evaluate(SHOWN)
    first, last = int(frames["firstSeq"]), int(frames["lastSeq"])
    metrics = stack.get("runs/1/estimate", from_s=first - 1, to_s=last)["metrics"]
    for name, text in texts.items():
        digits, _, power = text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")).partition(" ×10")
        last_digit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        assert float(f"{digits}e{power or 0}") == pytest.approx(metrics[name]["value"], abs=0.51 * last_digit)
        assert 10 <= metrics[name]["sigma"] / last_digit < 100
    assert len(texts) == 7
    return first, last


def test_the_numbers_change_and_match_rest_in_every_window(browser, stack):
    with page_of(browser, stack) as page:
        first, last = assert_matches_rest(page, stack)
        stack.advance(1)
        expect(page.locator("#tiles")).not_to_have_attribute("data-last-seq", str(last))
        assert (first, assert_matches_rest(page, stack)[1] > last) == (1, True)
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#histograms .shapelayer path")).to_have_count(4)
        expect(page.locator("#matrix td")).to_have_count(9)
        expect(page.locator(".pattern")).to_have_count(16)
        stack.advance(8)
        page.get_by_role("button", name="10 s").click()
        expect(page.locator("#tiles")).not_to_have_attribute("data-first-seq", "1")
        first, last = assert_matches_rest(page, stack)
        assert last - first == 9


@pytest.mark.slow
def test_the_figures_match_rest_and_any_of_them_can_be_plotted(browser, stack):
    with page_of(browser, stack) as page:
        expect(page.locator("#trends-figure .js-line")).to_have_count(1)
        frames, texts = page.evaluate(FIGURES_SHOWN)
        figures = stack.get("runs/1/estimate", to_s=int(frames["lastSeq"]))["figures"]
        assert texts.keys() == figures.keys()
        for name, (value, sigma) in texts.items():
            digits, _, unit = value.partition(" ")
            scale, figure = {"": 1, "Hz": 1, "kHz": 1e3}[unit], figures[name]
            assert (bool(unit), sigma[0]) == (name.endswith("_hz"), "±")
            assert float(digits) * scale == pytest.approx(figure["value"], abs=0.051 * figure["sigma"])
            assert float(sigma.split()[1]) * scale == pytest.approx(figure["sigma"], rel=0.051)

        page.get_by_role("button", name="1 s", exact=True).click()
        page.get_by_label("Figure to plot").select_option("klyshko")
        expect(page.locator("#trends-figure .js-line")).to_have_count(2)
        _, signal, _, idler = page.evaluate(PLOTTED, "trends-figure")
        (row,) = stack.get("history", from_s=signal["x"][1] - 1, to_s=signal["x"][1])
        assert [signal["y"][1], idler["y"][1]] == pytest.approx([row["klyshko_s"], row["klyshko_i"]])
        assert page.url.endswith("#window=1&trend=klyshko")

        # The correlations are live, with the pairs at shift 0.
        heading = page.locator("#correlations h3").first
        expect(page.locator("#correlations h3")).to_contain_text(["signal–idler", "D1–D2", "D3–D4"])
        before = heading.text_content()
        stack.advance(1)
        expect(heading).not_to_have_text(before)
        peaks = page.evaluate(PLOTTED, "correlations-signal-idler")[0]
        assert peaks["x"][peaks["y"].index(max(peaks["y"]))] == 0

        page.locator('[data-figure="coincidences_hz"]').click()
        expect(page.locator("#focus-number")).to_contain_text(re.compile(r"3\.\d+ to 3\.\d+ kHz at 95 %"))


def test_a_figure_without_a_value_shows_what_is_known_of_it(browser, stack):
    figures = {
        "car": {"value": None, "sigma": None, "interval95": [1234, None]},
        "alpha_s": {"value": 0, "sigma": 0.2, "interval95": [0, 0.392]},
        "g2_side_s": {"value": None, "sigma": None, "interval95": None},
        "klyshko_s": {"value": -0.02, "sigma": 0.01, "interval95": [-0.04, 0]},
    }
    show = f"""async (figures) => {{
        (await import("./static/figures.js")).showFigures({{ figures }});
        return ({FIGURES_SHOWN})()[1];
    }}"""
    with page_of(browser, stack, plots=False) as page:
        texts = page.evaluate(show, figures)
    assert [texts[name] for name in (*figures, "alpha_i")] == [
        ["> 1234", "at 95 %"],
        ["0.00", "< 0.39 at 95 %"],
        ["–", "not determined"],
        ["−0.020", "± 0.010"],
        ["–", "no data yet"],
    ]


@pytest.mark.slow
def test_a_phone_gets_both_themes_and_the_full_screen_view_without_scrolling_sideways(browser, stack):
    with page_of(browser, stack, viewport={"width": 360, "height": 740}) as page:
        expect(page.locator("#histograms svg").first).to_be_attached()
        expect(page.locator("body")).to_have_css("background-color", "rgb(12, 15, 20)")
        page.get_by_role("button", name="Light").click()
        expect(page.locator("body")).to_have_css("background-color", "rgb(241, 243, 246)")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.locator('[data-metric="eta_H_s"]').click()
        expect(page.locator("#focus .digits")).to_have_text(re.compile(r"0\.4\d+"))
        expect(page.locator("#focus-trend .js-line").first).to_be_attached()
        page.get_by_role("button", name="Close").click()
        expect(page.locator("#tiles")).to_be_visible()


def test_the_alignment_view_follows_the_light_and_keeps_its_warning_in_sight(browser, tmp_path):
    # Two detectors, one of them off its gate's centre.
    simulator = STEPPED_LAB["simulator"] | {"delay_ps": {"D1": 6000}}
    detectors = {"D1": {"channel": 1, "delay_ps": 5000}, "D3": {"channel": 3, "delay_ps": 5000}}
    tables = STEPPED_LAB | {"simulator": simulator, "detectors": detectors}
    with Stack(tmp_path, tables) as stack:
        stack.start("run")
        stack.ready()
        full = stack.advance(1) and stack.frames()[0]["singles"]["D3"]
        with page_of(browser, stack, plots=False, viewport={"width": 360, "height": 740}) as page:
            page.locator('[data-metric="car"]').click()
            expect(page.locator("#warnings li").first).to_be_in_viewport()
            page.get_by_role("button", name="Close").click()
            page.get_by_role("link", name="Alignment view").click()
            page.locator('[data-rate="singles_i_hz"]').click()
            page.evaluate(OVERHEAR)
            page.get_by_role("button", name="Tone").click()
            assert page.url == f"{stack.url}/align#follow=singles_i_hz&average=0.1"

            def at(power, low, high, press="trace"):
                stack.advance(1, power)
                return page.wait_for_function(SINGLES, arg=[low * full, high * full, press]).json_value()

            expect(page.locator("#state")).to_have_text("● Live")
            _, high_pitch = at(1, 0.8, 1.2)
            best, low_pitch = at(0.25, 0.15, 0.35)
            assert (best == pytest.approx(full, rel=0.2), low_pitch < high_pitch / 1.5) == (True, True)
            at(1, 0.8, 1.2)
            assert at(0.25, 0.15, 0.35, "reset")[0] is None
            stack.advance(1, 1)

            expect(page.locator("#warnings")).to_contain_text("from its gate's centre")
            expect(page.locator("#warnings li").first).to_be_in_viewport()
            for part in (*page.locator(".meter small").all(), page.locator("#trace")):
                expect(part).to_be_in_viewport(ratio=0.99)
            assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_label_with_markup_stays_text_and_runs_can_be_compared(browser, stack):
    with page_of(browser, stack, plots=False) as page:
        page.get_by_label("Label").fill(LABEL)
        page.get_by_role("button", name="Start a new run").dblclick(delay=200)
        expect(page.locator("#run-name")).to_have_text(f"Run 2: {LABEL}")
        stack.advance(1)
        page.reload()
        for tick in (page.locator("#runs input").nth(1), page.locator("#runs input").nth(0)):
            expect(tick).to_be_enabled()
            tick.check()
        expect(page.locator("#comparison tr").first).to_contain_text(f"Run 2: {LABEL}")
        expect(page.locator("#comparison tr").nth(1).locator("td")).to_have_count(2)
        assert page.locator("img").count() == 0
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").last.click()
        assert download.value.suggested_filename == "run-1-simulated.csv"
    assert stack.get("status")["run"] == 2  # the double click started one


def test_pressing_again_after_an_answer_was_lost_starts_no_second_run(browser, stack):
    def lose_the_answer(route):
        route.fetch()
        route.fulfill(status=503, json={"detail": "Acquisition does not answer."})

    before = stack.get("status")["run"]
    page = browser.new_page()
    skip_plots(page)
    page.goto(stack.url)
    page.route("**/api/v1/runs", lose_the_answer, times=1)
    for words in "may not have started", f"Started run {before + 1}.":
        page.get_by_role("button", name="Start a new run").press("Enter")
        expect(page.locator("#run-message")).to_contain_text(words)
    page.close()
    assert stack.get("runs")["runs"][0]["id"] == before + 1


@pytest.mark.slow
def test_the_page_goes_stale_when_acquisition_stops_and_recovers_after(browser, tmp_path):
    with Stack(tmp_path, STEPPED_LAB | {"zmq": fixed_ports()}) as stack:
        acquisition, *_ = (stack.start(command) for command in ("acquire", "worker", "serve"))
        stack.ready()
        stack.advance(1)
        with page_of(browser, stack, plots=False) as page:
            expect(page.locator("#state")).to_have_text("● Live")
            aligning = browser.new_page()
            aligning.goto(f"{stack.url}/align")
            expect(aligning.locator("#state")).to_have_text("● Live")
            acquisition.kill()
            expect(aligning.locator("#stale")).to_contain_text("Acquisition has been silent")
            expect(page.locator("#stale")).to_contain_text("Acquisition has been silent")
            expect(page.locator(".tile .value").first).to_have_css("text-decoration-line", "line-through")
            stopped_at = page.locator("#tiles").get_attribute("data-last-seq")
            stack.start("acquire")
            stack.ready()
            stack.advance(1)
            expect(page.locator("#stale")).to_be_hidden()
            expect(page.locator("#tiles")).not_to_have_attribute("data-last-seq", stopped_at)
            expect(page.locator("#state")).to_have_text("● Live")
            expect(aligning.locator("#state")).to_have_text("● Live")
            aligning.close()


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_page_left_open_for_a_simulated_day_holds_a_bounded_number_of_points(browser, tmp_path):
    with Stack(tmp_path, slow_recording(tmp_path / "day.npz", 86_400, pairs_per_s=2, lit_share=0.1)) as stack:
        stack.start("run")
        stack.estimate()
        with page_of(browser, stack) as page:
            sizes = []
            while page.locator("body").get_attribute("data-state") != "ended":
                sizes.append((page.evaluate(POINTS), page.locator("*").count()))
                page.wait_for_timeout(1000)
            expect(page.locator("#fourfold-note")).to_contain_text("24.0 h")
            wait_for(lambda: page.evaluate("document.getElementById('trends-p_g').data[1].x.at(-1)") > 23.5)
            sizes.append((page.evaluate(POINTS), page.locator("*").count()))
    points, elements = zip(*sizes, strict=True)
    assert len(sizes) > 3
    # Eight trends with their bands, four histograms, three correlations and three of delays.
    assert max(points) <= 8 * (3 * 60 + 60) + 4 * 512 + 3 * 128 + 3 * 601
    assert max(elements) < 3100  # fifteen plots and the rest of the page take about 2,700
