"""Values of keys and of x as people read them, and in the order that people expect."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Ints
from qband_dist.arrow_types import kind
from qband_dist.errors import printable
from qband_dist.tables import keys as key_tools
from qband_dist.tables.text import exact_texts
from qband_dist.wording import number

_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DIGITS = re.compile(r"([0-9]+)")


def texts(values: Any, *, exact: bool = False, null: str = "null") -> list[str]:
    """Values as text that is safe to print. `exact` keeps every digit, so that a key can be typed again."""
    if kind(values.type) == "float" and not exact:
        return [null if value is None else number(value) for value in values.to_pylist()]
    return [null if text is None else printable(text) or '""' for text in exact_texts(values)]


def natural_codes(key: pa.Array) -> Ints:
    """Each value's place among the distinct ones. Numbers sort as numbers, also in a text: "2x" before "10x"."""
    codes, count = key_tools.number([key], len(key))
    if kind(key.type) != "text":
        return codes
    order = list(map(_natural_order, key_tools.distinct([key], codes, count)[0].to_pylist()))
    places = np.empty(count, np.int64)
    places[sorted(range(count), key=order.__getitem__)] = np.arange(count)
    return places[codes]


def _natural_order(text: str | None) -> tuple[int, Any]:
    """Plain numbers, then other texts, then null."""
    if text is None:
        return 2, None
    if _NUMBER.fullmatch(text):
        return 0, float(text)
    parts = enumerate(_DIGITS.split(text.casefold()))
    return 1, [float(part) if place % 2 else part for place, part in parts]
