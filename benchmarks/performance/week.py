"""All of the product at full size: a window of a week, a check, a receiver and the views."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb
from tests.support.servers import webhook

from ..page import Section, table, text
from .common import GAMMAS, fresh_folder
from .memory import on_small_workers, watched

TITLE = "A week of 50,000 segments"
ROWS_A_SEGMENT, HOURS = 2000, 7 * 24
FIRST_HOUR = np.datetime64("2026-03-01T00")
STAGES = ("plan", "read", "sort", "sweep")  # a run's record has no later one


def eight_days(segments):
    """A file for each hour. On the last day, one customer in a hundred is three times as slow."""
    rng, folder, rows = np.random.default_rng(0), Path(fresh_folder()), segments * ROWS_A_SEGMENT // HOURS
    weights, names = rng.lognormal(size=segments), pa.array([f"customer-{each}" for each in range(segments)])
    for hour in range(HOURS + 24):
        customer = rng.choice(segments, rows, p=weights / weights.sum())
        tokens = np.minimum(rng.lognormal(5, 0.8, rows), 2048).astype(np.int64)
        slow = np.where((hour >= HOURS) & (customer % 100 == 0), 3, 1)
        columns = {
            "customer": names.take(customer),
            "tokens": tokens,
            "ms": (200 + tokens / 10) * slow * rng.lognormal(0, 0.4, rows),
            "time": FIRST_HOUR + hour + np.sort(rng.integers(3600, size=rows)).astype("m8[s]"),
        }
        pq.write_table(pa.table(columns), folder / f"{hour:03d}.parquet")
    return str(folder)


def job_of(source, url, every):
    return {
        "input": {"path": source, "x": "tokens", "y": "ms", "by": "customer"},
        "window": {"time": "time", "every": every, "length": "7d"},
        "band": {"gammas": GAMMAS},
        "check": {"name": "p95", "gamma": 0.95, "max": 800},
        "alert": {"webhook": url},
        "output": {"path": fresh_folder()},
    }


def measured(source, url, every, periods):
    """A column of the table: the second of two runs, and the views of it."""
    job = job_of(source, url, every)
    file, out = on_small_workers(job), job["output"]["path"]
    run = [watched("run", file, "--date", period) for period in periods][-1]
    summary = qb.read(out).summary
    stages = {stage: summary["seconds"][stage] for stage in STAGES}
    views = {"show": (), "report": ("--to", Path(fresh_folder(), "report.html"))} if every == "1d" else {}
    looks = {view: watched(view, out, *flags) for view, flags in views.items()}
    size = sum(file.stat().st_size for file in Path(out).rglob("*.parquet")) / len(periods)
    shutil.rmtree(out)
    return {
        "rows in the window": f"{summary['rows']:,}",
        "open breaches": f"{summary['verdicts'].get('breach', 0):,}",
        **{f"{stage}, s": f"{taken:.1f}" for stage, taken in stages.items()},
        "start, publish, deliver and stop, s": f"{run.seconds - sum(stages.values()):.1f}",
        "`qband run`, s": f"{run.seconds:.0f}",
        "its client, MB": f"{run.own / 1e6:,.0f}",
        "its larger worker, MB": f"{run.worker / 1e6:,.0f}",
        "its tables, MB": f"{size / 1e6:,.0f}",
        **{
            f"`qband {view}`": f"{look.seconds:.0f} s, {look.own / 1e6:,.0f} MB"
            for view, look in looks.items()
        },
    }


def section():
    days, hours, source = ("2026-03-07", "2026-03-08"), ("2026-03-08T22", "2026-03-08T23"), eight_days(50_000)
    with webhook() as hook:
        columns = {
            "a quarter, daily": measured(eight_days(12_500), hook.url, "1d", days),
            "daily": measured(source, hook.url, "1d", days),
            "hourly": measured(source, hook.url, "1h", hours),
        }
    shutil.rmtree(source)
    rows = [[name, *(column.get(name, "") for column in columns.values())] for name in columns["daily"]]
    daily, hourly = (int(columns[name]["`qband run`, s"]) for name in ("daily", "hourly"))
    about = """50,000 customers with text keys and log-normal traffic, in a file for each hour. x is a skewed count of
    up to 2,048 tokens. The job has a window of 7 days, three γ, a check of the p95 and a webhook, on 2 workers of
    1.5 GB. Each column is one run that follows another. The first has a quarter of the customers and rows."""
    every_hour = f"""**A run reads its whole window, however short its period.** So an hourly job with a 7-day window
    reads each row 168 times, and stores whole bands each hour: here {24 * hourly / 60:.0f} minutes a day, where the
    daily job takes {daily / 60:.0f}. To spend less, run the hourly job with a short window beside a daily one with
    the long window, and limit what it stores with `output.at` and `output.keep`."""
    return Section(
        f"A night with 100 million rows takes {daily} s on 2 cores.",
        [text(about), table(["", *columns], rows), text(every_hour)],
    )
