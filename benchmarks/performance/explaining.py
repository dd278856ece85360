"""The time and the memory of `qband explain`, and what the shared causes add to a run."""

import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb
from qband_dist.engine import summary
from tests.support.jobs import QBAND, job, job_file
from tests.support.servers import process

from ..page import Section, span, table, text
from .common import fresh_folder, seconds

TITLE = "Explaining a segment"
FILE_ROWS = 1_000_000
LIMITS = ("600MB", "1GB")
CHECK = {"band": {"gammas": 0.95}, "check": {"name": "slo", "max": 30}}


class Watched(NamedTuple):
    status: int
    seconds: float
    peak: int  # bytes, as Linux counts them


def watched(*arguments):
    start, peak = time.perf_counter(), 0
    with process(*QBAND, *arguments) as command:
        while command.poll() is None:
            with suppress(OSError, IndexError):
                peak = int(Path(f"/proc/{command.pid}/status").read_text().split("VmHWM:")[1].split()[0])
            time.sleep(0.02)
    return Watched(command.returncode, time.perf_counter() - start, 1024 * peak)


def requests(rng, rows, segments):
    """One host of 12 is slow."""
    host = rng.integers(0, 12, rows)
    return {
        "g": rng.integers(0, segments, rows),
        "x": rng.integers(0, 20, rows),
        "y": 10 * rng.lognormal(0, 0.47, rows) * np.where(host == 7, 5, 1),
        "host": pa.array([f"gpu-{number}" for number in range(12)]).take(host),
        "customer_id": rng.integers(0, 500, rows),
        "size": rng.lognormal(7, 1, rows),
        "at": pa.array(rng.integers(0, 86_400_000, rows), pa.timestamp("ms", "UTC")),
    }


def wide_requests(rng, rows, segments):
    """200 columns, among them two texts of 400 bytes and a map of 30 entries."""
    columns, starts = requests(rng, rows, segments), np.arange(rows + 1, dtype=np.int32)
    for number in range(190):
        columns[f"c{number}"] = rng.random(rows) if number % 2 else rng.integers(0, 100, rows, np.int8)
    for name in ("prompt", "answer"):
        letters = rng.integers(ord("a"), ord("z"), 400 * rows, np.uint8)
        columns[name] = pa.StringArray.from_buffers(rows, pa.py_buffer(400 * starts), pa.py_buffer(letters))
    keys = pa.array([f"key.{number}" for number in range(30)]).take(np.arange(30 * rows) % 30)
    items = pa.array([f"value-{number}" for number in range(20)]).take(rng.integers(0, 20, 30 * rows))
    return columns | {"attributes": pa.MapArray.from_arrays(30 * starts, keys, items)}


def explaining(make, *, files, rows=FILE_ROWS, segments):
    """The job's run, and the command under each limit."""
    rng, folder = np.random.default_rng(0), Path(fresh_folder())
    (folder / "in").mkdir()
    for number in range(files):
        pq.write_table(pa.table(make(rng, rows, segments)), folder / f"in/{number}.parquet", FILE_ROWS)
    file = job_file(job(folder / "in", folder / "out", **CHECK), folder / "job.toml")
    run = watched("run", file)
    explained = [
        watched("explain", file, "--group", "g=0", "--set", f"cluster.memory_limit={limit}")
        for limit in LIMITS
    ]
    assert (run.status, explained[-1].status) == (3, 0)
    assert explained[0].status in (0, 2)
    shutil.rmtree(folder)
    return run, explained


def share_of_causes(segments):
    """Seconds of a run in which one region of ten breaches, and the share of them that finding this takes."""
    segment, folder = np.arange(segments).repeat(20), Path(fresh_folder())
    rows = {"region": segment % 10, "customer": pa.array(segment // 10).cast(pa.string())}
    pq.write_table(pa.table(rows | {"y": np.where(segment % 10 == 3, 99.0, 1)}), folder / "in.parquet")
    keys = {"x": None, "by": ["region", "customer"]}
    find_causes, taken = summary.find_causes, []

    def timed(*arguments, **options):
        start = time.perf_counter()
        found = find_causes(*arguments, **options)
        taken.append(time.perf_counter() - start)
        assert [(cause.key, cause.value) for cause in found.causes] == [("region", 3)]
        return found

    with patch.object(summary, "find_causes", timed):
        whole = seconds(lambda: qb.run(job(folder / "in.parquet", folder / "out", input=keys, **CHECK)))
    shutil.rmtree(folder)
    return whole, taken[0] / whole


def section():
    rows, ratios = [], []
    for name, (run, explained) in {
        "20 million rows in 20,000 segments": explaining(requests, files=20, segments=20_000),
        "one segment of 6 million rows": explaining(requests, files=6, segments=1),
        "a million rows of 200 columns, in 4 segments": explaining(wide_requests, files=1, segments=4),
        "3,000 files of 60 rows, in 2 segments": explaining(requests, files=3000, rows=60, segments=2),
    }.items():
        taken = explained[-1].seconds
        ratios.append(taken / run.seconds)
        peaks = [
            f"refused in {each.seconds:.0f} s" if each.status else f"{each.peak / 1e6:.0f}"
            for each in explained
        ]
        rows.append([name, f"{taken:.1f}", f"{run.seconds:.1f}", f"{ratios[-1]:.2f}", *peaks])
    share_of_causes(1000)  # which loads the kernels
    (few, share_of_few), (many, share_of_many) = map(share_of_causes, (50_000, 500_000))

    about = f"""`qband explain` beside `qband run` with `workers = 0`, once each and with their start-up. The seconds
    are those under a `cluster.memory_limit` of {LIMITS[-1]}, and the last two columns have the peak resident memory
    under each limit. The run reads only three columns. The wide input is one row group, with two texts of 400 bytes
    and a map of 30 entries in each row."""
    causes = f"""Finding the [shared causes](why.md#shared-causes) takes {share_of_few:.0%} of a run of 50,000
    segments ({few:.0f} s), and {share_of_many:.0%} of one of 500,000 ({many:.0f} s). A tenth of the segments
    breach, and each has 20 rows."""
    head = ["input", "s", "the run's s", "ratio", *(f"MB under {limit}" for limit in LIMITS)]
    finding = f"`qband explain` takes {span(ratios, '.1f')} times as long as the job's run."
    return Section(finding, [text(about), table(head, rows), text(causes)])
