"""Where values of x and y lie in a picture."""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Floats
from qband_dist.arrow_types import NUMBERS, kind
from qband_dist.errors import JobError
from qband_dist.literals import literal

_FARTHEST = 1e290  # beyond it, the arithmetic of an axis overflows
_SENTINEL = 1e18  # time-outs are often the largest number of their type


class Line(NamedTuple):
    """A limit. A constant that holds at every x has no x, and one y."""

    x: Floats | None
    y: Floats

    def cut(self, low: float, high: float) -> "Line":
        """The part between two x. A level line may have infinite ends."""
        if self.x is None:
            return Line(np.array([low, high]), np.repeat(self.y, 2))
        inside = np.unique(self.x.clip(low, high)) if self.x[0] <= high and self.x[-1] >= low else self.x[:0]
        return Line(inside, self.at(inside))

    def at(self, x: Floats) -> Floats:
        if self.x is None or self.y.min() == self.y.max():
            return np.full(len(x), self.y[0])
        return np.interp(x, self.x, self.y)


def scale_of(x_type: pa.DataType) -> str:
    """The kind of axis: "number", "time", "duration", or "null" without an x."""
    name = kind(x_type)
    if name in NUMBERS:
        return "number"
    return "time" if name == "date" or "timestamp" in name else name


def x_label(name: str, x_type: pa.DataType) -> str:
    """The name of x with the unit in which it is drawn."""
    unit = {"duration": "seconds", "zoned timestamp": "UTC"}.get(kind(x_type), "")
    return f"{name} ({unit})" if name and unit else name or unit


def coordinates(values: NDArray[Any] | pa.Array | pa.ChunkedArray) -> Floats:
    """Where values of x lie on the axis. Times are matplotlib's days, and durations are in seconds."""
    x = values if isinstance(values, np.ndarray) else values.to_numpy(zero_copy_only=False)
    if x.dtype.kind == "M":
        from matplotlib import dates  # slow to import, and most x are numbers

        return np.asarray(dates.date2num(x), np.float64)
    if x.dtype.kind == "m":
        return x / np.timedelta64(1, "s")
    return x.astype(np.float64).clip(-_FARTHEST, _FARTHEST)


def typed_coordinates(values: Iterable[Any], x_type: pa.DataType) -> Floats:
    """The coordinates of values of x as people type them."""
    values = (
        value / np.timedelta64(1, "s") if isinstance(value, np.timedelta64) else value for value in values
    )
    arrays = (pa.array([literal(value, x_type, "limit")]) for value in values)
    return np.concatenate([coordinates(array) for array in arrays])


def limit_line(limit: Any, x_type: pa.DataType) -> Line:
    """The line of a limit that is a number, or [x, limit] points."""
    if isinstance(limit, Real | Decimal):
        return Line(None, np.array([float(limit)]))
    try:
        x, y = zip(*limit, strict=True)
        heights = np.array(y, np.float64)
    except (TypeError, ValueError):
        raise JobError(
            f"limit = {limit!r} is no limit. Give a number, or a list of [x, limit] points."
        ) from None
    return Line(typed_coordinates(x, x_type), heights)


def ceiling_of(*values: Floats) -> float:
    """The size of y from which it is off the scale of a picture with these values, and drawn as infinite."""
    sizes = np.abs(np.concatenate(values))
    return _SENTINEL if ((sizes > 0) & (sizes < _SENTINEL / 1e6)).any() else _FARTHEST


def on_scale(y: Floats, ceiling: float) -> Floats:
    return np.where(np.abs(y) >= ceiling, np.copysign(np.inf, y), y)
