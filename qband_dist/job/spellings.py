"""The many ways in which people write a value, each brought to one."""

import os
import re
from datetime import date, timedelta
from typing import Any

import numpy as np

from qband_dist.period import HOUR, duration

OPERATORS = ("==", "=", "!=", "<", "<=", ">", ">=", "in", "not in", "is", "is not")


def as_python(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, range | set):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _as_operand(value: Any) -> Any:
    """A filter's value or values. NumPy's own `tolist` turns nanoseconds into bare integers."""
    if isinstance(value, list | tuple | set) or (isinstance(value, np.ndarray) and value.ndim):
        return [_as_operand(item) for item in value]
    if isinstance(value, np.datetime64 | np.timedelta64) and isinstance(value.tolist(), int):
        nanoseconds = value.astype(f"{value.dtype.kind}8[ns]")
        return str(nanoseconds) if isinstance(value, np.datetime64) else f"{nanoseconds.tolist()}ns"
    return as_python(value)


def as_list(value: Any) -> Any:
    value = as_python(value)
    return [as_python(item) for item in value] if isinstance(value, list | tuple) else [value]


def as_gamma(value: Any) -> float:
    found = re.fullmatch(r"[pP](\d+(?:\.\d+)?)|(\d+(?:\.\d+)?) ?%", value) if isinstance(value, str) else None
    if found:
        text = found[1] or found[2]
        value = float(f"0.{text}") if re.fullmatch(r"99\d+", found[1] or "") else round(float(text) / 100, 12)
    try:
        level = 0.5 if value == "median" else float(value)
    except (TypeError, ValueError):
        raise ValueError(f'{value!r} is no quantile level. Write one as 0.95 or "p95".') from None
    if 1 < level < 100:
        raise ValueError(f'{value!r} is not between 0 and 1. Did you mean {level / 100:g}, or "p{level:g}"?')
    if not 1e-9 <= level <= 1 - 1e-9:
        raise ValueError(f"{value!r} is not strictly between 0 and 1. Write a level such as 0.95.")
    return level


def as_duration(value: Any) -> str:
    if isinstance(value, timedelta):
        value = f"{value / HOUR:g}h"
    duration(text := str(value).strip())
    return text


def as_folder_text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | date) else value


def as_filters(given: Any) -> Any:
    for _ in range(2):  # a lone term, or one list of terms
        if isinstance(given, list | tuple) and given and _depth(given) < 3:
            given = [given]
    if not isinstance(given, list | tuple) or not all(isinstance(terms, list | tuple) for terms in given):
        raise ValueError('must be a list such as [["day", ">=", "2026-01-01"]].')
    return [[_as_term(term) for term in terms] for terms in given]


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


def _as_term(term: Any) -> tuple[str, str, Any]:
    if not isinstance(term, list | tuple) or len(term) != 3 or not isinstance(term[1], str):
        raise ValueError(f'{term!r} is not [column, operator, value], such as ["day", ">=", "2026-01-01"].')
    column, operator, value = term[0], term[1].lower(), _as_operand(term[2])
    if operator not in OPERATORS:
        raise ValueError(f"{operator!r} is no operator. Choose from: {', '.join(OPERATORS)}.")
    if operator in ("is", "is not"):
        if str(value).lower() not in ("none", "null", "nan"):
            raise ValueError(f'{operator!r} only takes "null". Use == or != for a value.')
        return column, operator, None
    if operator in ("in", "not in"):
        return column, operator, as_list(value)
    if isinstance(value, list | tuple | dict) or value is None:
        raise ValueError(f'{operator!r} takes one value. Use "in" for a list, and "is" for "null".')
    return column, "==" if operator == "=" else operator, value
