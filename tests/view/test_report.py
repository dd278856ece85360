"""The report in a browser, as a person uses it."""

import json
import re
import shlex
import sys
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect

import qband_dist as qb
from qband_dist.results.alerts import Alerts
from qband_dist.results.reader import Results
from qband_dist.view.report import budget
from qband_dist.view.report import page as report_page
from qband_dist.view.report.packing import rounded
from tests.support.jobs import ROOT
from tests.support.pages import CHECKED, expect_segments, readouts
from tests.support.segments import HOSTILE, segments


@pytest.fixture(scope="module")
def keyed(run_on):
    """Keys with numbers, spaces and commas in them, one of which is named `status`."""
    table = segments(**{"10x": 50, "2x": 50, "big one": 0, "big one, too": 0, "1x": 0})
    status = pa.array(np.repeat([200, 1000, 200, 503, 0], 400), mask=np.arange(2000) >= 1600)
    return run_on(table.append_column("status", status), input={"by": ["g", "status"]}, **CHECKED)


@pytest.mark.every_browser
def test_starts_with_sentences_whose_numbers_lead_to_those_segments(opened, monitored):
    page = opened(monitored)
    expect(page.locator("#overview p").first).to_have_text(
        "2 segments break an objective: 1 with a new breach, 1 with an ongoing one."
    )
    expect(page.locator("#warnings")).to_contain_text("50 rows without a usable x or y")
    expect_segments(page, "worst", "slow", "gone", "tiny", "fast")
    for link in page.locator("#overview a, #objectives a").all():
        link.click()
        expect(page.locator("#count")).to_have_text(re.compile(f"of {link.inner_text().split()[0]} segment"))
    page.get_by_role("link", name="1 with an ongoing one").click()
    expect_segments(page, "worst")


@pytest.mark.every_browser
def test_a_segment_has_its_words_bands_limit_baseline_and_history(opened, monitored, said):
    page, words = opened(monitored), said(monitored)["slow"]["text"]
    expect(page.locator("tbody tr").nth(1)).to_contain_text(words)
    expect(page.locator("tbody .sparkline").nth(1)).to_have_attribute(
        "aria-label", "2026-01-01: pass\n2026-01-02: breach"
    )
    page.locator("tbody tr").nth(1).locator(".about p").first.click()
    expect(page.locator("#segment h2")).to_have_text("breach g=slow")
    expect(page.locator(".panel h3")).to_have_text(["p50 of y", "p90 of y"])
    panel = page.locator(".panel").first
    expect(panel).to_contain_text(words)
    marks = ["95% band", "estimate", "baseline", "limit", "proven excess", "breach", "worse"]
    expect(panel.locator(".curve .legend b")).to_have_text(marks)
    panel.locator(".history svg").focus()
    page.keyboard.press("Home")
    expect(panel.locator(".history .readout")).to_contain_text("2026-01-01, 400 rows: pass; p50 is between")


