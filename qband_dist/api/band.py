"""One band, and its value at any x."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Floats
from qband_dist.arrow_types import kind, single_chunk
from qband_dist.results.published import StoredBand
from qband_dist.stats.steps import Steps
from qband_dist.tables.frames import as_array
from qband_dist.tables.new_x import comparable
from qband_dist.tables.text import python_values


@dataclass(frozen=True, eq=False)
class Band:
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

    x: NDArray[Any] = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    estimate: Floats = field(repr=False)
    x_type: pa.DataType = field(repr=False)
    gamma: float
    outcome: str
    n_rows: int
    n_distinct: int | None
    n_dropped: int
    alpha: float | None
    direction: str
    shape: str
    family: str | None
    kappa: float | None
    kappa_method: str | None
    rows_needed: int | None
    crossed_x: Any
    dispersion: float | None
    dependent: bool | None
    n_blocks: int | None = None
    largest_block_share: float | None = None
    blocks_needed: int | None = None
    n_thinned: int | None = None

    def at(self, new_x: Any = None) -> tuple[Any, Any]:
        """The bounds at any x, also between and beyond the data.

        Parameters
        ----------
        new_x : scalar or array-like
            Of the kind of the band's own x. A band without an x has the same bounds everywhere, and needs none.

        Returns
        -------
        lower, upper : float or ndarray
            In the shape of `new_x`. They are infinite where there is no bound, and for a null or NaN.

        Examples
        --------
        >>> import qband_dist as qb
        >>> band = qb.band([1] * 50 + [3] * 50, [10] * 50 + [30] * 50, gamma=0.5)
        >>> lower, upper = band.at([0, 1, 2, 3, 4])
        >>> lower.tolist(), upper.tolist()
        ([-inf, 10.0, 10.0, 30.0, 30.0], [10.0, 10.0, 30.0, 30.0, inf])
        """
        flat: Any
        shape: tuple[int, ...]
        if isinstance(new_x, np.ndarray):
            flat, shape = new_x.ravel(), new_x.shape
        elif isinstance(new_x, str | date) or not hasattr(new_x, "__len__"):
            flat, shape = np.array([new_x]) if isinstance(new_x, np.generic) else [new_x], ()
        else:
            flat, shape = new_x, (-1,)
        lower, upper = self._at(single_chunk(as_array(flat, "new_x")))
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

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

    def _at(self, values: pa.Array) -> tuple[Floats, Floats]:
        lower, upper = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        if kind(self.x_type) == "null":
            return (
                (lower, upper)
                if not len(self.x)
                else (np.repeat(self.lower, len(values)), np.repeat(self.upper, len(values)))
            )
        known, x, wanted = comparable(self.x, self.x_type, values, "new_x")
        steps = Steps(x, self.lower, self.upper, increasing=self.direction == "increasing")
        lower[known], upper[known] = steps.at(wanted)
        return lower, upper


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
