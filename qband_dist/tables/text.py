"""Values of keys and of x as Python objects, as text and as JSON, whatever they hold."""

import math
from decimal import Decimal
from typing import Any

import pyarrow as pa

from qband_dist.arrow_types import NANOSECONDS, kind, single_chunk


def python_values(values: Any) -> list[Any]:
    """As `to_pylist`, with text for what Python cannot hold, such as the date 'infinity' of some databases."""
    try:
        return list(values.to_pylist())
    except (OverflowError, ValueError):
        return [_python_value(value) for value in values]


def _python_value(value: pa.Scalar) -> Any:
    try:
        return value.as_py()
    except (OverflowError, ValueError):
        unit = getattr(value.type, "unit", "days")
        return f"{value.value} {unit}" + (" from 1970-01-01" if kind(value.type) != "duration" else "")


def exact_texts(values: Any) -> list[str | None]:
    """Each value with every digit, so that it can be typed again; None for null. Not yet safe to print."""
    values = single_chunk(values)
    if kind(values.type) == "duration":
        unit = Decimal(NANOSECONDS[values.type.unit]).scaleb(-9)
        counts = values.cast(pa.int64()).to_pylist()
        return [None if count is None else f"{(count * unit).normalize():f}s" for count in counts]
    return [None if value is None else _exact_text(value) for value in python_values(values)]


def _exact_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def json_values(values: Any) -> list[Any]:
    """As strict JSON can hold them: times, decimals and infinities are text."""
    return [json_value(value) for value in python_values(values)]


def json_value(value: Any) -> Any:
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