@pytest.mark.slow
def test_an_hourly_report_tells_open_worse_and_recovered_apart(opened, hourly):
    page = opened(hourly)
    expect(page.locator("h1")).to_have_text(re.compile(r", 2026-10-25T04$"))
    for link in page.locator("#overview a, #objectives a").all():
        link.click()
        expect(page.locator("#count")).to_have_text(re.compile(f"of {link.inner_text().split()[0]} segment"))
    page.goto(page.url.split("#")[0] + "#table?is=breach&sort=since")
    expect_segments(page, "worse", "lasting", "blip")
    expect(page.locator('td[data-label="since"]')).to_have_text(
        ["2026-10-25T01", "2026-10-25T01", "2026-10-25T04"]
    )
    expect(page.locator("tbody .sparkline").first).to_have_attribute(
        "aria-label", re.compile("T03: breach\n2026-10-25T04: worse breach$")
    )
    page.locator('[data-tag="breach"]').click()
    page.locator('[data-tag="recovered"]').click()
    expect_segments(page, "healed", "just healed")
    expect(page.locator("#terms")).to_contain_text("the shortest window that proves a breach")

    page.set_viewport_size({"width": 360, "height": 800})
    page.locator("tbody .name").first.click()
    expect(page.locator(".history .legend b")).to_contain_text(["breach", "recovered"])
    expect(page.locator(".curve .legend b")).to_have_text(
        [re.compile("band"), "estimate", "baseline", "limit"]
    )
    labels = [label.bounding_box() for label in page.locator(".history text", has_text="2026-").all()]
    assert len(labels) > 1 and all(left["x"] + left["width"] < right["x"] for left, right in pairwise(labels))


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_values_under_the_pointer_are_those_of_band_at(opened, run_on, direction):
    table = segments(a=0)
    table = table.set_column(
        1, "x", pa.array(table["x"].to_numpy() * (10 if direction == "increasing" else -10))
    )
    out = run_on(table, band={"gammas": [0.5], "direction": direction})
    page, band, seen = opened(out, fragment="group/g=a"), qb.read(out).band(g="a"), []
    chart = page.locator("figure svg")
    expect(chart).to_be_visible()
    for pixel in range(200, 420, 20):
        chart.hover(position={"x": pixel, "y": 100})
        found = re.match(r"At x (\S+): p50 is between (\S+) and (\S+);", page.inner_text(".readout"))
        x, lower, upper = map(float, found.groups())
        assert 0 <= band.at(x)[0] - lower < 0.01 and 0 <= upper - band.at(x)[1] < 0.01
        seen.append(x in band.x)
    assert set(seen) == {True, False}  # at points, and between them
    ticks = page.locator("figure svg text").all_text_contents()
    for zoom in (
        page.get_by_role("button", name="Zoom in").click,
        lambda: chart.drag_to(
            chart, source_position={"x": 200, "y": 99}, target_position={"x": 400, "y": 99}
        ),
    ):
        zoom()
        assert page.locator("figure svg text").all_text_contents() != ticks
        page.get_by_role("button", name="Show all").click()
        assert page.locator("figure svg text").all_text_contents() == ticks


def test_a_link_opens_the_same_segment_in_another_nights_report(opened, monitored):
    page = opened(monitored, "--partition", "day=2026-01-01")
    page.get_by_role("link", name="g=slow").click()
    expect(page.locator("#segment h2")).to_have_text("pass g=slow")
    assert page.url.endswith("#group/g=slow")
    expect(opened(monitored, fragment="group/g=slow").locator("#segment h2")).to_have_text("breach g=slow")
    page.evaluate("location.hash = 'group/g=never%'")
    expect(page.locator("#segment")).to_contain_text("This report has no such segment.")


def test_opens_every_link_of_an_alert(opened, run_on):
    keys = ["a/b=c?d#e&f+g %", "", "null", "it's (é)!", "x" * 600, *HOSTILE, None]
    table = segments(**{str(number): 50 for number in range(len(keys))})
    table = table.set_column(0, "g", pa.array(keys).take(np.repeat(range(len(keys)), 400)))
    seen = pa.repeat(datetime(2026, 1, 1, tzinfo=UTC), len(table))
    table = table.append_column("seen at", seen).append_column(
        "n", pa.array(np.repeat(range(len(keys)), 400) / 2)
    )
    out = run_on(table, input={"by": ["g", "seen at", "n"]}, **CHECKED)
    found = Alerts(Results.open(out).latest, ["breach"])
    page, alerts = opened(out), list(map(found.entry, found.open))
    expect(page.locator("tbody tr")).to_have_count(len(keys))
    own_links = {link.get_attribute("href") for link in page.locator("tbody a").all()}
    assert (
        len(own_links & {f"#{alert.fragment}" for alert in alerts}) == len(keys) - 1
    )  # one key is shortened
    for alert in alerts:
        page.evaluate("fragment => location.hash = fragment", alert.fragment)
        expect(page.locator("#segment h2 b").last).to_have_text(str(alert.group["n"]))


def test_the_filter(opened, keyed):
    page = opened(keyed)
    for text, found in {
        "BIG": ["big one", "big one, too"],
        "g=big one": ["big one"],
        'g="big one, too"': ["big one, too"],
        "g=2x,1x": ["2x", "1x"],
        "g=big one, too, status=503": ["big one, too"],
        "g=10x g=big one status=200": ["10x", "big one"],
        "status=null": ["1x"],
        "status=200,1000 x": ["2x", "10x"],
        "g=big": [],
    }.items():
        page.fill("#search", text)
        expect_segments(page, *found)
    page.get_by_role("link", name="Show all segments").click()
    expect(page.locator("#search")).to_have_value("")


