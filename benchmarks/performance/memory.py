"""The peak memory of `qband run`, beside what its plan expects."""

import json
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow.parquet as pq

import qband_dist as qb
from tests.support.jobs import QBAND, job_file, qband, write
from tests.support.servers import process

from ..page import Section, table, text
from .blocks import BLOCKS, block_job, lake_with_blocks
from .common import fresh_folder, job_on, lake, with_columns

TITLE = "Memory"


class Watched(NamedTuple):
    own: int  # peak bytes of the command's process, as Linux counts them
    worker: int  # likewise of its largest child; 0 without any
    seconds: float


def watched(*arguments):
    """Runs the command to its end."""
    seen, start = {}, time.perf_counter()
    with process(*QBAND, *arguments) as client:
        while client.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for member in (
                    psutil.Process(client.pid),
                    *psutil.Process(client.pid).children(recursive=True),
                ):
                    status = Path(f"/proc/{member.pid}/status").read_text()
                    seen[member.pid] = 1024 * int(status.split("VmHWM:")[1].split()[0])
            time.sleep(0.1)
    assert client.returncode in (0, 3)
    return Watched(seen.pop(client.pid), max(seen.values(), default=0), time.perf_counter() - start)


def on_small_workers(job):
    """The job's file, with 2 workers of 1.5 GB."""
    return job_file(
        job | {"cluster": {"workers": 2, "memory_limit": "1.5GB"}}, Path(fresh_folder(), "job.toml")
    )


def watched_run(source, make_job=job_on):
    """The run and its plan. `make_job` may publish earlier runs."""
    job = make_job(source)
    file = on_small_workers(job)
    plan, run = json.loads(qband("plan", file, "--json").stdout), watched("run", file)
    shutil.rmtree(job["output"]["path"])
    return run, plan


def after_a_large_night(source):
    """A job whose previous run had 250,000 segments."""
    settings = {"check": {"name": "p90", "gamma": 0.9, "max": 1e6}}
    large = job_on(lake(rows=250_000, groups=250_000, sizes="even")) | settings
    large["output"]["partition"] = {"day": "{date}"}
    qb.run(large, date="last")
    return job_on(source) | settings | {"output": large["output"]}


def ten_rows():
    rows = pq.read_table(min(Path(lake()).iterdir()))[:10]
    return str(write(rows, Path(fresh_folder(), "rows.parquet")))


def lake_with_missing_rows():
    def columns(rows, rng):
        return {"some_y": np.where(rng.random(len(rows)) < 0.003, np.nan, rows["y"].to_numpy())}

    return with_columns(lake(), columns)


def checked_job(source):
    """Most groups pass, and so get a second band with their missing rows past the limit."""
    job = job_on(source) | {"check": {"name": "p90", "gamma": 0.9, "max": 1e6}}
    job["input"]["y"] = "some_y"
    return job


def section():
    rows = []
    for name, ((client, worker, _), plan), largest in (
        ("the job", watched_run(lake()), 0),
        ("the job, 200 distinct x", watched_run(lake(distinct=200)), 0),
        ("one segment of 5 million rows", watched_run(lake(sizes="one half")), 5 * 10**6),
        (f"the job with {BLOCKS:,} blocks", watched_run(lake_with_blocks(), block_job), 0),
        ("the job with a check and missing rows", watched_run(lake_with_missing_rows(), checked_job), 0),
        ("10 rows after a night of 250,000 segments", watched_run(ten_rows(), after_a_large_night), 0),
    ):
        estimate = (
            plan["worker_bytes"] + max(largest - 2 * plan["batch_rows"], 0) * plan["bytes_per_group_row"]
        )
        rows.append([name, *(f"{size / 1e6:,.0f}" for size in (client, worker, estimate))])
    about = """Peak resident memory in MB of `qband run` with 2 workers limited to 1.5 GB each. The client includes
    the local scheduler. The estimate is what `qband plan` expects of a worker. A worker holds one batch or one large
    segment, whatever the size of the input."""
    finding = f"The job takes {rows[0][2]} MB in a worker."
    return Section(finding, [text(about), table(["input", "client", "worker", "estimate"], rows)])
