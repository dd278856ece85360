"""What `[gate]` adds to the comparison that it contains."""

import shutil
from functools import partial

import qband_dist as qb

from ..page import Section, span, table, text
from .common import Ratio, cluster, in_turns, job_on, seconds
from .comparing import CUSTOMERS, lake_with_arms

TITLE = "The gate"
ROUNDS = 5
CASES = {"rows": ("x", "row"), "rows, without x": (None, "row"), "customers": ("x", "customer")}


def timed(x, unit, with_gate):
    job = job_on(lake_with_arms())
    job["input"] |= {"x": x, "filters": [["canary", "==", 1]]}
    job["baseline"] = {"filters": [["canary", "==", 0]], "unit": unit, "min_effect": "10%"}
    job["gate"] = {"margin": "10%"} if with_gate else None
    with cluster() as client:
        taken = seconds(lambda: qb.run(job, client=client))
    shutil.rmtree(job["output"]["path"])
    return taken


def section():
    works = {
        (name, gate): partial(timed, *case, gate) for name, case in CASES.items() for gate in (False, True)
    }
    took = in_turns(works, ROUNDS)
    measured = [Ratio(name, "", took[name, True], took[name, False]) for name in CASES]
    finding = f"A gate takes {span([each.median for each in measured])} times as long as its comparison."
    about = f"""*The job*, with half of its 10 million rows as the control of the other half, and default settings. The
    unit is the row, or one of {CUSTOMERS} customers. Each has {ROUNDS} turns."""
    rows = [[row[0], *row[2:5]] for row in map(Ratio.row, measured)]
    return Section(finding, [text(about), table(["units", "gate, s", "comparison, s", "ratio"], rows)])