def test_numbers_sort_as_numbers_and_choices_survive_back_and_reload(opened, keyed):
    page = opened(keyed)
    page.get_by_role("button", name="g", exact=True).click()
    expect_segments(page, "1x", "2x", "10x", "big one", "big one, too")
    page.get_by_role("button", name="status").click()
    expect_segments(page, "10x", "big one", "big one, too", "2x", "1x")
    page.locator("#search").press_sequentially("status=200")
    expect_segments(page, "10x", "big one")
    page.get_by_role("button", name=re.compile("^pass")).click()
    expect_segments(page, "big one")
    page.locator("tbody a").click()
    expect(page.locator("#segment h2")).to_be_visible()
    page.reload()
    expect(page.locator("#segment h2")).to_have_text("pass g=big one status=200")
    page.go_back()
    expect_segments(page, "big one")
    expect(page.locator("#search")).to_have_value("status=200")
    page.go_back()
    expect_segments(page, "10x", "big one")
    page.go_back()
    expect_segments(page, "10x", "big one", "big one, too", "2x", "1x")


@pytest.mark.every_browser
def test_works_by_keyboard(opened, monitored):
    page = opened(monitored)
    expect(page.locator("tbody tr")).to_have_count(5)
    page.keyboard.press("/")
    page.keyboard.type("wors")
    expect_segments(page, "worst")
    for _ in range(20):
        if not page.locator("tbody a:focus").count():
            page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#segment h2")).to_be_focused()
    assert [said.partition(":")[0] for said in readouts(page, 2)] == ["At x 0", "At x 1"]
    page.keyboard.press("Escape")
    expect(page.locator("tbody a")).to_be_focused()


def test_fits_a_phone(opened, run_on):
    page = opened(run_on(segments(**{"a-long-name/" * 12: 50}), **CHECKED))
    page.set_viewport_size({"width": 390, "height": 800})

    def expect_in_sight(locator):
        locator.scroll_into_view_if_needed()
        expect(locator).to_be_in_viewport(ratio=0.99)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

    expect_in_sight(page.locator("tbody .badge"))
    expect_in_sight(page.locator("tbody .name"))
    page.locator("tbody a").click()
    expect_in_sight(page.locator("#segment h2"))
    expect_in_sight(page.locator("figure svg"))


def test_has_a_dark_mode(opened, monitored, browser):
    if browser.browser_type.name != "chromium":
        pytest.skip("Playwright changes the colour scheme only in Chromium")
    page = opened(monitored)
    page.emulate_media(color_scheme="dark")
    colours = page.evaluate("['color', 'backgroundColor'].map(name => getComputedStyle(document.body)[name])")
    text, background = (np.mean(list(map(int, re.findall(r"\d+", colour)))) for colour in colours)
    assert text > 200 and background < 40


def test_markup_stays_text(opened, hostile):
    page = opened(hostile)
    expect_segments(page, "$x$ $\\frac$", "</script><script>window.hit=1</script>", "[red]a[/red]\\x1b[2J\\n")
    expect(page.locator("#objectives h3")).to_have_text("<img src=x onerror=window.hit=1>")
    page.locator("tbody a").nth(1).click()
    expect(page.locator("#segment h2")).to_have_text("breach <b>g=</script><script>window.hit=1</script>")
    expect(page.locator("figure svg").first).to_contain_text("p50 of <i>$y^$")
    assert page.evaluate("window.hit") is None
    assert (page.locator("script").count(), page.locator("i:not(.mark), img").count()) == (5, 0)


def test_without_x_it_shows_intervals(opened, without_x):
    page = opened(without_x, fragment="group/g=slow")
    expect(page.locator(".interval svg")).to_have_attribute(
        "aria-label", re.compile(r"this run: between 5.* baseline: between 8")
    )
    expect(page.locator(".interval .legend b")).to_have_text(
        ["95% interval", "estimate", "baseline", "limit"]
    )


def test_a_canary_and_how_to_keep_a_history(opened, canary):
    page = opened(canary, fragment="group/g=slow")
    assert "baseline between" in readouts(page, 3)[-1]
    expect(page.locator(".findings")).to_contain_text("arm == control")
    expect(page.locator("#segment")).to_contain_text('partition = { day = "{date}" }')


def test_a_crossed_baseline_is_not_drawn_as_if_this_band_were_crossed(opened, run_on):
    rising = segments(a=0)
    out = run_on(rising.set_column(2, "y", pa.array(-rising["y"].to_numpy())), baseline={}, **CHECKED)
    expect(opened(out, fragment="group/g=a").locator("svg .crossing")).to_have_count(1)
    page = opened(run_on(rising, out, "2026-01-02", baseline={}, **CHECKED), fragment="group/g=a")
    expect(page.locator(".curve .legend")).to_contain_text("whose own band is crossed")
    expect(page.locator(".findings")).to_contain_text("the baseline's band is crossed")
    expect(page.locator("svg .crossing")).to_have_count(0)


