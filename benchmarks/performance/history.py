import os
import shutil
from datetime import date, timedelta
from pathlib import Path

import qband_dist as qb
from qband_dist.results import paths, publish
from qband_dist.results.reader import Results
from tests.support.jobs import qband

from ..page import Section, table, text
from .common import best, job_on, lake

TITLE = "History"
NIGHTS = 30
DAYS = [(date(2026, 1, 1) + timedelta(days)).isoformat() for days in range(NIGHTS)]


def repeat_last_night(out, days):
    """Publishes the latest result again for these days, with links to its files."""
    run = Results.open(out).latest
    for day in days:
        partition = {"day": day}
        summary = run.record.summary.model_copy(update={"partition": partition})
        record = run.record.model_copy(update={"date": day, "partition": partition, "summary": summary})
        for name in record.all_files:
            source, target = (Path(out, each.table_folder(name)) for each in (run.record, record))
            shutil.copytree(source, target, copy_function=os.link)
        run.store.write(paths.record_file(record.id, record.number), record.to_bytes())
        publish.write_hint(run.store, record.hint)


def nights(rows):
    job = job_on(lake(rows=rows)) | {"check": {"name": "median", "gamma": 0.5, "max": 190}, "baseline": {}}
    job["output"]["partition"] = {"day": "{date}"}
    for day in DAYS[:2]:
        qb.run(job, date=day)
    repeat_last_night(job["output"]["path"], DAYS[2:])
    return job["output"]["path"]


def measured(rows):
    out = nights(rows)
    size = sum(file.stat().st_size for file in Path(out, "bands").rglob("*.parquet"))
    works = (
        lambda: qband("history", out).check_returncode(),
        lambda: qband("history", out, "--group", "g=7").check_returncode(),
        lambda: qb.read(out).history(),
    )
    return size, [best(work, 2) for work in works]


def section():
    rows, slowest = [], 0
    for nightly_rows in (10**6, 10**7):
        size, taken = measured(nightly_rows)
        slowest = max(slowest, *taken)
        times = [f"{seconds:.1f}" for seconds in taken]
        rows.append([f"{nightly_rows:,}", f"{size / 1e9:.1f}", *times])
    about = f"""{NIGHTS} nights of 10,000 segments at three γ, with a check and a baseline. Two nights are computed, and
    the others are links to the second one's files, so all is read from the page cache. Seconds are the best of two,
    and those of the command include its start."""
    heads = ["rows a night", "GB of bands", "`qband history`", "with `--group`", "`Result.history`"]
    return Section(
        f"Reading the history of {NIGHTS} nights takes up to {slowest:.1f} s.",
        [text(about), table(heads, rows)],
    )
