"""The report, used as a reader would in a real browser that has no network."""

import io
import shutil
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from sabba.result import Diagnostics
from sabba.result.views.report import write_report
from sabba.result.views.tables import to_csv

playwright = pytest.importorskip("playwright.sync_api")
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium on PATH")

COST, SERVED = "<b>cost</b>&amp;", "=SUM(A1)"
WOODS = ["pine", "</script><i>", "@oak"]
# Where a point of the front's plane is in the window.
PIXEL = """([x, y]) => {
  const plot = document.getElementById("front-plot");
  const box = plot.querySelector(".nsewdrag").getBoundingClientRect();
  const { xaxis, yaxis } = plot.layout;
  const share = (value, { range }) => (value - range[0]) / (range[1] - range[0]);
  return [box.left + box.width * share(x, xaxis), box.bottom - box.height * share(y, yaxis)];
}"""
NO_WEBGL = """const get = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) {
  return kind === "2d" ? get.call(this, kind) : null;
};"""


class Reader:
    def __init__(self, context, path):
        self.page, self.faults = context.new_page(), []
        self.page.on("pageerror", lambda error: self.faults.append(error))
        self.page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        self.page.on("request", lambda r: r.url.startswith("http") and self.faults.append(r.url))
        self.page.goto(path.as_uri())
        self.settle()

    def settle(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")
        assert not self.faults

    def fill(self, label, value):
        self.page.get_by_label(label, exact=True).fill(str(value))
        self.settle()

    def click(self, selector):
        self.page.locator(selector).click()
        self.settle()

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=4)
        self.page.mouse.up()

    def point_at(self, values):
        """The card's title, and its values by name."""
        self.page.locator("#front-plot").scroll_into_view_if_needed()
        self.page.mouse.move(0, 0)
        self.page.mouse.move(*self.page.evaluate(PIXEL, list(values)), steps=2)
        self.page.wait_for_selector("#card")
        names, cells = (self.page.locator(f"#card {t}").all_text_contents() for t in ("th", "td"))
        return self.page.text_content("#card strong"), dict(zip(names, cells, strict=True))

    def listed(self):
        return [int(row) for row in self.page.locator("#table tbody th").all_text_contents()]

    def traces(self, name):
        script = "n => document.getElementById('front-plot').data.filter(t => t.name.startsWith(n))"
        return self.page.evaluate(script, name)

    def saved(self):
        with self.page.expect_download() as download:
            self.page.click("#save")
        return download.value.path().read_bytes().decode("utf-8-sig")


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        # Without a graphics card, WebGL runs in software.
        yield driver.chromium.launch(executable_path=BROWSER, args=["--enable-unsafe-swiftshader"])


@pytest.fixture(scope="module")
def window(browser):
    def new(**options):
        options = {"viewport": {"width": 1100, "height": 800}, "offline": True} | options
        context = browser.new_context(**options)
        context.set_default_timeout(120_000)
        return context

    return new


@pytest.fixture(scope="module")
def result(make):
    return make(names=(COST, SERVED), woods=WOODS, others=30)


@pytest.fixture(scope="module")
def path(result, tmp_path_factory):
    return result.report(tmp_path_factory.mktemp("explorer") / "report.html")


@pytest.fixture(scope="module")
def opened(window, path):
    with window() as context:
        yield Reader(context, path)


@pytest.fixture
def reader(opened):
    yield opened
    if opened.page.is_enabled("#clear"):
        opened.click("#clear")


def test_pointing_shows_the_variables_of_a_design_and_of_the_curve(reader, result):
    title, card = reader.point_at(result.values[9])
    assert title == "Design 9: reported, measured"
    assert card["wood"] == result.to_frame()["wood"][9] and card[SERVED].endswith("± 0.48")
    assert float(card["speed"]) == pytest.approx(result.x[9, 1], abs=1e-3)
    title, card = reader.point_at(result.front.estimate[192])
    assert "predicted, and was not run" in title
    assert float(card["speed"]) == pytest.approx(result.front.x[192, 1], abs=0.01)


