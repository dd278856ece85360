import base64
import re
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect

import qband_dist as qb
from qband_dist.view import report
from tests.support import browsers
from tests.support.jobs import job, write


@pytest.fixture(scope="module")
def browser():
    if not browsers.find():
        pytest.skip("Chromium is not on PATH; install it, or set CHROMIUM to its path")
    with browsers.chromium() as running:
        yield running


@pytest.fixture
def opened(browser, command, tmp_path):
    """Opens the report of an output, which must raise no error and ask for no other file."""
    file, problems = tmp_path / "report.html", []
    page = browser.new_page(offline=True)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: problems.append(message.text))
    page.on(
        "request", lambda sent: sent.url.startswith((file.as_uri(), "data:")) or problems.append(sent.url)
    )

    def open_(out):
        assert command("report", out, "--to", file).exit_code == 0
        page.goto(file.as_uri())
        return page

    yield open_
    page.close()
    assert problems == []


def column(page, place):
    return page.locator(f"tbody td:nth-child({place})").all_text_contents()


def test_summary_table_and_plots(opened, monitored):
    page = opened(monitored)
    counts = page.locator("#summary .card").first.locator("li").all_text_contents()
    assert counts == ["2 breach", "1 no-data", "1 undecided", "1 pass"]
    expect(page.locator("#warnings")).to_contain_text("50 rows without a usable x or y")
    first = page.locator("tbody tr").first
    cells = ["breach", "slow", "median under 30", "11", "19", "400", "new; 45% of rows", "plot"]
    assert first.locator("td").all_text_contents() == cells
    assert (column(page, 1)[-1], column(page, 2)[-1]) == ("pass", "fast")
    assert page.locator("figure h3").all_text_contents()[:3] == [
        "g=slow (p50)",
        "g=worst (p50)",
        "g=slow (p90)",
    ]
    first.get_by_role("link").click()
    expect(page.locator("figure:target h3")).to_have_text("g=slow (p50)")
    expect(page.locator("figure:target img")).to_be_in_viewport()
    assert (
        page.locator("figure:target img").evaluate("image => image.decode().then(() => image.naturalWidth)")
        > 0
    )
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_sorts_and_filters(opened, monitored):
    page = opened(monitored)
    worst_first, heading = column(page, 2), page.get_by_role("button", name=re.compile("^g"))
    for expected in (sorted(worst_first), sorted(worst_first, reverse=True), worst_first):
        heading.click()
        assert column(page, 2) == expected
    page.fill("#search", "SLOW")
    assert column(page, 1) == ["breach", "up", "up"]
    assert page.locator("figure:visible h3").all_text_contents() == ["g=slow (p50)", "g=slow (p90)"]
    page.select_option("#status", label="up")
    expect(page.locator("#count")).to_have_text("1–2 of 2")
    page.fill("#search", "g=slo")
    expect(page.locator("#count")).to_have_text("Nothing matches")


def test_markup_stays_text(opened, hostile):
    page = opened(hostile)
    assert column(page, 2) == [
        "$x$ $\\frac$",
        "</script><script>window.hit=1</script>",
        "[red]a[/red]\\x1b[2J\\n",
    ]
    assert page.evaluate("window.hit") is None
    assert (page.locator("script").count(), page.locator("i, img:not([alt])").count()) == (2, 0)
    expect(page.locator("#summary h3").first).to_have_text("<img src=x onerror=window.hit=1>")
    expect(page.locator("figure h3").nth(1)).to_have_text("<b>g=</script><script>window.hit=1</script> (p50)")
    image = base64.b64decode(page.locator("img").first.get_attribute("src").partition(",")[2])
    assert {"$x_$", "p50 of <i>$y^$"} <= set(ElementTree.fromstring(image).itertext())


def test_stays_under_10_mb_and_says_what_it_left_out(opened, run_on, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_PLOTS", 2)
    groups = 3000
    keys = pa.array([f"{number:04d} " + "é" * 2000 for number in range(groups)])
    table = pa.table({"g": keys, "x": np.zeros(groups), "y": np.zeros(groups)})
    page = opened(run_on(table, band={"gammas": [0.5]}))
    assert 9_000_000 < (tmp_path / "report.html").stat().st_size < 10_000_000
    kept = int(page.inner_text("#count").removeprefix("1–20 of ").replace(",", ""))
    expect(page.locator("#segments")).to_contain_text(f"last {groups - kept:,} of 3,000 rows")
    expect(page.locator("#plots")).to_contain_text(
        "Of 3,000 bands that need attention, the worst 2 have a plot"
    )
    page.click("#next")
    assert [key[:4] for key in column(page, 2)] == [f"{number:04d}" for number in range(20, 40)]


def test_bands_with_many_steps_all_get_a_plot(opened, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random(24_000)
    rows = pa.table({"g": np.arange(24_000) % 12, "x": x, "y": x**3 + rng.normal(0, 0.01, 24_000)})
    band = {"gammas": 0.5, "shape": "convex"}
    qb.run(
        job(
            write(rows, tmp_path / "in.parquet"), tmp_path / "out", band=band, check={"name": "c", "max": 0.5}
        )
    )
    images = opened(tmp_path / "out").locator("img")
    assert images.count() == 12
    images.first.scroll_into_view_if_needed()
    assert images.first.evaluate("image => image.decode().then(() => image.naturalWidth)") > 500
