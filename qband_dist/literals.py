"""Values that people type, read as a column's type."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import NANOSECONDS, kind, plain, working
from qband_dist.errors import JobError

_DURATION_UNITS = NANOSECONDS | {"min": 60 * 10**9, "h": 3600 * 10**9, "d": 86400 * 10**9}
_LARGEST_EXPONENT = 100  # no decimal has more digits on either side of its point


def literal(value: Any, type_: pa.DataType, where: str) -> pa.Scalar:
    """A typed value as the column's type, or as a wider one of its kind if only that holds it."""
    # Only files that Arrow wrote tell a UUID from other 16 bytes.
    is_uuid = plain(type_) == pa.binary(16) and isinstance(value, str) and len(value.encode()) != 16
    type_ = working(type_)
    with _reading(value, type_, where):
        if kind(type_) == "bytes" and (is_uuid or isinstance(value, UUID)):
            value = UUID(str(value)).bytes
        scalar = pa.scalar(None, type_) if value is None else _parse(value, type_)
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


def in_units(value: Any, type_: pa.DataType, where: str) -> Fraction:
    """A typed value as an exact number of the smallest units of an integer, decimal, date, time or duration."""
    with _reading(value, type_, where):
        text = _text(value)
        if kind(type_) in ("integer", "decimal"):
            return _fraction(text) * Fraction(10) ** getattr(type_, "scale", 0)
        if kind(type_) == "date":
            return Fraction(_parse(value, type_).cast(type_).value)
        if kind(type_) == "duration":
            return _nanoseconds(value) / NANOSECONDS[type_.unit]
        # Python's own parsers drop what follows the microseconds.
        digits = re.search(r"[.,]\d{6}(\d+)", text)
        rest = Fraction(f"0.{digits[1]}") if digits else 0
        microseconds = _parse(re.sub(r"([.,]\d{6})\d+", r"\1", text), type_).value
        return Fraction(microseconds + rest) * 1000 / NANOSECONDS[type_.unit]


@contextmanager
def _reading(value: Any, type_: pa.DataType, where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, ArithmeticError, KeyError, pa.ArrowException):
        raise JobError(
            f"{where}: {value!r} cannot be read as {kind(type_)}, the type of that column. "
            f"Write a value such as {_EXAMPLES.get(kind(type_), '12')}."
        ) from None


_EXAMPLES = {
    "bytes": '"abc", or a UUID for 16 bytes',
    "boolean": "true",
    "date": '"2026-12-24"',
    "timestamp": '"2026-12-24T18:00:00", with no zone',
    "zoned timestamp": '"2026-12-24T18:00:00Z"',
    "time": '"18:00:00"',
    "duration": '1.5 (seconds) or "250ms"',
}


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.isoformat() if isinstance(value, date | time) else str(value)


def _fraction(text: str) -> Fraction:
    """A number; for one beyond what any column holds, a stand-in that compares alike and is quick to build."""
    number = Decimal(text)
    sign = -1 if number < 0 else 1
    if number.is_infinite() or (number and number.adjusted() > _LARGEST_EXPONENT):
        return Fraction(sign * 10**_LARGEST_EXPONENT)
    if number and number.adjusted() < -_LARGEST_EXPONENT:
        return Fraction(sign, 10**_LARGEST_EXPONENT)
    return Fraction(number)


def _parse(value: Any, type_: pa.DataType) -> pa.Scalar:
    if isinstance(value, bytes) and kind(type_) in ("text", "bytes", "null"):
        return pa.scalar(value)
    text = _text(value)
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
            if isinstance(value, timedelta):
                return pa.scalar(value)
            return pa.scalar(int(_nanoseconds(value)), pa.duration("ns"))
    return _timestamp(text, type_)


def _nanoseconds(duration: Any) -> Fraction:
    if isinstance(duration, timedelta):
        seconds = duration.days * 86400 + duration.seconds
        return Fraction(seconds * 10**9 + duration.microseconds * 1000 + getattr(duration, "nanoseconds", 0))
    found = re.fullmatch(r"(.*?)\s*(ns|us|ms|s|min|h|d)?", str(duration), re.DOTALL)
    assert found
    return _fraction(found[1]) * _DURATION_UNITS[found[2] or "s"]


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
