"""A whole job on a frame, in memory."""

import uuid
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date as Date
from typing import Any

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq

from qband_dist.api.jobs import run
from qband_dist.api.keywords import At, Level, MissingY, band_settings, key_names, with_band_keywords
from qband_dist.api.result import Result
from qband_dist.arrow_types import convert, published
from qband_dist.errors import JobError, QbandError
from qband_dist.job.job import Job
from qband_dist.job.sections.band import Simultaneous
from qband_dist.stats.method import Direction, FamilyName, Independent, KappaName, Refine, Shape
from qband_dist.storage.store import Store
from qband_dist.tables.frames import column_names, column_of, holder_of, in_memory, is_dask

Section = Mapping[str, Any]


@with_band_keywords
def analyze(
    frame: Any,
    x: str | None = None,
    y: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    check: Section | Sequence[Section] = (),
    gammas: Level | Sequence[Level] | None = None,
    gamma: Level | Sequence[Level] | None = None,
    filters: Sequence[Any] = (),
    baseline: Section | None = None,
    gate: Section | None = None,
    window: Section | None = None,
    date: str | Date | None = None,
    at: At = "steps",
    block: str | None = None,
    count: str | None = None,
    sample_rate: str | None = None,
    max_sample_rate: float | str | None = None,
    alpha: float = 0.05,
    direction: Direction = "increasing",
    shape: Shape = "monotone",
    refine: Refine = "envelope",
    independent: Independent | None = None,
    max_block_rows: int | None = None,
    missing_y: MissingY = "drop",
    family: FamilyName | Sequence[int] = "multiscale",
    kappa: KappaName | float = "auto",
    simulations: int = 19999,
    seed: int = 0,
    simultaneous: Simultaneous | None = None,
) -> Result:
    """Bands, groups, checks and changes of a frame: the tables that a job would publish, held in memory.

    Parameters
    ----------
    frame : pandas, Arrow, Polars or Dask frame, or dict of columns
        The columns that are used must fit in this process's memory.
    x : str or None
        The column along which the quantile is monotone. None gives a plain interval for each group.
    y : str
        The column whose quantile is bounded. It is required.
    by : str or list of str, optional
        The columns, or paths into structs and maps, that make a segment.
    check : dict or list of dict, optional
        Objectives, with the keys of a job's [[check]].
    gammas, gamma : float, str or list of them
        The quantile levels, as 0.95 or "p95". By default, those of the checks.
    filters : list, optional
        As a job's input.filters, such as ``[["arm", "==", "canary"]]``.
    baseline : dict, optional
        As a job's [baseline], such as ``{"filters": [["arm", "==", "control"]], "unit": "customer"}``.
    gate : dict, optional
        As a job's [gate], such as ``{"margin": "10%"}``. The decision is ``summary["gate"]``.
    window : dict, optional
        As a job's [window], such as ``{"time": "start_ts", "length": "7d"}``.
    date : str, datetime.date or datetime.datetime, optional
        The period with which the window ends, as in `run`.
    at : {"steps", "all"} or list of x, default "steps"
        The rows of `bands`.
    block : str, optional
        The column whose rows may be alike, such as the day or the customer.
    count : str, optional
        A column of whole numbers: each row stands for so many.
    sample_rate : str, optional
        A column: the row was kept with a chance of 1 in this many. The rows are thinned to an even sample.
    max_sample_rate : float or str, optional
        Required beside `sample_rate`: the largest rate, or a column of it that depends only on the keys and x.
    {band_parameters}

    Returns
    -------
    Result
        There is no previous run, so every breach is `new`.

    Examples
    --------
    >>> import pandas as pd
    >>> import qband_dist as qb
    >>> frame = pd.DataFrame({"model": ["a", "b"] * 500, "latency": [50, 290] * 500})
    >>> result = qb.analyze(frame, y="latency", by="model", check={"name": "slo", "gamma": 0.95, "max": 90})
    >>> result.checks[["model", "verdict", "excess", "share_beyond"]]
      model verdict  excess  share_beyond
    0     a    pass     NaN           0.0
    1     b  breach   200.0           1.0
    """
    checks = [check] if isinstance(check, Mapping) else list(check)
    if gammas is None and gamma is None:
        gammas = [each["gamma"] for each in checks if "gamma" in each] or None
    settings = band_settings(
        gammas=gammas,
        gamma=gamma,
        has_x=x is not None,
        has_block=block is not None,
        max_block_rows=max_block_rows,
        gives_verdicts=bool(checks) or baseline is not None,
        alpha=alpha,
        direction=direction,
        shape=shape,
        refine=refine,
        independent=independent,
        family=family,
        kappa=kappa,
        simulations=simulations,
        seed=seed,
        simultaneous=simultaneous,
    )
    if y is None:
        raise JobError("y is missing. Name the column whose quantile is bounded.")
    folder = f"memory://qband-{uuid.uuid4().hex}"
    columns = {"x": x, "y": y, "by": key_names(by), "block": block}
    rows = {"filters": filters, "missing_y": missing_y, "max_block_rows": max_block_rows}
    weights = {"count": count, "sample_rate": sample_rate, "max_sample_rate": max_sample_rate}
    job = Job(
        input={"path": f"{folder}/frame/rows.parquet", **columns, **rows, **weights},
        band=settings.model_dump(),
        output={"path": f"{folder}/result", "at": at},
        cluster={"workers": 0},
        check=[dict(each) for each in checks],
        baseline=None if baseline is None else dict(baseline),
        gate=None if gate is None else dict(gate),
        window=None if window is None else dict(window),
    )
    # One result needs no partition, whose keys would be further columns of its tables.
    job = job.model_copy(update={"output": job.output.model_copy(update={"partition": {}})})
    try:
        Store(f"{folder}/frame").write("rows.parquet", _as_parquet(frame, job))
        result = run(job, date=date)
    except BaseException as error:
        _remove(folder)
        if isinstance(error, QbandError):
            error.args = (str(error).replace(f"{folder}/frame/rows.parquet", "the frame"),)
        raise
    _remove(f"{folder}/frame")
    weakref.finalize(result, _remove, folder)
    return result


def _used_columns(frame: Any, job: Job) -> list[str]:
    """Those that have a role or a filter, as the frame spells them."""
    alternatives = (*job.input.filters, *(job.baseline.filters if job.baseline else ()))
    names = column_names(frame)
    with_a_role = [holder_of(names, use.name, use.role) for use in job.roles.uses]
    tested = [holder_of(names, column, "filters") for terms in alternatives for column, _, _ in terms]
    return list(dict.fromkeys([*with_a_role, *tested]))


def _as_parquet(frame: Any, job: Job) -> pa.Buffer:
    if is_dask(frame):
        from qband_dist.engine.dataframe import with_index_as_column

        frame = with_index_as_column(frame)
        frame = frame[_used_columns(frame, job)].compute()
    frame = in_memory(frame)
    used = _used_columns(frame, job)
    columns = (column_of(frame, name) for name in used)
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table([convert(column, published(column.type)) for column in columns], used), sink)
    return sink.getvalue()


def _remove(folder: str) -> None:
    with suppress(FileNotFoundError):
        fsspec.filesystem("memory").rm(folder, recursive=True)
