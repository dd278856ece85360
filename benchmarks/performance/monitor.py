"""The job that people run, beside DuckDB's sort of the same rows."""

import shutil
from functools import cache, partial
from pathlib import Path

import numpy as np

from tests.support.jobs import job_file, qband

from ..page import Section, span, table, text
from .common import GAMMAS, duck, fresh_folder, in_turns, job_on, job_seconds, lake, seconds, with_columns

TITLE = "The monitor"
ROUNDS, BLOCKS = 3, 1440
SORT = "from '{source}/*.parquet' order by g, x"
CHECK = {
    "name": "p95",
    "gamma": 0.95,
    "max": 380,
}  # inside the range of the p95, so that most have rows to judge


@cache
def varied():
    """The monitor's rows, with a block, and with a size in bytes that grows with x and is seldom tied."""

    def columns(rows, rng):
        x = rows["x"].to_numpy() + rng.random(len(rows)) / 200
        return {"minute": rng.integers(BLOCKS, size=len(rows)), "bytes": (100 * 100**x).astype(np.int64)}

    return with_columns(lake(distinct=200), columns)


def monitor(**columns):
    job = job_on(varied() if columns else lake(distinct=200)) | {"check": CHECK}
    job["input"] |= columns
    return job


JOBS = {
    "the monitor": monitor,
    f"with {BLOCKS:,} blocks": partial(monitor, block="minute"),
    "with 10,000 distinct x, skewed": partial(monitor, x="bytes"),
    "the plain job": lambda: job_on(lake()),
}


def command_seconds(job):
    file = job_file(job | {"cluster": {"workers": 2}}, Path(fresh_folder(), "job.toml"))
    finished = []
    taken = seconds(lambda: finished.append(qband("run", file)))
    assert finished[0].returncode in (0, 3), finished[0].stderr
    shutil.rmtree(job["output"]["path"])
    return taken


WAYS = {
    "loaded workers": job_seconds,
    "new workers": partial(job_seconds, loaded=False),
    "`qband run`": command_seconds,
}


def section():
    works = {}
    for name, job in JOBS.items():
        works[name, "sort"] = partial(duck, SORT, lake(distinct=None if name == "the plain job" else 200))
        works |= {(name, way): lambda job=job, timed=timed: timed(job()) for way, timed in WAYS.items()}
    took = in_turns(works, ROUNDS)

    def cell(name, way):
        ratios = took[name, way] / took[name, "sort"]
        return f"{np.median(took[name, way]):.1f} s, or {np.median(ratios):.1f} ({span(ratios, '.1f')})"

    rows = [
        [name, f"{np.median(took[name, 'sort']):.1f} s", *(cell(name, way) for way in WAYS)] for name in JOBS
    ]
    about = f"""*The monitor* has 10 million rows in 40 files, 10,000 segments of log-normal size with integer keys,
    200 distinct x, γ = {", ".join(map(str, GAMMAS))}, a check of the p95, and all defaults. *The plain job* has no
    check and no ties. Each run goes from Parquet to published tables, on 2 fresh workers and into a new output, so no
    κ is stored or cached. Loaded workers have imported qband, and new ones only Dask. `qband run` also starts and
    stops its cluster. Each time is followed by its ratio to DuckDB's sort by segment and x, on 2 threads. There are
    {ROUNDS} turns, in each of which DuckDB gets the better of two runs."""
    whole = np.median(took["the monitor", "`qband run`"])
    return Section(
        f"`qband run` watches 10 million rows in {whole:.1f} s on 2 cores.",
        [text(about), table(["job", "DuckDB's sort", *WAYS], rows)],
    )
