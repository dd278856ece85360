"""The report's charts: zooming, the scale of x, and the history."""

import re

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.support.segments import segments


@pytest.fixture(scope="module")
def skewed(run_on):
    """Sizes from 1 to 4,096, under a limit that is far above them all."""
    x = np.repeat(2 ** np.arange(13), 40)
    table = pa.table(
        {"g": ["a"] * len(x), "x": x, "y": np.log2(x) + np.resize(np.linspace(0, 1, 40), len(x))}
    )
    return run_on(table, band={"gammas": [0.5]}, check=[{"name": "c", "max": 1000}])


def ticks(page, axis):
    """The numbers along "x" or "y" of the band's chart, each with its pixel."""
    labels = page.locator(f'.curve text[text-anchor="{"middle" if axis == "x" else "end"}"]:not(.label)')
    found = labels.evaluate_all(f"all => all.map(each => [each.textContent, each.getAttribute('{axis}')])")
    return {float(text.replace(",", "")): float(pixel) for text, pixel in found}


def test_a_skewed_x_is_logarithmic_until_the_reader_says_otherwise(opened, skewed):
    page = opened(skewed, fragment="group/g=a")
    expect(page.locator(".curve svg")).to_contain_text("x, logarithmic")
    at = ticks(page, "x")
    assert at[100] - at[10] == pytest.approx(at[1000] - at[100], abs=1)
    page.get_by_role("button", name="Log x").click()
    at = ticks(page, "x")
    assert at[2000] - at[1000] == pytest.approx(at[4000] - at[3000], abs=1)


@pytest.mark.every_browser
@pytest.mark.parametrize("by", ["mouse", "keyboard"])
def test_zooming_in_keeps_the_chosen_point_and_scales_y(opened, skewed, by):
    page = opened(skewed, fragment="group/g=a")
    chart, readout = page.locator(".curve svg"), page.locator(".curve .readout")
    expect(chart).to_be_visible()
    if by == "mouse":
        chart.click(position={"x": ticks(page, "x")[10], "y": 100})
        chart.hover(position={"x": ticks(page, "x")[1000], "y": 40})  # on the way to the button
    for _ in range(4 if by == "keyboard" else 0):
        chart.press("ArrowRight")
    assert max(ticks(page, "y")) >= 1000
    for _ in range(3):
        page.get_by_role("button", name="Zoom in").click()
    chosen = 10 if by == "mouse" else 8
    expect(readout).to_have_text(re.compile(rf"At x {chosen}:"))
    assert chosen / 2 <= min(ticks(page, "x")) < chosen < max(ticks(page, "x")) <= 2 * chosen
    assert max(ticks(page, "y")) < 10
    expect(page.locator(".curve .legend")).to_contain_text("c, above this view")


def test_a_finger_zooms_by_dragging(opened, skewed, browser):
    if browser.browser_type.name != "chromium":
        pytest.skip("Playwright moves a finger only in Chromium")
    page = opened(skewed, fragment="group/g=a")
    expect(page.locator(".curve svg")).to_be_visible()
    at, box, devtools = (
        ticks(page, "x"),
        page.locator(".curve svg").bounding_box(),
        page.context.new_cdp_session(page),
    )
    devtools.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    for kind, xs in (
        ("touchStart", [at[10]]),
        ("touchMove", [at[50]]),
        ("touchMove", [at[100]]),
        ("touchEnd", []),
    ):
        points = [{"x": box["x"] + x, "y": box["y"] + 100} for x in xs]
        devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(page.get_by_role("button", name="Show all")).to_be_visible()
    assert 10 <= min(ticks(page, "x")) < max(ticks(page, "x")) <= 100


def test_the_history_has_each_runs_own_limit_bounds_and_place(opened, run_on):
    usual, out = segments(a=0), None
    too_few = pa.table({"g": ["a"] * 3, "x": [9] * 3, "y": [9.0] * 3})
    timed_out = usual.set_column(2, "y", pa.repeat(np.inf, len(usual)))
    for day, table, limit in (
        (1, usual, 40),
        (2, too_few, 40),
        (3, timed_out, [[0, 30], [20, 30]]),
        (9, usual, 25),
    ):
        settings = {"output": {"partition": {"day": "{date}"}}, "check": [{"name": "c", "max": limit}]}
        out = run_on(table, out, f"2026-01-0{day}", band={"gammas": [0.5]}, **settings)
    history = opened(out, fragment="group/g=a").locator("figure.history")
    expect(history.locator(".legend")).to_contain_text("no bound")
    assert [
        history.locator(each).count() for each in (".unbounded", ".arrow.solid:not(.mark)", "rect.area")
    ] == [1, 1, 3]
    first, second, _, last = map(
        float, history.locator(".tick").evaluate_all("all => all.map(each => each.getAttribute('x1'))")
    )
    assert last - first == pytest.approx(8 * (second - first), abs=1)
    limits = []
    for _ in range(4):
        history.locator("svg").press("ArrowRight")
        limits.append(history.locator(".readout").inner_text().rpartition("limit ")[2])
    assert limits == ["40.", "40.", "30.", "25."]
