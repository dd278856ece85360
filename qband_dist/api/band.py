"""`qb.band`, which makes one band from two arrays, and the `Band` that it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.api.keywords import Level, MissingY, band_settings, with_band_keywords
from qband_dist.errors import InputError
from qband_dist.job.sections.band import Simultaneous
from qband_dist.results.band import BandData
from qband_dist.results.published import StoredBand
from qband_dist.rows import Roles
from qband_dist.stats.method import Direction, FamilyName, Independent, KappaName, Refine, Shape
from qband_dist.tables.build import group_rows
from qband_dist.tables.frame_job import FrameJob, process_kappas
from qband_dist.tables.frames import as_array
from qband_dist.tables.text import python_values


@dataclass(frozen=True, eq=False)
class Band(BandData):
    """Bounds on a quantile curve that hold at all x at once, with probability 1 − alpha or more.

    `qb.band` and `Result.band` return one.

    Attributes
    ----------
    x : ndarray
        The distinct x, ascending. Zoned timestamps are in UTC. Without an x, it is one NaN.
    lower, upper : ndarray
        The bounds at each of them; infinite where the rows give none. Between two x, use `at`.
    estimate : ndarray
        The isotonic quantile regression. It promises nothing.
    x_type : pyarrow.DataType
        The type that x had; null without one.
    gamma, outcome, n_rows, n_distinct, n_dropped, alpha, direction, shape, family, kappa, kappa_method
        As in the table `groups`.
    rows_needed, crossed_x, dispersion, dependent, n_blocks, largest_block_share, blocks_needed, n_thinned
        Likewise.

    Examples
    --------
    >>> import qband_dist as qb
    >>> band = qb.band([1] * 50 + [2] * 50, range(100), gamma=0.5)
    >>> band.x.tolist(), band.outcome, band.n_rows
    ([1, 2], 'ok', 100)
    """

    def plot(self, ax: Any = None, *, baseline: "Band | None" = None, limit: Any = None) -> Any:
        """Draw the band and its estimate.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            New axes by default.
        baseline : Band, optional
            An older band, drawn in grey.
        limit : float or list of [x, limit], optional
            A constant limit, or a line through points.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import qband_dist as qb
        >>> from matplotlib.figure import Figure
        >>> ax = qb.band(range(200), range(200), gamma=0.9).plot(Figure().subplots(), limit=150)
        >>> ax.get_legend_handles_labels()[1]
        ['p90 estimate', '95% band', 'limit']
        """
        from qband_dist.view.plots.plot import plot_band

        return plot_band(self, ax, baseline=baseline, limit=limit)

    def _repr_html_(self) -> str:
        from qband_dist.view.plots.notebook import band_html

        return band_html(self)


def band_from(points: StoredBand, described: pa.Table, has_x: bool) -> Band:
    """A band from its points and the columns of its one row of `groups`."""
    row = {name: python_values(described[name])[0] for name in described.column_names}
    return Band(
        x=points.x.to_numpy(zero_copy_only=False) if has_x else np.full(len(points.x), np.nan),
        lower=points.lower,
        upper=points.upper,
        estimate=points.estimate,
        x_type=points.x.type if has_x else pa.null(),
        **row,
    )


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
        roles=Roles(x=None if x is None else "x", y="y", block=None if block is None else "block"),
        max_block_rows=max_block_rows,
        missing_y=missing_y,
        band=settings,
    )
    batch, method = job.batch(columns, "the call")[0], job.method(groups=1)
    fit = batch.fit(settings.gammas[0], method, process_kappas())
    points = StoredBand(batch.x, fit.lower, fit.upper, fit.estimate)
    return band_from(points, group_rows(batch, fit, method).columns, has_x=x is not None)
