"""Timing, ratios and the lakes that the sections share."""

import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import dask
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client, LocalCluster

import qband_dist as qb
from qband_dist.engine.runtime.connecting import LOCAL_CLUSTER_SETTINGS
from qband_dist.engine.runtime.kernels import Kernels

from ..page import span, table

GAMMAS = [0.5, 0.9, 0.95]
SCRATCH = tempfile.TemporaryDirectory(prefix="qband-benchmark-")


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best(work, runs=5):
    return min(seconds(work) for _ in range(runs))


def in_turns(works, rounds):
    """What each of the named works returns in each turn. They take turns, since a machine's speed drifts."""
    found = [{name: work() for name, work in works.items()} for _ in range(rounds)]
    return {name: np.array([results[name] for results in found]) for name in works}


class Ratio(NamedTuple):
    work: str
    beside: str
    ours: float | np.ndarray  # seconds: once, or in each turn
    theirs: float | np.ndarray
    as_speedup: bool = False  # shown as theirs / ours

    @property
    def median(self):
        return np.median(self.ours / self.theirs)

    def row(self):
        each = self.ours / self.theirs
        shown = f"{1 / self.median:,.3g} times faster" if self.as_speedup else f"{self.median:.2f}"
        if np.ndim(self.ours) and np.ndim(self.theirs):
            shown += f" ({span(1 / each, ',.3g') if self.as_speedup else span(each)})"
        times = [f"{np.median(taken):.3g}" for taken in (self.ours, self.theirs)]
        return [self.work, self.beside, *times, shown]


def ratios(found):
    return table(["work", "compared with", "s", "the other's s", "ratio"], [ratio.row() for ratio in found])


def fresh_folder():
    return tempfile.mkdtemp(dir=SCRATCH.name)


@cache
def lake(rows=10**7, groups=10_000, sizes="uneven", distinct=None):
    """Files of 250,000 rows, each with rows of all groups. Uneven sizes are log-normal with σ = 1."""
    rng, folder = np.random.default_rng(0), Path(fresh_folder())
    weights = rng.lognormal(size=groups) if sizes == "uneven" else np.ones(groups)
    if sizes == "one half":
        weights[0] = groups - 1
    for number in range(rows // 250_000):
        if sizes == "even":
            group = rng.permutation((np.arange(250_000) + number * 250_000) % groups)
        else:
            group = rng.choice(groups, 250_000, p=weights / weights.sum())
        x = rng.integers(0, distinct, len(group)) / distinct if distinct else rng.random(len(group))
        y = 100 * (1 + x) * rng.lognormal(0, 0.5, len(group))
        pq.write_table(pa.table({"g": group, "x": x, "y": y}), folder / f"part-{number:04d}.parquet")
    return str(folder)


def with_columns(source, columns):
    """A copy of a lake, with the columns that `columns(rows, rng)` returns for each file."""
    rng, folder = np.random.default_rng(1), Path(fresh_folder())
    for path in sorted(Path(source).iterdir()):
        rows = pq.read_table(path)
        for name, values in columns(rows, rng).items():
            rows = rows.append_column(name, pa.array(values))
        pq.write_table(rows, folder / path.name)
    return str(folder)


def duck(query, source):
    with duckdb.connect(config={"threads": 2}) as database:
        return best(lambda: database.sql(f"create or replace table made as {query.format(source=source)}"), 2)


def job_on(source, out=None):
    return {
        "input": {"path": source, "x": "x", "y": "y", "by": "g"},
        "band": {"gammas": GAMMAS},
        "output": {"path": out or fresh_folder()},
    }


def _load_libraries():
    import dask.dataframe  # noqa: F401

    import qband_dist.engine.run  # noqa: F401

    Kernels(shapes=False).compile()
    forget_simulations()


def forget_simulations():
    modules = [module for name, module in sys.modules.items() if name.startswith("qband_dist.stats.")]
    for value in (value for module in modules for value in vars(module).values()):
        if hasattr(value, "cache_clear"):  # such as the walks that compiling has drawn
            value.cache_clear()


@contextmanager
def cluster(workers=2, loaded=True):
    """New processes with the settings of a local cluster. They hold no simulation, nor qband unless `loaded`."""
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set(LOCAL_CLUSTER_SETTINGS),
        LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=50, **loopback) as local,
        Client(local) as client,
    ):
        if loaded:
            client.run(_load_libraries)
        yield client


def job_seconds(job, workers=2, loaded=True):
    """From Parquet to published tables on new workers, and into an output that holds no κ."""
    with cluster(workers, loaded) as client:
        taken = seconds(lambda: qb.run(job, client=client))
    shutil.rmtree(job["output"]["path"])
    return taken