def test_format_1_and_a_time_as_x(opened, run_on):
    page = opened(ROOT / "tests/lake/format_1")
    page.locator("tbody a").first.click()
    assert "limit 10" in readouts(page, 1)[0]
    table = segments(a=0)
    times = [datetime(2026, 3, 1) + timedelta(hours=x) for x in table["x"].to_pylist()]
    page = opened(run_on(table.set_column(1, "x", pa.array(times))), fragment="group/g=a")
    assert readouts(page, 2)[1].startswith("At x 2026-03-01 01:00:00: p50 is")


def test_extreme_values_stop_no_view(opened, command, run_on, tmp_path):
    most, x = sys.float_info.max, np.arange(400.0) % 20
    groups = {
        "time-outs": (x, np.where(x > 9, most, x)),
        "both ends": (x, np.where(x > 9, most, -most)),
        "infinite": (x, np.full(400, np.inf)),
        "minute": (x * 5e-324, x * 5e-324),
        "wide": ((x - 9.5) / 10 * most, x),
        "close": (x + 2.0**52, x + 2.0**52),
        "one x": (x * 0, x * 0),
        "unusable": (x, x * np.nan),
    }
    columns = map(np.concatenate, zip(*groups.values(), strict=True))
    table = pa.table([np.repeat(list(groups), 400), *columns], ["g", "x", "y"])
    settings = CHECKED | {"baseline": {}, "output": {"partition": {"day": "{date}"}}}
    out = run_on(table, run_on(table, **settings), "2026-01-02", **settings)
    assert len(json.loads(command("show", out, "--json").stdout)["segments"]) == len(groups)
    chosen = [word for key in groups for word in ("--group", f"g={key}")]
    assert command("plot", out, "--to", tmp_path / "a.png", *chosen).exit_code == 0
    page = opened(out)
    for key in groups:
        page.evaluate("key => location.hash = 'group/g=' + key", key)
        expect(page.locator("#segment h2 b")).to_have_text(key)
        expect(page.locator("figure:not(.difference) svg")).to_have_count(1 if key == "unusable" else 2)
        expect(page.locator("figure:not(:has(svg))")).to_have_count(0)
        assert "NaN" not in page.inner_html("#segment")
    page.evaluate("location.hash = 'group/g=time-outs'")
    expect(page.locator(".curve .legend")).to_contain_text("off the scale")


@pytest.fixture(scope="module")
def many(run_on):
    """2,000 segments, the first of which is the busiest."""
    rng = np.random.default_rng(0)
    g = np.append(np.repeat(np.arange(2000), 60), np.zeros(10, np.int64))
    x = rng.random(len(g))
    return run_on(pa.table({"g": g, "x": x, "y": 50 + 9 * x + rng.normal(size=len(g))}), **CHECKED)


def test_every_segment_has_a_view_while_there_is_room(opened, many, monkeypatch):
    monkeypatch.setattr(budget, "_ALWAYS_READ", 200)
    page = opened(many, fragment="table?page=80")
    expect(page.locator("#count")).to_have_text("1,976–2,000 of 2,000 segments")
    expect(page.locator(".left-out")).to_have_count(0)
    page.locator("tbody a").last.click()
    expect(page.locator("figure svg")).to_be_visible()


def test_past_its_size_it_coarsens_outwards_and_then_gives_a_command(
    opened, command, many, tmp_path, monkeypatch
):
    monkeypatch.setattr(report_page, "MOST_BYTES", 350_000)
    monkeypatch.chdir(tmp_path)
    page, band = opened(many, fragment="group/g=200"), qb.read(many).band(g=200)
    assert 300_000 < (tmp_path / "report-0.html").stat().st_size <= 350_000
    expect(page.locator(".panel")).to_contain_text("so wider than it was judged")
    pattern = r"At x (\S+): p50 is between (\S+) and (\S+);"
    shown = [
        tuple(map(float, found.groups())) for said in readouts(page, 8) if (found := re.match(pattern, said))
    ]
    assert shown
    for x, lower, upper in shown:
        exact = band.at(band.x[np.abs(band.x - x).argmin()])
        assert lower <= exact[0] and exact[1] <= upper

    page.evaluate("location.hash = 'group/g=1999'")
    expect(page.locator(".panel")).to_contain_text("bands were left out")
    _, *words = shlex.split(page.locator(".command").first.inner_text())
    assert "Drew 1 band" in command(*words).stdout
    page.keyboard.press("Escape")
    expect(page.locator(".left-out")).to_contain_text("of 2,000 segments have their bands and history here")


