"""What a check, a long table of limits and a stored baseline add to a job."""

from pathlib import Path

import qband_dist as qb

from ..page import Section, text
from .common import Ratio, fresh_folder, in_turns, job_on, job_seconds, lake, ratios

TITLE = "Checks and stored baselines"
LIMITS, ROUNDS = 50_000, 5
LIMIT = 380  # inside the range of the p95, so that most groups have rows to judge


def section():
    file = Path(fresh_folder(), "limits.csv")
    file.write_text("g,max\n" + "".join(f"{group},{LIMIT + group / LIMITS:.5f}\n" for group in range(LIMITS)))

    def timed(**limit):
        return job_seconds(job_on(lake()) | {"check": {"name": "p95", "gamma": 0.95, **limit}})

    yesterday = qb.run(job_on(lake())).path
    works = {
        "table": lambda: timed(limits=str(file)),
        "one": lambda: timed(max=LIMIT),
        "plain": lambda: job_seconds(job_on(lake())),
        "baseline": lambda: job_seconds(job_on(lake()) | {"baseline": {"path": yesterday}}),
    }
    took = in_turns(works, ROUNDS)
    check = Ratio("a check with one limit", "the job", took["one"], took["plain"])
    many = Ratio(f"{LIMITS:,} limits", "one limit", took["table"], took["one"])
    stored = Ratio("a stored baseline", "the job", took["baseline"], took["plain"])
    finding = f"A check makes the job take {check.median:.1f} times as long, and a stored baseline {stored.median:.1f}."
    about = f"""The job with a check at every x, whose table of limits is a CSV file of distinct numbers; and with its
    own result as the baseline of all three γ. Each has {ROUNDS} turns."""
    return Section(finding, [text(about), ratios([check, many, stored])])
