import pickle
from collections import Counter
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import qband_dist as qb
from qband_dist.engine.plan.describe import describe
from qband_dist.engine.plan.plan import make_plan
from qband_dist.engine.plan.survey import cut_reads
from qband_dist.engine.runtime.sizing import SORTED_BYTES_PER_ROW, Sizing
from qband_dist.engine.stages.regroup import SplitFile, collect
from qband_dist.period import Schedule
from qband_dist.sources.footers import Footer, RowGroup
from qband_dist.storage.store import Store

from ..page import Section, table, text
from .common import GAMMAS, job_on, lake

TITLE = "Past one machine"
ROW_BYTES, FILE_ROWS, WORKERS = 24, 250_000, 500


def built(rows):
    """Cut the tasks of every round with the runner's own functions, for rows that spread evenly, and run none."""
    cut, rng = Sizing.of(rows, len(GAMMAS), grouped=True), np.random.default_rng(0)
    footer = Footer(None, frozenset(), None, row_groups=(RowGroup(0, FILE_ROWS, 0),), extremes={})
    files = [SimpleNamespace() for _ in range(rows // FILE_ROWS)]
    reads = list(cut_reads(files, [footer] * len(files), cut.task_rows))
    tasks, total, pieces, sent = [(0, len(slices) * FILE_ROWS) for slices in reads], 0, 0, 0
    for round_, fan_out in enumerate(cut.fan_outs):
        splits = (rng.multinomial(count, np.full(fan_out, 1 / fan_out)) for _, count in tasks)
        receipts = [[SplitFile(np.append(0, split.cumsum() * ROW_BYTES), split)] for split in splits]
        buckets = collect(round_, receipts, [parent for parent, _ in tasks], cut.fan_outs)
        total, pieces = total + len(tasks), pieces + sum(len(bucket.places) for bucket in buckets)
        sent += len(pickle.dumps(buckets))
        tasks = [
            (place, chunk.rows)
            for place, bucket in enumerate(buckets)
            for chunk in bucket.chunks(cut.task_rows)
        ]
    formula = cut.counts(rows, len(files), len(reads), tables=2)
    return cut, len(files), total + 2 * cut.buckets, pieces, sent, formula


def counted_run():
    """The requests that a real run of two rounds makes, and those that its plan gave."""
    job = qb.Job(**job_on(lake()), cluster={"workers": 0, "batch_rows": 50_000})
    planned, requests, request = describe(make_plan(job, Schedule().period("today"))), Counter(), Store._do

    def counting(store, verb, *arguments):
        requests[verb] += 1
        return request(store, verb, *arguments)

    with patch.object(Store, "_do", counting):
        summary = qb.run(job).summary
    return summary["tasks"], requests.total(), planned


def section():
    rows = []
    for size in (10**8, 10**9, 10**10):
        cut, files, tasks, pieces, sent, formula = built(size)
        staged = size * (ROW_BYTES * len(cut.fan_outs) + SORTED_BYTES_PER_ROW)
        numbers = (
            files,
            cut.buckets,
            len(cut.fan_outs),
            tasks,
            formula["tasks"],
            pieces,
            formula["pieces"],
            formula["requests"],
        )
        rows.append(
            [
                f"{size:,}",
                *(f"{n:,}" for n in (*numbers, files * cut.buckets)),
                f"{staged / 1e9:,.0f}",
                f"{sent / 1e6:.1f}",
            ]
        )
    head = [
        "rows",
        "files",
        "batches",
        "rounds",
        "tasks",
        "planned",
        "pieces",
        "planned",
        "requests",
        "files × batches",
    ]
    ran, requests, planned = counted_run()
    blocks = [
        text("""Each plan below was built with the runner's own functions and not run. *Planned* is what `qband plan`
        says. A piece is one ranged read of a staged file. The number of segments does not enter:
        ten million segments in 10 billion rows cost the same tasks as ten thousand."""),
        table([*head, "GB staged", "MB of piece lists"], rows),
        text(f"""Staged bytes are written once and read once, and never pass through the scheduler, which
        handles only the tasks and their lists of pieces. The tasks have no dependencies, and each returns a few
        kilobytes. On {WORKERS} workers, 10 billion rows are {tasks / WORKERS:.0f} tasks for each. As a check of the
        formula, the job with batches of 50,000 rows ({planned["rounds"]} rounds) ran {ran:,} tasks where
        {planned["tasks"]:,} were planned, and made {requests:,} requests where {planned["requests"]:,} were."""),
    ]
    return Section(f"10 billion rows would be {tasks:,} tasks and {formula['requests']:,} requests.", blocks)