def test_keys_that_do_not_fit_are_counted(opened, run_on, tmp_path, monkeypatch):
    monkeypatch.setattr(report_page, "MOST_BYTES", 300_000)
    keys = [np.random.default_rng(seed).bytes(500).hex() for seed in range(400)]
    page = opened(run_on(pa.table({"g": keys, "x": np.zeros(400), "y": np.zeros(400)})))
    assert (tmp_path / "report-0.html").stat().st_size <= 300_000
    expect(page.locator("tbody tr")).to_have_count(25)
    kept = int(page.inner_text("#count").split()[2])
    expect(page.locator(".left-out")).to_contain_text(f"leaves out the last {400 - kept} of 400 segments")


def test_rounding_never_narrows_a_bound():
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-40, 40, 20_000)
    values = np.append(values, [0, 0.29, 5e-324, sys.float_info.max, -np.inf])
    lower, upper = rounded(values, 4, towards=-1), rounded(values, 4, towards=1)
    assert (lower <= values).all() and (values <= upper).all()
    assert np.allclose(lower, upper, rtol=1.1e-3, atol=0)
    assert rounded(np.array([0.29, 1.23456, 123456.7]), 4, towards=-1).tolist() == [0.29, 1.234, 123456]


def test_a_job_without_keys_and_a_check_that_is_for_no_group(opened, command, run_on):
    page = opened(run_on(segments(a=50), input={"by": []}, **CHECKED), fragment="group")
    expect(page.locator("#segment h2")).to_have_text("breach all rows")
    out = run_on(segments(a=50), check=[{"name": "c", "gamma": 0.5, "max": 30, "where": {"g": "b"}}])
    assert "is for no segment" in command("show", out).stdout
    page = opened(out)
    expect(page.locator("#overview")).to_contain_text("100% are in segments without an objective.")
    expect_segments(page, "a")


def test_the_page_and_show_lead_with_a_shared_cause_which_lists_its_segments(run_on, opened, command):
    table = segments(**{f"{number:02d}": 50 * (number < 8) for number in range(24)})
    region = np.repeat(["<b>east</b> us", "west", "north"], 8 * 400)
    out = run_on(table.append_column("region", [region]), input={"by": ["g", "region"]}, **CHECKED)
    words = "New breaches of 'c': 8 of the 8 segments with region=<b>east</b> us; none of the 16 others."
    assert " ".join(command("show", out).stdout.split("\n\n")[1].split()).startswith(words)
    page = opened(out)
    expect(page.locator("#overview p").first).to_have_text(words)
    page.locator("#overview a").first.click()
    expect_segments(page, *(f"{number:02d}" for number in range(8)))


def test_a_gate_leads_with_its_decision_and_a_segment_draws_the_difference(run_on, opened, command):
    control = segments(a=100, b=100, c=100)
    canary = segments(a=100, b=130)
    table = pa.concat_tables(
        rows.append_column("new", pa.repeat(rows is canary, len(rows))) for rows in (canary, control)
    )
    baseline = {"filters": [["new", "==", False]], "unit": "row"}
    out = run_on(
        table,
        input={"filters": [["new", "==", True]]},
        baseline=baseline,
        gate={"margin": 10},
        band={"gammas": 0.5},
    )
    words = "Gate: worse. That is proven of 1 of 3 segments. "
    words += "It is g=b: p50 is over 10 higher than in the baseline, at some or all x."
    assert " ".join(command("show", out).stdout.split("\n\n")[1].split()).startswith(words)
    page = opened(out)
    expect(page.locator("#overview p").first).to_have_text(words)
    expect(page.locator("tbody .badge")).to_have_text(["worse", "inconclusive", "safe"])
    page.locator("[data-tag=safe]").click()
    expect_segments(page, "a")
    figure = opened(out, fragment="group/g=b").locator("figure.difference")
    figure.locator("svg").press("ArrowRight")
    expect(figure.locator(".readout")).to_have_text("x 0 to 0.5: estimated difference +30.")
    expect(figure.locator(".legend")).to_contain_text("+31 at worst proven for all rows together")
    expect(figure.locator(".legend")).to_contain_text("margin +10")
