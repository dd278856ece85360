import shutil
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb

from ..page import Section, span, text
from .common import Ratio, cluster, fresh_folder, in_turns, job_on, lake, ratios

TITLE = "Derived columns"
ROUNDS = 5
OF_TIMES = "(epoch_us(end_ts) - epoch_us(start_ts)) / 1000"


def with_times(source):
    """The lake with y also as the milliseconds between two timestamps."""
    rng, folder = np.random.default_rng(0), Path(fresh_folder())
    for file in sorted(Path(source).iterdir()):
        rows = pq.read_table(file)
        start = np.sort(rng.integers(0, 86400 * 10**6, len(rows))) + 1_770_000_000 * 10**6
        end = start + (1000 * rows["y"].to_numpy()).astype(np.int64)
        columns = {"g": rows["g"], "x": rows["x"], "y": (end - start) / 1000}
        times = {
            name: pa.array(us, pa.timestamp("us", "UTC"))
            for name, us in (("start_ts", start), ("end_ts", end))
        }
        pq.write_table(pa.table(columns | times), folder / file.name)
    return str(folder)


def cpu_seconds(source, expression=None):
    """Of the client and the workers together. The workers are new, and have not loaded DuckDB."""
    job = job_on(source)
    if expression:
        job["input"] |= {"y": "derived", "columns": {"derived": expression}}
    with cluster() as client:

        def used():
            return time.process_time() + sum(client.run(time.process_time).values())

        before = used()
        qb.run(job, client=client)
        taken = used() - before
    shutil.rmtree(job["output"]["path"])
    return taken


def section():
    source = with_times(lake())
    expressions = (None, "y / 1000", OF_TIMES)
    works = {expression: partial(cpu_seconds, source, expression) for expression in expressions}
    took = in_turns(works, ROUNDS)
    found = [Ratio(f"y is `{each}`", "y is stored", took[each], took[None]) for each in expressions[1:]]
    finding = f"Deriving y makes the job take {span([each.median for each in found])} times as long."
    about = f"""The job of [Whole jobs](#whole-jobs), on files that hold y and also the two timestamps that it
    is the difference of. Seconds are CPU time of the client and both workers, which load DuckDB within it. Each has
    {ROUNDS} turns."""
    return Section(finding, [text(about), ratios(found)])
