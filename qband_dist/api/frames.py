"""Bands for every group of a frame."""

import warnings
from collections.abc import Sequence
from typing import Any

from qband_dist.api.keywords import At, Level, MissingY, band_settings, key_names, with_band_keywords
from qband_dist.errors import CrossedBandWarning, JobError
from qband_dist.job.problems import validated
from qband_dist.job.sections import OutputSettings
from qband_dist.job.sections.band import Simultaneous
from qband_dist.rows import Roles
from qband_dist.stats.method import Direction, FamilyName, Independent, KappaName, Refine, Shape
from qband_dist.tables.frame_job import FrameJob
from qband_dist.tables.frames import in_memory, is_dask


@with_band_keywords
def bands(
    frame: Any,
    x: str | None = None,
    y: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    gammas: Level | Sequence[Level] | None = None,
    gamma: Level | Sequence[Level] | None = None,
    at: At = "steps",
    block: str | None = None,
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
) -> Any:
    """A band for each group of a frame, at each quantile level. See `band` for the guarantee.

    Parameters
    ----------
    frame : pandas, Arrow, Polars or Dask frame, or dict of columns
    x : str or None
        The column along which the quantile is monotone. None gives a plain interval for each group.
    y : str
        The column whose quantile is bounded. It is required.
    by : str or list of str, optional
        The columns that make a segment.
    gammas, gamma : float, str or list of them
        The quantile levels, as 0.95 or "p95". One of the two is required.
    at : {"steps", "all"} or list of x, default "steps"
        The rows to return: those that rebuild the band exactly, each distinct x, or these x.
    block : str, optional
        The column whose rows may be alike, such as the day or the customer.
    {band_parameters}

    Returns
    -------
    pandas.DataFrame
        The table `bands`: the keys, `gamma`, `x`, `lower`, `upper` and `estimate`; and `span_lower` and
        `span_upper`, which hold up to `x_next`. A Dask DataFrame gives a lazy one; with
        ``simultaneous="job"`` its groups are counted at once.

    Warns
    -----
    CrossedBandWarning
        If no monotone curve fits some group's rows.

    Examples
    --------
    >>> import pandas as pd
    >>> import qband_dist as qb
    >>> frame = pd.DataFrame({"model": ["a", "b"] * 100, "tokens": [1] * 200, "latency": [5, 7] * 100})
    >>> qb.bands(frame, "tokens", "latency", by="model", gammas=0.5)[["model", "x", "lower", "upper"]]
      model  x  lower  upper
    0     a  1    5.0    5.0
    1     b  1    7.0    7.0
    """
    settings = band_settings(
        gammas=gammas,
        gamma=gamma,
        has_x=x is not None,
        has_block=block is not None,
        max_block_rows=max_block_rows,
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
    wanted_x = validated(OutputSettings, {"path": "-", "at": at}).at
    if y is None:
        raise JobError("y is missing. Name the column whose quantile is bounded.")
    if x is None and not isinstance(wanted_x, str):
        raise JobError("at lists values of x, and there is no x. Take out the one or give the other.")
    job = FrameJob(
        roles=Roles(x=x, y=y, by=key_names(by), block=block),
        max_block_rows=max_block_rows,
        missing_y=missing_y,
        band=settings,
        at=wanted_x,
    )
    if is_dask(frame):
        from qband_dist.engine.dataframe import lazy_bands

        return lazy_bands(frame, job)
    table, warning = job.bands(in_memory(frame))
    if warning:
        warnings.warn(warning, CrossedBandWarning, stacklevel=3)
    return table
