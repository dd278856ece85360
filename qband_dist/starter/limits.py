"""`qband limits`: a limit for each segment, from the bounds that its rows give today."""

import uuid
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Floats, Ints
from qband_dist.engine.run import run_period
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.errors import InputError, JobError
from qband_dist.job.job import Job
from qband_dist.job.sections import Check
from qband_dist.job.sections.baseline import margin_of
from qband_dist.job.templates import escaped
from qband_dist.period import Period
from qband_dist.results.series import Series
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout

_ROUNDED_UP = Context(prec=8, rounding=ROUND_CEILING)


class FirstLimits(NamedTuple):
    """For each segment, in the order of its keys."""

    layout: Layout
    keys: list[pa.Array]
    limits: Floats  # infinite for a segment that has no upper bound
    at_every_x: bool  # whether the bounds are those of the slowest x, and not of all rows together
    warnings: list[str]  # of the run


def first_limits(
    job: Job, period: Period, *, gamma: float, headroom: float | str, executor: Executor, progress: Progress
) -> FirstLimits:
    """The highest finite upper bound of each segment's band, plus the headroom.

    Where the checks that the table is for are all overall, it is the bound of the segment's rows together.
    """
    checks = _served_checks(job)
    if checks and all(check.min is not None for check in checks):
        raise JobError(
            "`qband limits` writes a max for each segment, and the job's checks have a min. Write those by hand."
        )
    if len(ranges := {check.x_range for check in checks}) == 1 and (x_range := ranges.pop()):
        job = _within(job, x_range)
    x = None if {check.scope for check in checks} == {"overall"} else job.input.x
    home, folder = Series.of_job(job, period).home, f"_qband/limits-{uuid.uuid4().hex}"
    try:  # within the job's output, which the workers can see
        finished = run_period(
            _bands_alone(job, gamma, x=x, path=home.url_of(folder)), period, executor, progress
        )
        result = finished.output.locate(finished.record)
        assert result
        rows = result.excerpt().all_rows(Table.BANDS, only=["lower", "upper", "estimate"])
    finally:
        home.delete([file.name for file in home.files(folder)])

    group, count = key_tools.number(rows.keys, len(rows))
    bounds = _highest_bounds(group, count, rows)
    if not np.isfinite(bounds).any():
        raise InputError(
            "No segment has enough rows or blocks for an upper bound, or too many are time-outs. "
            "Read a longer window, or choose a lower level with --gamma."
        )
    limits = np.array([_with_headroom(bound, headroom) for bound in bounds.tolist()])
    if not job.input.by:
        raise JobError(
            f"A table of limits tells segments apart, and the job has no input.by. Give its check max = {limits[0]}."
        )
    return FirstLimits(
        layout=result.layout,
        keys=key_tools.distinct(rows.keys, group, count),
        limits=limits,
        at_every_x=x is not None,
        warnings=finished.summary.warnings,
    )


def usual_gamma(job: Job) -> float:
    """That of the check which names a table of limits; else the job's highest level."""
    return max([job.gamma_of(check) or 0 for check in job.check if check.limits] or job.band.gammas)


def _served_checks(job: Job) -> Sequence[Check]:
    """Those that name a table of limits; if none does yet, any may."""
    return [check for check in job.check if check.limits] or job.check


def _within(job: Job, x_range: tuple[Any, Any]) -> Job:
    ends = (str(job.input.x), ">=", x_range[0]), (str(job.input.x), "<=", x_range[1])
    filters = tuple((*terms, *ends) for terms in job.input.filters or [()])
    return job.model_copy(update={"input": job.input.model_copy(update={"filters": filters})})


def _bands_alone(job: Job, gamma: float, *, x: str | None, path: str) -> Job:
    """The job at one level, with α for each band, and without all that compares, alerts or removes."""
    band = {"gammas": (gamma,), "simultaneous": "band"} | (
        {} if x else {"shape": "monotone", "refine": "envelope"}
    )
    output: dict[str, Any] = {"path": escaped(path), "partition": {}, "at": "steps", "keep": None}
    return job.model_copy(
        update={
            "input": job.input.model_copy(update={"x": x}),
            "band": job.band.model_copy(update=band),
            "output": job.output.model_copy(update=output),
            "check": (),
            **dict.fromkeys(("baseline", "gate", "alert")),
        }
    )


def _highest_bounds(group: Ints, count: int, rows: KeyedRows) -> Floats:
    """Of each group's finite upper bounds; infinite if it has none.

    The slowest x often have too few rows for a bound, and yet enough to prove a breach. Their estimate stands in.
    """
    highest, upper = np.full(count, -np.inf), rows["upper"].to_numpy()
    np.maximum.at(highest, group[np.isfinite(upper)], upper[np.isfinite(upper)])
    highest[highest == -np.inf] = np.inf
    for name in ("estimate", "lower"):  # the latter for a crossed band
        np.fmax.at(highest, group, rows[name].to_numpy())
    return highest


def _with_headroom(bound: float, headroom: float | str) -> float:
    """In decimals, so that 20% over 0.1 is 0.12."""
    if not np.isfinite(bound):
        return np.inf
    exact, (units, share) = Decimal(repr(bound)), (Decimal(f"{each:.12g}") for each in margin_of(headroom))
    return float(_ROUNDED_UP.plus(exact + units + share * abs(exact)))
