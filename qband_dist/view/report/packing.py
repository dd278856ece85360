"""The page's data as compressed JSON, and numbers in few digits that are still true."""

import gzip
import json
import math
from base64 import b64encode
from typing import Any

import numpy as np

from qband_dist.arrays import Floats, Ints

_LEAST_DIGITS, _MOST_DIGITS = 4, 15
_EXACT_POWERS = 22  # of ten, in a float
_OUTWARDS = np.array([[-1], [1], [0]])  # for lower bounds, upper bounds and estimates
_INFINITIES = {math.inf: "Infinity", -math.inf: "-Infinity"}


def pack(content: Any) -> str:
    """JSON, gzipped, in base64: no user's text can end the element that holds it."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def digits_for(values: Floats) -> int:
    """Significant digits that resolve these values in a picture, also if they lie close together."""
    finite = values[np.isfinite(values)]
    if len(finite) < 2:
        return _LEAST_DIGITS
    low, high = float(finite.min()), float(finite.max())
    if low == high:
        return _MOST_DIGITS
    hidden = math.log10(max(max(-low, high) / (high - low), 1))
    return min(_LEAST_DIGITS + int(hidden), _MOST_DIGITS)


def rounded(values: Floats, digits: int, towards: Ints | int = 0) -> Floats:
    """To significant digits, but never before the point. `towards` is −1 for down, 1 for up and 0 for the nearest."""
    with np.errstate(all="ignore"):
        places = np.maximum(digits - 1 - np.floor(np.log10(np.abs(values))), 0)
        scale = 10 ** np.minimum(places, _EXACT_POWERS)
        steps = np.rint(values * scale)
        steps += towards * (towards * (values - steps / scale) > 0)
        return np.where((places <= _EXACT_POWERS) & (np.abs(steps) < 2**52), steps / scale, values)


def json_numbers(values: Floats) -> list[float | str]:
    """What JSON lacks is the text that JavaScript's `Number` reads."""
    return [value if math.isfinite(value) else _INFINITIES.get(value, "NaN") for value in values.tolist()]


def json_bounds(
    lower: Floats, upper: Floats, estimate: Floats, fewer_digits: int = 0
) -> list[list[float | str]]:
    """The three in as many digits as a picture of them needs, with the bounds rounded outwards, so that they hold."""
    values = np.array([lower, upper, estimate])
    return list(map(json_numbers, rounded(values, digits_for(values) - fewer_digits, towards=_OUTWARDS)))
