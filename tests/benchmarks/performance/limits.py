"""What a long table of limits adds to a job with a check."""

from pathlib import Path

from ..page import Section, text
from .common import Ratio, fresh_folder, in_turns, job_on, job_seconds, lake, ratios

TITLE = "A table of limits"
LIMITS, ROUNDS = 50_000, 2
LIMIT = 380  # inside the range of the p95, so that most groups have rows to judge


def section():
    file = Path(fresh_folder(), "limits.csv")
    file.write_text("g,max\n" + "".join(f"{group},{LIMIT + group / LIMITS:.5f}\n" for group in range(LIMITS)))

    def timed(**limit):
        return job_seconds(job_on(lake()) | {"check": {"name": "p95", "gamma": 0.95, **limit}})

    took = in_turns({"table": lambda: timed(limits=str(file)), "one": lambda: timed(max=LIMIT)}, ROUNDS)
    finding, shown = ratios([Ratio(f"{LIMITS:,} limits", "one limit", took["table"], took["one"], 1.1)])
    about = (
        f"The job with one check, whose limits are a CSV file of distinct numbers. Best of {ROUNDS} turns."
    )
    return Section(finding, [text(about), shown])
