from pathlib import Path

import qband_dist as qb
from tests.support import browsers
from tests.support.jobs import qband

from ..page import Section, table, text, verdict
from .common import best, fresh_folder, job_on, lake, seconds

TITLE = "Looking at 100,000 groups"


def section():
    job, page = job_on(lake(groups=100_000, sizes="even")), Path(fresh_folder(), "report.html")
    out, check = job["output"]["path"], {"name": "median", "gamma": 0.5, "max": 120}
    rows = [["`qband run` with a check", f"{seconds(lambda: qb.run(job | {'check': check})):.1f}", ""]]
    rows.append(["`qband show`", f"{seconds(lambda: qband('show', out).check_returncode()):.1f}", ""])
    built, size = (
        seconds(lambda: qband("report", out, "--to", page).check_returncode()),
        page.stat().st_size / 1e6,
    )
    rows.append(["`qband report`", f"{built:.1f}", f"{size:.1f} MB; under 10 MB: {verdict(size < 10)}"])
    if browsers.find():
        with browsers.chromium() as browser:
            tab = browser.new_page(offline=True)
            opening = best(lambda: (tab.goto(page.as_uri()), tab.wait_for_selector("tbody tr")), 3)
        rows.append(["opening it in Chromium", f"{opening:.1f}", ""])
    return Section(
        f"the report is {size:.1f} MB",
        [text("100,000 groups of 100 rows, at three γ."), table(["", "s", ""], rows)],
    )
