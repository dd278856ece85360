"""One band with its row of `groups`, and its value at any x."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Floats
from qband_dist.arrow_types import kind, single_chunk
from qband_dist.stats.steps import Steps
from qband_dist.tables.frames import as_array
from qband_dist.tables.new_x import comparable


@dataclass(frozen=True, eq=False)
class BandData:
    """What the views take: all of a `qb.Band` but the methods that call them. That class explains the fields."""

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

    def _at(self, values: pa.Array) -> tuple[Floats, Floats]:
        lower, upper = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        if kind(self.x_type) == "null":
            if len(self.x):
                lower[:], upper[:] = self.lower[0], self.upper[0]
            return lower, upper
        known, x, wanted = comparable(self.x, self.x_type, values, "new_x")
        steps = Steps(x, self.lower, self.upper, increasing=self.direction == "increasing")
        lower[known], upper[known] = steps.at(wanted)
        return lower, upper
