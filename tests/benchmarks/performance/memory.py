import json
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tests.support.jobs import QBAND, job_file, qband
from tests.support.servers import process

from ..page import Section, table, text, verdict
from .common import fresh_folder, job_on, lake

TITLE = "Memory"


def peaks(source):
    """The peak of the client and of the larger worker, as Linux counts them, and the plan."""
    file = job_file(
        job_on(source) | {"cluster": {"workers": 2, "memory_limit": "1.5GB"}},
        Path(fresh_folder(), "job.toml"),
    )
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
    assert client.returncode == 0
    return seen.pop(client.pid), max(seen.values()), plan


def section():
    rows = []
    for name, source, largest in (
        ("the job", lake(), 0),
        ("the job, 200 distinct x", lake(distinct=200), 0),
        ("100 million rows", lake(10**8, 100_000), 0),
        ("one group of 5 million rows", lake(sizes="one half"), 5 * 10**6),
    ):
        client, worker, plan = peaks(source)
        estimate = (
            plan["worker_bytes"] + max(largest - 2 * plan["batch_rows"], 0) * plan["bytes_per_group_row"]
        )
        met = client < 500e6 and worker <= min(estimate, 1.5e9)
        rows.append([name, *(f"{size / 1e6:,.0f}" for size in (client, worker, estimate)), verdict(met)])
    about = """Peak resident memory in MB of `qband run` with 2 workers limited to 1.5 GB each. The client includes
    the local scheduler. The target is a client under 500 MB, and a worker within both the limit and the estimate of
    `qband plan`. A worker holds one batch or one large group, whatever the size of the input."""
    finding = f"100 million rows: {rows[2][2]} MB in a worker, {rows[2][1]} MB in the client"
    return Section(finding, [text(about), table(["input", "client", "worker", "estimate", "target"], rows)])
