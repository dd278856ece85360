"""What the report's overview and table claim, and choosing among its segments."""

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.support.pages import CHECKED, expect_segments
from tests.support.segments import segments


@pytest.fixture(scope="module")
def nights(run_on):
    """Of three nights. "twice" breaks a second limit, "easing" gets better in breach, and "creeping" worse."""
    settings = {
        "band": {"gammas": [0.5]},
        "output": {"partition": {"day": "{date}"}},
        "check": [{"name": "tight", "max": 30}, {"name": "loose", "max": 60}],
        "baseline": {},
    }
    out = None
    for day, (twice, easing, creeping) in enumerate([(20, 35, 0), (20, 35, 4), (70, 25, 8)], start=1):
        out = run_on(
            segments(twice=twice, easing=easing, creeping=creeping, calm=0),
            out,
            f"2026-01-0{day}",
            **settings,
        )
    return out


def test_a_row_has_every_breach_of_its_segment_and_the_colour_of_the_worst(opened, nights):
    page = opened(nights)
    row = page.locator("tbody tr", has_text="g=twice")
    expect(row.locator(".tag")).to_contain_text(["new"])
    expect(row).to_contain_text("tight: ")
    expect(row).to_contain_text("loose: ")
    expect(row.locator('[data-label="since"]')).to_have_text("2026-01-01")
    page.locator('[data-tag="better"]').click()
    expect_segments(page, "easing")
    expect(page.locator("tbody .badge")).to_have_text(["breach", "better"])


def test_a_drift_under_the_limit_is_said_counted_and_can_be_chosen(opened, nights):
    page = opened(nights)
    expect(page.locator("#overview")).to_contain_text("1 segment has provably got worse, without a breach,")
    page.locator("#overview p", has_text="without a breach").locator("a").click()
    expect(page.locator("#segments-heading")).to_be_focused()
    expect_segments(page, "creeping")
    expect(page.locator("tbody")).to_contain_text("has drifted. Up by at least ")
    expect(page.locator("tbody")).to_contain_text("from 2026-01-01, since 2026-01-02.")


def test_chips_of_one_kind_add_up_and_those_of_different_kinds_narrow(opened, nights):
    page = opened(nights)
    for tag, names in (
        ("breach", ["twice", "easing"]),
        ("pass", ["twice", "easing", "creeping", "calm"]),
        ("worse", ["twice", "creeping"]),
        ("new", ["twice"]),
    ):
        chip = page.locator(f'[data-tag="{tag}"]')
        if tag in ("worse", "new"):
            expect(chip.locator("b")).to_have_text(str(len(names)))
        chip.click()
        expect_segments(page, *names)
        expect(chip).to_be_focused()


def test_a_filter_that_finds_nothing_says_why(opened, nights):
    page = opened(nights)
    for text, why in (
        ("h=calm", "There is no key “h”. The keys are: g."),
        ("storm", "No key has “storm” in it."),
        ("calm easing", "No segment meets all of these choices at once."),
        ("g=ing", "No g is exactly “ing”. Try: creeping easing all with “ing” in a key"),
    ):
        page.fill("#search", text)
        expect(page.locator("#no-match")).to_have_text(why)
    page.locator("#no-match a").last.click()
    expect_segments(page, "easing", "creeping")
    expect(page.locator("#no-match")).to_be_hidden()


def test_a_card_tells_undecided_segments_and_partial_passes_apart(opened, run_on):
    def few(name, over, missing=0):
        y = np.array([99.0] * over + [np.nan] * missing + [0.0] * (6 - over - missing))
        return pa.table({"g": [name] * 6, "x": [1] * 6, "y": y})

    tail = pa.table({"g": ["partial"], "x": [99], "y": [0.0]})
    parts = [
        segments(whole=0, partial=0),
        tail,
        few("within", 2),
        few("over", 4),
        few("failing", 2, missing=2),
    ]
    page = opened(run_on(pa.concat_tables(parts), **CHECKED))
    expect(page.locator("#objectives .rows-past")).to_have_text(
        "Of all 817 checked rows, 0.98% are past the limit; the budget is 50%. Another 2 are missing."
    )
    for words, names in (
        ("undecided, over budget", ["failing", "over"]),
        ("undecided, within budget", ["within"]),
        ("passing at only some x", ["partial"]),
    ):
        page.locator("#objectives li", has_text=words).locator("a").click()
        expect_segments(page, *names)


def test_the_focus_goes_to_the_first_row_of_another_page(opened, run_on):
    page = opened(run_on(pa.table({"g": range(30), "x": [1] * 30, "y": [1.0] * 30})))
    page.locator("#next").press("Enter")
    expect(page.locator("tbody a")).to_have_count(5)
    expect(page.locator("tbody a").first).to_be_focused()
    expect(page.locator("tbody a").first).to_be_in_viewport()


def test_on_a_phone_each_target_suits_a_finger(opened, nights):
    page = opened(nights)
    page.set_viewport_size({"width": 390, "height": 800})
    heights = "all => all.map(each => each.getBoundingClientRect().height).filter(Boolean)"
    for is_there in ("tbody a", "figure button"):
        expect(page.locator(is_there).first).to_be_visible()
        assert min(page.locator("a, button, input, select, summary").evaluate_all(heights)) >= 40
        page.evaluate("location.hash = 'group/g=twice'")
