"""What the shorter windows of a check add to a job."""

import shutil
import time
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb

from ..page import Section, span, table, text
from .common import Ratio, forget_simulations, fresh_folder, in_turns, job_on

TITLE = "Shorter windows"
ROWS_A_DAY, GROUPS, ROUNDS = 250_000, 2000, 5
LIMIT = 450  # 1% of healthy rows are over it, and 4% of those at the largest x
LAST_DAY = np.datetime64("2026-03-08")
BLOCK_MINUTES = 5


class Case(NamedTuple):
    every: str
    scope: str
    blocks: bool = False
    breaching: bool = False  # a tenth of the groups, since the run before
    one_gamma: bool = False

    def __str__(self):
        words = [{"1d": "7 days", "1h": "168 hours"}[self.every], f"`{self.scope}`"]
        if self.blocks:
            words.append("blocks")
        if self.breaching:
            words.append("a tenth in open breach")
        if self.one_gamma:
            words.append("only γ = 0.95")
        return ", ".join(words)


CASES = [
    *(
        Case(every, scope, blocks)
        for every in ("1d", "1h")
        for blocks in (False, True)
        for scope in ("every-x", "overall")
    ),
    Case("1h", "every-x", breaching=True),
    Case("1h", "overall", one_gamma=True),
]


@cache
def eight_days():
    """A file for each day. The column `slow` is y, but doubled in every tenth group."""
    rng, folder = np.random.default_rng(0), Path(fresh_folder())
    weights = rng.lognormal(size=GROUPS)
    for day in LAST_DAY - np.arange(8):
        group = rng.choice(GROUPS, ROWS_A_DAY, p=weights / weights.sum())
        times = day + np.sort(rng.integers(86_400, size=ROWS_A_DAY)).astype("m8[s]")
        x = rng.random(ROWS_A_DAY)
        y = 100 * (1 + x) * rng.lognormal(0, 0.47, ROWS_A_DAY)
        columns = {
            "g": group,
            "x": x,
            "y": y,
            "slow": y * np.where(group % 10, 1, 2),
            "time": times,
            "block": times.astype(np.int64) // (60 * BLOCK_MINUTES),
        }
        pq.write_table(pa.table(columns), folder / f"{day}.parquet")
    return str(folder)


def job_of(case, *, windowed):
    job = job_on(eight_days()) | {"cluster": {"workers": 0}}
    job["check"] = {"name": "p95", "gamma": 0.95, "max": LIMIT, "scope": case.scope}
    job["input"]["y"] = "slow" if case.breaching else "y"
    if case.one_gamma:
        job["band"]["gammas"] = [0.95]
    if case.blocks:
        job["input"]["block"] = "block"
    if windowed:
        job["window"] = {"time": "time", "every": case.every, "length": "7d"}
    else:
        job["input"]["filters"] = [["time", ">=", "{date-6d}"], ["time", "<", "{date+1d}"]]
        job["output"]["partition"] = {"day": "{date}"}
    return job


def cpu_seconds(job, date):
    """Of a run on a copy of the job's output, in a process that holds no simulation."""
    copy = shutil.copytree(job["output"]["path"], fresh_folder(), dirs_exist_ok=True)
    forget_simulations()
    start = time.process_time()
    qb.run(job | {"output": job["output"] | {"path": copy}}, date=date)
    taken = time.process_time() - start
    shutil.rmtree(copy)
    return taken


def measured(case):
    windowed, filtered = job_of(case, windowed=True), job_of(case, windowed=False)
    last_hour = "T23" if case.every == "1h" else ""
    qb.run(windowed, date=f"{LAST_DAY - 1}{last_hour}")
    qb.run(filtered, date=f"{LAST_DAY - 1}")
    works = {
        "windowed": partial(cpu_seconds, windowed, f"{LAST_DAY}{last_hour}"),
        "filtered": partial(cpu_seconds, filtered, f"{LAST_DAY}"),
    }
    took = in_turns(works, ROUNDS)
    return Ratio(str(case), "filters", took["windowed"], took["filtered"])


def section():
    found = [measured(case) for case in CASES]
    about = f"""A job with `[window]` and a check, beside the same job with hand-written filters, which has no
    [shorter windows](windows.md#shorter-windows) and so divides α less. Both read the same {7 * ROWS_A_DAY:,} rows of
    {GROUPS:,} segments at three γ, and follow a run of the day before. A block is {BLOCK_MINUTES} minutes. Seconds are
    CPU time with `workers = 0`. Each has {ROUNDS} turns."""
    rows = [[work, ours, theirs, ratio] for work, _, ours, theirs, ratio in map(Ratio.row, found)]
    return Section(
        f"A job takes {span([ratio.median for ratio in found])} times as long with shorter windows.",
        [text(about), table(["window and check", "s", "with filters", "ratio"], rows)],
    )