def test_names_stay_text(reader):
    page = reader.page
    assert page.text_content("#front-plot .xtitle") == f"{COST}, lower is better"
    assert page.locator("#parallel-plot .axis-title").first.text_content() == "<b>cost</b>&a… ↓"
    assert set(WOODS) <= set(page.locator("#parallel-plot .tick text").all_text_contents())
    page.select_option("#across", label="wood")
    reader.settle()
    assert page.locator("#front-plot .xtick").all_text_contents() == WOODS
    page.select_option("#across", label=COST)
    reader.settle()
    assert page.locator("b, i").count() == 0
    tools = page.locator(".modebar-btn").evaluate_all("all => all.map(b => b.dataset.title)")
    assert len(tools) == 4 and not any("Share" in tool for tool in tools)


def test_ranges_filter_every_view_and_the_download(reader, result):
    assert reader.saved() == to_csv(result)
    reader.fill(f"{COST} to", 1160)
    reader.fill("speed from", 0.7)
    reader.click(".choices label:has-text('pine')")
    frame = result.to_frame()
    rows = list(frame.index[(frame[COST] <= 1160) & (frame.speed >= 0.7) & (frame.wood != "pine")])
    assert 1 < len(rows) < 8 and reader.listed() == rows
    assert reader.traces("reported")[0]["customdata"] == rows
    curve = [x for x in reader.traces("estimated front")[0]["x"] if x is not None]
    assert result.values[rows[0] - 1, 0] < min(curve) < max(curve) <= 1160
    axes = reader.page.evaluate("document.getElementById('parallel-plot').data[0].dimensions")
    assert (axes[0]["constraintrange"], axes[4]["constraintrange"]) == ([1000, 1160], [0.7, 2])
    header, *lines = to_csv(result).splitlines()
    assert reader.saved().splitlines() == [header, *(lines[row] for row in rows)]
    assert f"'{SERVED}" in header


def test_a_drag_along_an_axis_is_a_filter(reader, result):
    brush = reader.page.locator("#parallel-plot .axis-brush .background").nth(1)
    brush.scroll_into_view_if_needed()
    box = brush.bounding_box()
    x, top, height = box["x"] + box["width"] / 2, box["y"], box["height"]
    reader.drag((x, top + 0.2 * height), (x, top + 0.6 * height))
    reader.page.wait_for_selector("#clear:enabled")
    reader.settle()
    fields = (reader.page.get_by_label(f"{SERVED} {side}") for side in ("from", "to"))
    low, high = (float(field.input_value()) for field in fields)
    assert (low, high) == pytest.approx((72, 84), abs=1)
    served = result.values[:, 1]
    assert reader.listed() == np.flatnonzero((served >= low) & (served <= high)).tolist()


def test_the_table_sorts_and_a_row_is_found_on_the_front(reader, result):
    reader.click("#table th button:text-is('wait')")
    assert reader.listed() == result.limited["wait"].values.argsort().tolist()
    reader.click("#table tbody tr:has(th:text-is('3'))")
    assert reader.traces("chosen")[0]["x"] == [result.values[3, 0]]
    for _ in range(2):
        reader.click("#table th button:text-is('wait')")
    assert reader.listed() == list(range(len(result.x)))


def test_the_page_fits_a_phone_and_its_links_lead_somewhere(reader):
    page = reader.page
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert all(page.locator(a.get_attribute("href")).count() for a in page.locator("nav a").all())
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    page.set_viewport_size({"width": 1100, "height": 800})


def test_without_scripts_the_picture_and_the_table_remain(window, path, result):
    with window(java_script_enabled=False) as context:
        (page := context.new_page()).goto(path.as_uri())
        assert page.is_visible("#still img") and not page.is_visible("#filters")
        assert page.locator("#table tbody tr").count() == len(result.x)


