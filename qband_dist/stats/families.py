"""Families of intervals: how many distinct x values their intervals span."""

from functools import lru_cache
from math import isqrt

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.stats.method import Family


def halved(family: Family) -> bool:
    """Whether sizes stop at half of the distinct x values, as in the paper's sparse families."""
    return family in ("triangular", "fibonacci", "dyadic")


def sizes(family: Family, distinct: int) -> Ints:
    """The ascending sizes of a family on `distinct` values of x. Do not write to them."""
    return np.arange(1, distinct + 1, dtype=np.int64) if family == "all" else _sparse_sizes(family, distinct)


@lru_cache(maxsize=2048)
def _sparse_sizes(family: Family, distinct: int) -> Ints:
    largest = (distinct + 1) // 2 if halved(family) else distinct
    candidates = _sequence(family, largest.bit_length())
    return candidates[: candidates.searchsorted(largest, side="right")]


def interval_counts(family: Family, distinct: Ints) -> Ints:
    """How many intervals a family has on each of these numbers of distinct x."""
    spans, used = _sizes_in_use(family, distinct)
    return used * (distinct + 1) - spans.cumsum()[used]


def largest_sizes(family: Family, distinct: Ints) -> Ints:
    """0 where the family has no size."""
    spans, used = _sizes_in_use(family, distinct)
    return spans[used]


def _sizes_in_use(family: Family, distinct: Ints) -> tuple[Ints, Ints]:
    """0 and then the sizes; and for each number of distinct x, how many of them it uses."""
    spans = sizes(family, int(distinct.max(initial=0)))
    used = spans.searchsorted((distinct + 1) // 2 if halved(family) else distinct, side="right")
    return np.concatenate([[0], spans]), used


@lru_cache(maxsize=256)
def _sequence(family: Family, bits: int) -> Ints:
    """At least the sizes below 2**bits."""
    if not isinstance(family, str):
        return np.unique(np.array(family, dtype=np.int64))
    if family == "dyadic":
        return 2 ** np.arange(bits + 1, dtype=np.int64)
    if family == "fibonacci":
        numbers = [1, 2]
        while numbers[-1] < 2**bits:
            numbers.append(numbers[-2] + numbers[-1])
        return np.array(numbers, dtype=np.int64)
    return 1 + np.arange(isqrt(2 ** (bits + 1)) + 2, dtype=np.int64).cumsum()
