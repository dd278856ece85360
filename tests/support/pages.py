"""Reading the report in a browser."""

from playwright.sync_api import expect

expect.set_options(timeout=30_000)
CHECKED = {"band": {"gammas": [0.5]}, "check": [{"name": "c", "max": 30}]}


def expect_segments(page, *names):
    """The values of the first key, row by row."""
    expect(page.locator("tbody .name .key:first-child b")).to_have_text(list(names))


def readouts(page, steps):
    """What the first chart says as the arrow key steps along it."""
    figure, said = page.locator("figure").first, []
    figure.locator("svg").focus()
    for _ in range(steps):
        page.keyboard.press("ArrowRight")
        said.append(figure.locator(".readout").inner_text())
    return said
