"""The views of an output with very many segments."""

import shutil
from pathlib import Path

import qband_dist as qb

from ..page import Section, table, text
from .common import fresh_folder, job_on, lake
from .history import DAYS, repeat_last_night
from .memory import watched

TITLE = "Looking at a million segments"


def section():
    job = job_on(lake(rows=4 * 10**6, groups=10**6, sizes="even"))
    job["check"] = {"name": "median", "gamma": 0.5, "max": 120}
    job["output"]["partition"] = {"day": "{date}"}
    out = qb.run(job, date=DAYS[0]).path
    repeat_last_night(out, DAYS[1:3])
    views = {"show": (), "history": (), "report": ("--to", Path(fresh_folder(), "report.html"))}
    looks = {view: watched(view, out, *flags) for view, flags in views.items()}
    shutil.rmtree(out)
    rows = [
        [f"`qband {view}`", f"{look.seconds:.0f}", f"{look.own / 1e6:,.0f}"] for view, look in looks.items()
    ]
    about = """Three nights of a million segments, at three γ and with a check. The views read some segments at a time,
    and keep only those that they print. So `--limit 0`, and `--json` without a limit, need memory for all."""
    return Section(
        f"No view takes over {max(look.own for look in looks.values()) / 1e6:,.0f} MB.",
        [text(about), table(["command", "s", "peak MB"], rows)],
    )
