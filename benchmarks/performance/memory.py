"""The peak memory of `qband run`, beside what its plan expects."""

import json
import shutil
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

import qband_dist as qb
from tests.support.jobs import QBAND, job_file, qband
from tests.support.servers import process

from ..page import Section, table, text
from .blocks import BLOCKS, block_job, lake_with_blocks
from .common import fresh_folder, job_on, lake, with_columns

TITLE = "Memory"


class Watched(NamedTuple):
    client: int  # peak bytes, as Linux counts them
    worker: int  # of the larger one
    plan: dict
    seconds: float  # without starting the cluster


@cache
def watched_run(source, make_job=job_on):
    job = make_job(source) | {"cluster": {"workers": 2, "memory_limit": "1.5GB"}}
    file = job_file(job, Path(fresh_folder(), "job.toml"))
    plan, seen = json.loads(qband("plan", file, "--json").stdout), {}
    with process(*QBAND, "run", file) as client:
        while client.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                for member in (
                    psutil.Process(client.pid),
                    *psutil.Process(client.pid).children(recursive=True),
                ):
                    seen[member.pid] = 1024 * int(
                        Path(f"/proc/{member.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                    )
            time.sleep(0.1)
    assert client.returncode in (0, 3)
    stages = qb.read(job["output"]["path"]).summary["seconds"]
    shutil.rmtree(job["output"]["path"])
    return Watched(seen.pop(client.pid), max(seen.values()), plan, stages["total"] - stages["cluster"])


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
    for name, (client, worker, plan, _), largest in (
        ("the job", watched_run(lake()), 0),
        ("the job, 200 distinct x", watched_run(lake(distinct=200)), 0),
        ("100 million rows", watched_run(lake(10**8, 100_000)), 0),
        ("one segment of 5 million rows", watched_run(lake(sizes="one half")), 5 * 10**6),
        (f"the job with {BLOCKS:,} blocks", watched_run(lake_with_blocks(), block_job), 0),
        ("the job with a check and missing rows", watched_run(lake_with_missing_rows(), checked_job), 0),
    ):
        estimate = (
            plan["worker_bytes"] + max(largest - 2 * plan["batch_rows"], 0) * plan["bytes_per_group_row"]
        )
        rows.append([name, *(f"{size / 1e6:,.0f}" for size in (client, worker, estimate))])
    about = """Peak resident memory in MB of `qband run` with 2 workers limited to 1.5 GB each. The client includes
    the local scheduler. The estimate is what `qband plan` expects of a worker. A worker holds one batch or one large
    segment, whatever the size of the input."""
    finding = f"100 million rows take {rows[2][2]} MB in a worker."
    return Section(finding, [text(about), table(["input", "client", "worker", "estimate"], rows)])
