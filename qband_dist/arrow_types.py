"""Arrow types by kind, and exact conversions between them."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import InputError

NUMBERS = ("integer", "float", "decimal")
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_KINDS = {
    "null": (pa.types.is_null,),
    "boolean": (pa.types.is_boolean,),
    "integer": (pa.types.is_integer,),
    "float": (pa.types.is_floating,),
    "decimal": (pa.types.is_decimal,),
    "text": (pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view),
    "bytes": (
        pa.types.is_binary,
        pa.types.is_large_binary,
        pa.types.is_binary_view,
        pa.types.is_fixed_size_binary,
    ),
    "date": (pa.types.is_date,),
    "time": (pa.types.is_time,),
    "duration": (pa.types.is_duration,),
}


def plain(type_: pa.DataType) -> pa.DataType:
    """The type of the values, without dictionary or extension."""
    if pa.types.is_dictionary(type_):
        return plain(type_.value_type)
    return plain(type_.storage_type) if isinstance(type_, pa.BaseExtensionType) else type_


@lru_cache(maxsize=256)
def kind(type_: pa.DataType) -> str:
    """A word for all the types whose values mean the same."""
    type_ = plain(type_)
    if pa.types.is_timestamp(type_):
        return "zoned timestamp" if type_.tz else "timestamp"
    return next((name for name, tests in _KINDS.items() if any(test(type_) for test in tests)), "nested")


def working(type_: pa.DataType) -> pa.DataType:
    """The type in which a column is computed on: one that every Arrow kernel takes, at any size."""
    type_ = plain(type_)
    if pa.types.is_float16(type_):
        return pa.float32()
    if pa.types.is_decimal(type_) and type_.precision <= 38:
        return pa.decimal128(type_.precision, type_.scale)
    return {"text": pa.large_string(), "bytes": pa.large_binary()}.get(kind(type_), type_)


def published(type_: pa.DataType) -> pa.DataType:
    """A column's own type, but for forms in memory that most readers cannot compute on."""
    if pa.types.is_dictionary(type_):
        values = published(type_.value_type)
        return pa.dictionary(pa.int32(), values) if kind(values) in ("text", "bytes") else values
    if pa.types.is_string_view(type_) or pa.types.is_binary_view(type_):
        return pa.string() if kind(type_) == "text" else pa.binary()
    return working(type_) if kind(type_) in NUMBERS and not isinstance(type_, pa.BaseExtensionType) else type_


def convert(values: Any, type_: pa.DataType) -> Any:
    """Cast an array, through dictionaries and extensions too; ArrowInvalid if a value would change."""
    if values.type == type_:
        return values
    if values.null_count == len(values):
        return pa.nulls(len(values), type_)
    if pa.types.is_dictionary(type_):
        return convert(values, type_.value_type).dictionary_encode().cast(type_)
    values = values.cast(plain(values.type))
    kinds = kind(values.type), kind(type_)
    if kinds == ("decimal", "float"):
        values = _decimals_as_doubles(values)
    elif kinds == ("float", "decimal"):
        values = _floats_as_decimals(values, plain(type_))
    elif kinds == ("integer", "decimal"):
        values = values.cast(pa.decimal128(20, 0))  # or Arrow judges by the type, not by the values
    cast = values.cast(plain(type_))
    narrower = (
        pa.types.is_floating(type_)
        and kind(values.type) == "float"
        and type_.bit_width < values.type.bit_width
    )
    if narrower and pc.any(pc.greater(pc.abs(pc.subtract(cast.cast(values.type), values)), 0)).as_py():
        raise pa.ArrowInvalid(f"a {values.type} value has too many digits for {type_}")
    return cast.cast(type_)


def _decimals_as_doubles(values: Any) -> Any:
    """The doubles that print as these decimals. Arrow's direct cast can miss them; its parser does not."""
    doubles = values.cast(pa.large_string()).cast(pa.float64())
    with suppress(pa.ArrowInvalid):  # the printed number may not even fit the decimal's type
        if doubles.cast(pa.large_string()).cast(values.type).equals(values):
            return doubles
    raise pa.ArrowInvalid(f"a {values.type} value has too many digits for a float")


def _floats_as_decimals(values: Any, type_: pa.DataType) -> Any:
    """Fractions as they print, since Arrow's direct cast rounds in silence and its parser does not."""
    is_whole = pc.equal(pc.floor(values), values)  # a large one prints with zeros for its last digits
    return pc.if_else(
        is_whole, values.cast(pa.float64()).cast(type_), values.cast(pa.large_string()).cast(type_)
    )


def single_chunk(values: Any) -> pa.Array:
    """One array from an array or from chunks."""
    if not isinstance(values, pa.ChunkedArray):
        return values
    if values.num_chunks == 0:  # older pyarrow cannot combine no chunks of every type
        return pa.nulls(0, values.type)
    return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()


def is_period(type_: pa.DataType) -> bool:
    """pandas stores a Period as the count of such periods since 1970."""
    type_ = type_.value_type if pa.types.is_dictionary(type_) else type_
    return getattr(type_, "extension_name", None) == "pandas.period"


def as_duration(intervals: Any, name: str) -> pa.Array:
    """SQL's intervals, as Arrow has them or as the 12 bytes of Parquet. `name` is their column's, for an error."""
    intervals = single_chunk(intervals)
    is_arrows = pa.types.is_interval(intervals.type)
    record = np.dtype([("months", "<i4"), ("days", "<i4"), ("rest", "<i8" if is_arrows else "<u4")])
    parts = np.frombuffer(
        intervals.buffers()[1] or b"", record, len(intervals), intervals.offset * record.itemsize
    )
    is_null = intervals.is_null().to_numpy(zero_copy_only=False)
    if (parts["months"][~is_null] != 0).any() or (abs(parts["days"][~is_null]) > 50_000).any():
        raise InputError(
            f"{name} holds an interval of months, which have no fixed length, or of over 50,000 days. "
            "Write it as a number of seconds."
        )
    unit = "ns" if is_arrows else "ms"
    counts = parts["days"].astype(np.int64) * (86400 * 10**9 // NANOSECONDS[unit]) + parts["rest"]
    return pa.array(counts, pa.duration(unit), mask=is_null)
