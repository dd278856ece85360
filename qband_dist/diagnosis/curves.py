"""The curve that a comparison holds rows against, and how far all rows have moved beside it."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Floats
from qband_dist.tables import axis
from qband_dist.tables.flat_rows import FlatRows

_SHIFT_LEVELS = 0.15, 0.5, 0.85  # all rows share the least shift that these quantiles show
_SHIFT_MARGIN = 1.5  # since that is an estimate, and some rows may be far less spread than its error
_MOSTLY = 0.8  # as a share of rows


class Held(NamedTuple):
    """Rows that are held against a curve: the y of each, and the curve's height at its x. Both are finite."""

    y: Floats
    height: Floats

    @property
    def is_positive(self) -> Flags:
        return (self.y > 0) & (self.height > 0)

    @property
    def ratios(self) -> Floats:
        return self.y[self.is_positive] / self.height[self.is_positive]


class Curve(NamedTuple):
    """A quantile at some x, in ascending order."""

    x: pa.Array
    height: Floats

    def at(self, rows: FlatRows) -> Floats:
        """NaN for a row without an x."""
        found = np.full(len(rows), np.nan)
        if len(self.x):
            left = axis.to_numbers(self.x).searchsorted(rows.known_x, side="right") - 1
            found[rows.has_x] = self.height[np.maximum(left, 0)]
        return found

    def held(self, rows: FlatRows) -> Held:
        height = self.at(rows)
        finite = np.isfinite(rows.y) & np.isfinite(height)
        return Held(rows.y[finite], height[finite])


class Shift(NamedTuple):
    """How far all rows of one set lie from those of another, with a margin."""

    factor: float = 1
    offset: float = 0

    @classmethod
    def between(cls, first: Held, second: Held, sign: int) -> "Shift":
        """From the first to the second, and only in the direction of `sign`. A factor, if y is mostly positive."""
        if not (len(first.y) and len(second.y)):
            return cls()
        is_positive = all(each.is_positive.mean() >= _MOSTLY for each in (first, second))
        before, after = (
            np.quantile(each.ratios if is_positive else each.y - each.height, _SHIFT_LEVELS)
            for each in (first, second)
        )
        shifts = np.log(after / before) if is_positive else after - before
        shared = sign * max((sign * shifts).min(), 0) * _SHIFT_MARGIN
        return cls(factor=np.exp(shared)) if is_positive else cls(offset=shared)
