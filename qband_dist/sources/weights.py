"""Checking each row's count and sample rate, while its file can still be named."""

from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Floats
from qband_dist.errors import InputError
from qband_dist.rows import as_float

_LARGEST_COUNT = 2 * 10**9  # about the rows that any segment may have


def whole_counts(values: Any, *, name: str, url: str) -> pa.Array:
    """The column `name` of the file at `url` as int64."""
    counts, what = _numbers(values), f"input.count = {name!r}"
    is_whole = (counts >= 0) & (counts == np.floor(counts))
    _require(
        is_whole,
        counts,
        what,
        url,
        "A count is a whole number from 0. Filter such rows out, or derive a count.",
    )
    _require(
        counts <= _LARGEST_COUNT,
        counts,
        what,
        url,
        f"A count may be {_LARGEST_COUNT:,} at most. Is that the right column?",
    )
    return pa.array(counts.astype(np.int64))


def rates(values: Any, *, setting: str, name: str, url: str) -> pa.Array:
    """The column `name` of the file at `url` as float64."""
    found = _numbers(values)
    cure = f"A rate is the n of 1 in n, and so at least 1. Derive one, such as 1 / {name} or COALESCE({name}, 1)."
    _require((found >= 1) & (found < np.inf), found, f"{setting} = {name!r}", url, cure)
    return pa.array(found)


def require_within(own: Any, largest: Any, *, name: str, url: str) -> None:
    """`own` are rates, and `largest` is one for each, or one for all."""
    found = np.asarray(own)
    cure = "That is over input.max_sample_rate. Declare the largest rate that the sampler may use."
    _require(found <= np.asarray(largest), found, f"input.sample_rate = {name!r}", url, cure)


def _numbers(values: Any) -> Floats:
    """NaN for null."""
    return np.asarray(as_float(values).fill_null(float("nan")))


def _require(is_sound: Flags, values: Floats, what: str, url: str, cure: str) -> None:
    if not is_sound.all():
        value = values[is_sound.argmin()]
        raise InputError(
            f"{what} is {'missing' if np.isnan(value) else f'{value:.15g}'} in a row of {url}. {cure}"
        )