def test_three_objectives_turn_and_can_be_pointed_at_when_filtered(window, make, tmp_path):
    result = make(3, others=0, history=(), diagnostics=Diagnostics())
    eye = "document.getElementById('front-plot').layout.scene.camera.eye"
    with window(viewport={"width": 400, "height": 700}) as context:
        reader = Reader(context, result.report(tmp_path / "three.html"))
        page, before = reader.page, reader.page.evaluate(eye)
        page.locator("#front-plot").scroll_into_view_if_needed()
        box = page.locator("#front-plot").bounding_box()
        reader.drag((box["x"] + 120, box["y"] + 200), (box["x"] + 240, box["y"] + 200))
        page.wait_for_function(f"() => {eye}.x != {before['x']}")
        turned = page.evaluate(eye)
        reader.fill("mass from", 2.1)
        assert reader.traces("reported")[0]["z"] == [z for z in result.values[:, 2] if z >= 2.1]
        assert page.evaluate(eye) == pytest.approx(turned, abs=1e-6)
        page.locator("#front-plot").scroll_into_view_if_needed()
        canvas, row = page.locator("#front-plot canvas"), page.locator("#card tr.variable").first
        size = canvas.bounding_box()
        # How far the drag turns the view depends on timing, and the front has a gap.
        for x, y in product((0.5, 0.4, 0.6, 0.45, 0.55, 0.35, 0.65), repeat=2):
            canvas.hover(position={"x": x * size["width"], "y": y * size["height"]})
            page.wait_for_timeout(250)
            if shown := row.is_visible():
                break
        assert shown
        reader.settle()


def test_a_live_page_reloads_and_keeps_what_the_reader_did_also_without_webgl(
    window, make, tmp_path
):
    result, path = make(4, others=0, history=(), diagnostics=Diagnostics()), tmp_path / "live.html"
    zoom = "document.getElementById('front-plot').layout.xaxis.range"
    with window() as context:
        context.add_init_script(NO_WEBGL)
        page = (reader := Reader(context, write_report(result, path, reload=10**6))).page
        assert len(reader.traces("reported")) == 6 and page.is_visible("text=has no WebGL")
        page.select_option("#view", "plane")
        reader.fill("mass to", 2.5)
        page.locator("#front-plot").scroll_into_view_if_needed()
        reader.drag(*(page.evaluate(PIXEL, corner) for corner in ([1100, 80], [1150, 70])))
        page.wait_for_function(f"() => {zoom}[0] > 1095")
        write_report(replace(result, message="Later."), path)
        with page.expect_navigation():
            page.evaluate("() => { const now = Date.now(); Date.now = () => now + 2e9; }")
        reader.settle()
        assert "Later." in page.text_content("#status")
        assert reader.listed() == np.flatnonzero(result.values[:, 2] <= 2.5).tolist()
        assert page.input_value("#view") == "plane"
        assert page.evaluate(zoom) == pytest.approx([1100, 1150], abs=1)


def test_twenty_thousand_designs_can_be_filtered_and_saved(window, make, tmp_path):
    result = make(others=21_000)
    designs = result.designs
    with window() as context:
        reader = Reader(context, result.report(tmp_path / "many.html"))
        assert reader.point_at(result.values[3])[0].startswith("Design 3")
        reader.fill("speed to", 1)
        reader.click("#others")
        wanted = (designs.fate != "failed") & (designs.x[:, 1] <= 1)
        assert reader.page.text_content("#count").startswith(f"{wanted.sum():,} of 20,")
        assert reader.page.locator("#table tbody tr").count() == 200
        saved = pd.read_csv(io.StringIO(reader.saved()))
    np.testing.assert_allclose(saved[["cost", "served", "wait"]], designs.values[wanted], 1e-12)
    assert saved.fate.tolist() == designs.fate[wanted].tolist()
