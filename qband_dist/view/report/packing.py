"""The page's data as compressed JSON, and numbers in few digits that are still true."""

import gzip
import json
from base64 import b64encode
from typing import Any, Literal

import numpy as np

from qband_dist.arrays import Floats

_LEAST_DIGITS, _MOST_DIGITS = 4, 15
_EXACT_POWERS = 22  # of ten, in a float


def pack(content: Any) -> str:
    """JSON, gzipped, in base64: no user's text can end the element that holds it."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def digits_for(values: Floats) -> int:
    """Significant digits that resolve these values in a picture, also if they lie close together."""
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() == finite.max():
        return _MOST_DIGITS if len(finite) > 1 else _LEAST_DIGITS
    with np.errstate(over="ignore", divide="ignore"):
        hidden = np.log10(np.abs(finite).max() / (finite.max() - finite.min()))
    return int(np.clip(_LEAST_DIGITS + np.floor(hidden), _LEAST_DIGITS, _MOST_DIGITS))


def rounded(values: Floats, digits: int, towards: Literal["down", "up", "nearest"] = "nearest") -> Floats:
    """To significant digits, but never before the point. Bounds are rounded outwards, so that they still hold."""
    with np.errstate(all="ignore"):
        places = np.maximum(digits - 1 - np.floor(np.log10(np.abs(values))), 0)
        scale = 10 ** np.minimum(places, _EXACT_POWERS)
        steps = np.round(values * scale)
        if towards == "down":
            steps -= steps / scale > values
        elif towards == "up":
            steps += steps / scale < values
        return np.where((places <= _EXACT_POWERS) & (np.abs(steps) < 2**52), steps / scale, values)


def json_numbers(values: Floats) -> list[float | str]:
    """What JSON lacks is the text that JavaScript's `Number` reads."""
    if np.isfinite(values).all():
        return list(values.tolist())
    return [value if abs(value) < np.inf else json.dumps(value) for value in values.tolist()]


def json_bounds(
    lower: Floats, upper: Floats, estimate: Floats, fewer_digits: int = 0
) -> list[list[float | str]]:
    """The three in as many digits as a picture of them needs, with the bounds rounded outwards."""
    digits = digits_for(np.concatenate([lower, upper, estimate])) - fewer_digits
    values = rounded(lower, digits, "down"), rounded(upper, digits, "up"), rounded(estimate, digits)
    return list(map(json_numbers, values))
