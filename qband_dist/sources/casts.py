"""Bringing one file's values to the type that a column has in all files, or in the output."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import convert, kind, plain, working


def read_as(values: Any, type_: pa.DataType) -> Any:
    """Values in the `working` form of a type; ArrowInvalid if one would change.

    A narrow float stands for the number that it prints as: 0.1 is one key whichever width a file gives it.
    """
    type_ = working(type_)
    if (kind(values.type), kind(type_)) == ("decimal", "float"):
        values = convert(values, pa.float64())
    if kind(values.type) != "float" or working(values.type) == type_:
        return convert(values, type_)
    values = convert(values, working(values.type))
    if kind(type_) != "float":  # NaN is how pandas writes a missing integer
        return convert(pc.if_else(pc.is_nan(values), None, values), type_)
    if type_ == pa.float64():
        return _widened(values)
    narrow = values.cast(type_)
    changed = pc.and_(pc.not_equal(_widened(narrow), values), pc.not_equal(narrow.cast(values.type), values))
    if pc.any(pc.and_not(changed, pc.is_nan(values))).as_py():
        raise pa.ArrowInvalid(f"a {plain(values.type)} value has too many digits for {type_}")
    return narrow


def _widened(values: Any) -> Any:
    printed = values.cast(pa.large_string()).cast(pa.float64())
    is_whole = pc.equal(pc.floor(values), values)  # a large one prints with zeros for its last digits
    return pc.if_else(is_whole, values.cast(pa.float64()), printed)
