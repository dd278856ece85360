import re
from pathlib import Path

import qband_dist as qb
from tests.support import browsers
from tests.support.jobs import qband

from ..page import Section, table, text
from .common import best, fresh_folder, job_on, lake, seconds

TITLE = "Looking at 100,000 segments"
CHECK = {"name": "median", "gamma": 0.5, "max": 120}


def built(out):
    """The report's file, the seconds that it took, its size in MB, and how many segments have their bands in it."""
    page, printed = Path(fresh_folder(), "report.html"), []
    took = seconds(lambda: printed.append(qband("report", out, "--to", page)))
    printed[0].check_returncode()
    drawn = re.search(r"only the first ([\d,]+) of", printed[0].stdout)
    return page, took, page.stat().st_size / 1e6, drawn[1] if drawn else "all"


def in_chromium(page):
    """Rows of the table: each time runs until what was asked for is on the page."""

    def opening():
        tab.goto("about:blank")
        tab.goto(page.as_uri())
        tab.wait_for_selector("tbody tr")

    def sorting():
        tab.select_option("#sort", "-beyond")
        tab.wait_for_selector("th[aria-sort]")

    def segment():
        tab.evaluate("location.hash = 'table'")
        tab.wait_for_selector("th[aria-sort]", state="detached")
        tab.click("tbody a")
        tab.wait_for_selector("figure svg")

    with browsers.chromium() as browser:
        tab = browser.new_page(offline=True)
        opened = best(opening, 3)
        return [
            ["opening it in Chromium", f"{opened:.1f}", ""],
            ["sorting its table", f"{seconds(sorting):.1f}", ""],
            ["undoing that, and opening a segment", f"{seconds(segment):.1f}", ""],
        ]


def section():
    job = job_on(lake(groups=100_000, sizes="even")) | {"check": CHECK}
    out = job["output"]["path"]
    rows = [["`qband run` with a check", f"{seconds(lambda: qb.run(job)):.1f}", ""]]
    rows.append(["`qband show`", f"{seconds(lambda: qband('show', out).check_returncode()):.1f}", ""])
    page, took, size, drawn = built(out)
    rows.append(["`qband report`", f"{took:.1f}", f"{size:.1f} MB, with the bands of {drawn} segments"])
    if browsers.find():
        rows += in_chromium(page)

    out = fresh_folder()
    for day, sizes in (
        ("2026-01-01", "uneven"),
        ("2026-01-02", "even"),
    ):  # other rows, which compress less well
        job = job_on(lake(rows=2_000_000, groups=2000, sizes=sizes), out) | {"check": CHECK, "baseline": {}}
        job["output"]["partition"] = {"day": "{date}"}
        qb.run(job, date=day)
    _, took, its_size, drawn = built(out)
    holds = f"{its_size:.1f} MB, with the bands of {drawn} segments"
    rows.append(["`qband report` of 2,000 segments", f"{took:.1f}", holds])
    about = (
        "100,000 segments of 100 rows, at three γ. The last line has 2,000 segments of 1,000 rows, with a baseline and "
        "a history of two runs."
    )
    return Section(f"The report is one file of {size:.1f} MB.", [text(about), table(["", "s", ""], rows)])
