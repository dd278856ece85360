"""Arrow types by kind, and values that people type read as a column's type."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import JobError

NUMBERS = ("integer", "float", "decimal")
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_DURATION_UNITS = NANOSECONDS | {"min": 60 * 10**9, "h": 3600 * 10**9, "d": 86400 * 10**9}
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
    cast = values.cast(plain(type_))
    narrower = (
        pa.types.is_floating(type_)
        and kind(values.type) == "float"
        and type_.bit_width < values.type.bit_width
    )
    if narrower and pc.any(pc.greater(pc.abs(pc.subtract(cast.cast(values.type), values)), 0)).as_py():
        raise pa.ArrowInvalid(f"a {values.type} value has too many digits for {type_}")
    return cast.cast(type_)


def whole(values: Any) -> pa.Array:
    """One array from an array or from chunks."""
    if isinstance(values, pa.ChunkedArray):
        return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    return values


def literal(value: Any, type_: pa.DataType, where: str) -> pa.Scalar:
    """A typed value as the column's type, or as a wider one of its kind if only that holds it."""
    is_uuid, type_ = (
        isinstance(value, UUID) or (type_ == pa.uuid() and isinstance(value, str)),
        working(type_),
    )
    try:
        value = UUID(str(value)).bytes if is_uuid and kind(type_) == "bytes" else value
        scalar = pa.scalar(None, type_) if value is None else _parse(value, type_)
    except (ValueError, TypeError, ArithmeticError, KeyError, pa.ArrowException):
        raise JobError(
            f"{where}: {value!r} cannot be read as {kind(type_)}, the type of that column. "
            f"Write a value such as {_EXAMPLES.get(kind(type_), '12')}."
        ) from None
    with suppress(pa.ArrowException):
        return scalar.cast(type_)
    return scalar


def exact_array(values: Sequence[Any], type_: pa.DataType, where: str) -> pa.Array:
    """Typed values in exactly the column's type."""
    scalars = [literal(value, type_, where) for value in values]
    for value, scalar in zip(values, scalars, strict=True):
        if scalar.type != working(type_):
            raise JobError(
                f"{where}: {value!r} does not fit the column's type, {type_}. Use a value that does."
            )
    return pa.array(scalars, working(type_))


_EXAMPLES = {
    "boolean": "true",
    "date": '"2026-12-24"',
    "timestamp": '"2026-12-24T18:00:00", with no zone',
    "zoned timestamp": '"2026-12-24T18:00:00Z"',
    "time": '"18:00:00"',
    "duration": '1.5 (seconds) or "250ms"',
}


def _parse(value: Any, type_: pa.DataType) -> pa.Scalar:
    if isinstance(value, bytes):
        return pa.scalar(value)
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    text = text.lower() if isinstance(value, bool) else text
    match kind(type_):
        case "text" | "null":
            return pa.scalar(text)
        case "bytes":
            return pa.scalar(text.encode())
        case "boolean":
            return pa.scalar({"true": True, "false": False, "1": True, "0": False}[text.lower()])
        case "float":
            return pa.scalar(float(text))
        case "decimal":
            return pa.scalar(Decimal(text))
        case "integer":
            number = Decimal(text)
            if number == number.to_integral_value() and -(2**63) <= number < 2**64:
                return pa.scalar(int(number), pa.int64() if number < 2**63 else pa.uint64())
            return pa.scalar(float(number))
        case "date":
            moment = datetime.fromisoformat(text)
            if moment.time() != time():
                raise ValueError("a day has no time")
            return pa.scalar(moment.date())
        case "time":
            return pa.scalar(time.fromisoformat(text))
        case "duration":
            return _duration(value, text)
    return _timestamp(text, type_)


def _duration(value: Any, text: str) -> pa.Scalar:
    if isinstance(value, timedelta):
        return pa.scalar(value)
    found = re.fullmatch(r"(.*?)\s*(ns|us|ms|s|min|h|d)?", text)
    assert found
    return pa.scalar(int(Decimal(found[1]) * _DURATION_UNITS[found[2] or "s"]), pa.duration("ns"))


def _timestamp(text: str, type_: pa.DataType) -> pa.Scalar:
    moment = datetime.fromisoformat(text)
    unit = "ns" if re.search(r"\.\d{7}", text) else "us"  # Python's own parser drops nanoseconds
    zone = "UTC" if moment.tzinfo else None
    scalar = pa.scalar(text if unit == "ns" else moment.isoformat()).cast(pa.timestamp(unit, zone))
    if zone and not type_.tz:
        raise ValueError("an instant cannot be compared with wall-clock times")
    if type_.tz and not zone:
        scalar = pc.assume_timezone(scalar, type_.tz, ambiguous="earliest", nonexistent="latest")
    return scalar.cast(pa.timestamp(unit, type_.tz))
