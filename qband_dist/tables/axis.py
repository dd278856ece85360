"""x between Arrow and numpy, exactly: no integer, decimal or time passes through a float."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Floats
from qband_dist.arrow_types import kind, single_chunk


def to_numbers(x: Any) -> NDArray[Any]:
    """Values without nulls in the same order: times as their counts, decimals as Python objects."""
    x = single_chunk(x)
    if pa.types.is_temporal(x.type):
        x = x.view(pa.int64() if x.type.bit_width == 64 else pa.int32())
    return np.asarray(x.to_numpy(zero_copy_only=False))


def from_numbers(values: list[Any], type_: pa.DataType) -> pa.Array:
    """The reverse of `to_numbers`, with None for null."""
    if pa.types.is_temporal(type_):
        return pa.array(values, pa.int64() if type_.bit_width == 64 else pa.int32()).view(type_)
    return pa.array(values, type_)


def sort_key(x: pa.Array) -> NDArray[Any]:
    """Numbers that sort fast and in the order of x."""
    return pc.rank(x, tiebreaker="dense").to_numpy() if kind(x.type) == "decimal" else to_numbers(x)


def distance(values: NDArray[Any], origin: Any) -> Floats:
    """values − origin, which is at most any of them. The subtraction comes before the rounding."""
    if values.dtype.kind in "iu":
        return (values.astype(np.uint64) - np.asarray(origin).astype(np.uint64)).astype(np.float64)
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):  # x may span more than the largest float
            return values.astype(np.float64) - origin
    return np.asarray(values - origin, np.float64)
