"""What a job reads, without its statistics; and Iceberg tables to read."""

import pyarrow as pa
import pyarrow.parquet as pq

import qband_dist as qb
from qband_dist.engine.plan.survey import survey
from qband_dist.engine.runtime.executor import quietly


def surveyed(path=None, baseline=None, window=None, date="2026-03-02", **given):
    paths = [str(each) for each in (path if isinstance(path, list) else [path]) if each]
    settings = qb.Job(
        input={"path": paths, "y": "y"} | given,
        band={"gammas": [0.5]},
        output={"path": "unused"},
        baseline=baseline,
        window=window,
    )
    period = settings.schedule.period(date)
    return survey(settings.on(period), settings.window_of(period), None, None, quietly)


def staged(found, task_rows=1000):
    tables = [found.reader.empty()]
    for task in found.reads(task_rows):
        for split in task:
            tables += found.reader.read(split, task_rows)
    return pa.concat_tables(tables)


def rows_of(path=None, **given):
    """The rows that a job would stage, in the order of y."""
    return staged(surveyed(path, **given)).sort_by("y")


def ys(path=None, **given):
    return rows_of(path, **given)["y"].to_pylist()


def numbered(**columns):
    """A table of these columns, whose y counts the rows."""
    count = len(next(iter(columns.values())))
    return pa.table(columns | {"y": pa.array(range(count), pa.int64())})


def save(path, options=None, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(numbered(**columns), path, **(options or {}))
    return path


def sql_catalog(folder, **properties):
    """A catalog on SQLite with the namespace `logs`, and its properties as a job gives them."""
    from pyiceberg.catalog import load_catalog

    usual = {
        "name": "lake",
        "type": "sql",
        "uri": f"sqlite:///{folder}/catalog.db",
        "warehouse": f"file://{folder}",
    }
    catalog = load_catalog(**usual | properties)
    catalog.create_namespace("logs")
    return catalog, usual | properties
