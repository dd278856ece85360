"""The x at which a user asks for a band's value, in a form that compares exactly with the band's own."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Flags
from qband_dist.arrow_types import NANOSECONDS, NUMBERS, is_period, kind, plain
from qband_dist.errors import InputError
from qband_dist.literals import literal
from qband_dist.rows import holds_periods


class Comparable(NamedTuple):
    known: Flags  # which of the new x are neither null nor NaN
    points: NDArray[Any]  # the band's own x
    new_x: NDArray[Any]  # those that are known


def comparable(points: NDArray[Any], x_type: pa.DataType, new_x: pa.Array, name: str) -> Comparable:
    """Both in forms that numpy compares exactly. `name` is that of `new_x`, for errors."""
    if is_period(new_x.type):
        raise holds_periods(name)
    if kind(new_x.type) == "text" or (kind(new_x.type) == "date" and "timestamp" in kind(x_type)):
        new_x = pa.array([literal(value, x_type, name) for value in new_x.to_pylist()])
    known = ~new_x.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if not (known.any() and len(points)):
        return Comparable(np.zeros_like(known), points, points[:0])
    kinds = {kind(x_type), kind(new_x.type)}
    zones = kinds == {"timestamp", "zoned timestamp"} and kind(x_type) != "timestamp"
    if len(kinds) > 1 and not (kinds <= set(NUMBERS) or kinds == {"date", "timestamp"} or zones):
        raise InputError(
            f"{name} holds {kind(new_x.type)}, and the band's x {kind(x_type)}. Convert it first."
        )
    values = (new_x if known.all() else new_x.filter(known)).cast(plain(new_x.type))
    theirs = values.to_numpy(zero_copy_only=False)
    if points.dtype.kind in "mM" and points.dtype != theirs.dtype:
        return Comparable(known, _nanoseconds(points), _nanoseconds(theirs))
    if points.dtype.kind != theirs.dtype.kind and max(-float(points.min()), float(points.max())) >= 2**53:
        return Comparable(known, points.astype(object), theirs.astype(object))
    return Comparable(known, points, theirs)


def _nanoseconds(times: NDArray[Any]) -> NDArray[Any]:
    """Python's integers where numpy's would overflow, as they do in silence when it converts units."""
    unit, counts = np.datetime_data(times.dtype)[0], times.view(np.int64)
    factor = 86400 * 10**9 if unit == "D" else NANOSECONDS[unit]
    fits = max(-int(counts.min()), int(counts.max())) * factor < 2**63
    return (counts if fits else counts.astype(object)) * factor
