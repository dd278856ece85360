"""One band from two arrays."""

from collections.abc import Sequence
from typing import Any

from qband_dist.api.band import Band, band_from
from qband_dist.api.keywords import Level, MissingY, band_settings, with_band_keywords
from qband_dist.errors import InputError
from qband_dist.job.sections.band import Simultaneous
from qband_dist.results.published import StoredBand
from qband_dist.stats.method import Direction, FamilyName, Independent, KappaName, Refine, Shape
from qband_dist.tables.build import group_rows
from qband_dist.tables.frame_job import FrameJob, process_kappas
from qband_dist.tables.frames import as_array


@with_band_keywords
def band(
    x: Any,
    y: Any,
    gamma: Level,
    *,
    block: Any = None,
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
) -> Band:
    """An honest confidence band for a quantile of y, as a monotone function of x.

    If the rows, or the blocks, are independent given x and the curve is monotone, it lies inside the band at
    all x at once with probability at least 1 − alpha, at any sample size and for any distribution.

    Parameters
    ----------
    x : array-like or None
        Numbers, dates, times or durations, in any order. None gives a plain interval for the quantile.
    y : array-like
        Numbers, or durations, which are read as seconds.
    gamma : float or str
        The quantile level, as 0.95 or "p95".
    block : array-like, optional
        A label for each row, such as its day or customer. Rows with a null label are one block.
    {band_parameters}

    Returns
    -------
    Band
        Its `outcome` is "ok" if it has both bounds, and "crossed" if no monotone curve fits the rows.

    References
    ----------
    Dümbgen and Lüthi, "Honest Confidence Bands for Isotonic Quantile Curves".

    Examples
    --------
    >>> import numpy as np
    >>> import qband_dist as qb
    >>> rng = np.random.default_rng(0)
    >>> size = rng.integers(1, 100, 5000)
    >>> latency = size + rng.exponential(10, 5000)  # so that p90 is size + 23
    >>> band = qb.band(size, latency, gamma=0.9)
    >>> lower, upper = band.at(50)
    >>> bool(60 < lower < 73 < upper < 90)
    True

    Rows of one day may be alike. With days as blocks the band is wider, and still honest:

    >>> day = rng.integers(0, 365, 5000)
    >>> qb.band(size, latency, gamma=0.9, block=day).n_blocks
    365
    """
    settings = band_settings(
        gammas=[gamma],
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
    given = {"x": x, "block": block}
    columns = {name: as_array(values, name) for name, values in given.items() if values is not None}
    columns["y"] = as_array(y, "y")
    for name, values in columns.items():
        if len(values) != len(columns["y"]):
            raise InputError(
                f"{name} has {len(values):,} values and y has {len(columns['y']):,}. Pass a y for each {name}."
            )
    job = FrameJob(
        x=None if x is None else "x",
        y="y",
        block=None if block is None else "block",
        max_block_rows=max_block_rows,
        missing_y=missing_y,
        band=settings,
    )
    batch, method = job.batch(columns, "the call")[0], job.method(groups=1)
    fit = batch.fit(settings.gammas[0], method, process_kappas())
    points = StoredBand(batch.x, fit.lower, fit.upper, fit.estimate)
    return band_from(points, group_rows(batch, fit, method).columns, has_x=x is not None)
