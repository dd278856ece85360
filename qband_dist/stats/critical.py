"""Exact binomial critical values for every interval length at once."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincc

from qband_dist.arrays import Floats
from qband_dist.stats.jit import lean_kernel

# The largest valid κ is itself a value of a binomial cdf. Lowering every level by this share keeps
# rounding from tipping such a κ to the side of a narrower band.
EDGE = 1e-9

# The recurrence drifts by about 1e-16 a step, so it starts afresh from scipy's value this often.
_STRIDE = 1 << 15


class Critical(NamedTuple):
    """For m = 0, 1, ...: the least k with F(m, p; k) ≥ the level of m, and F(m, p; k − 1)."""

    count: NDArray[np.int32]  # type: ignore[assignment]
    tail: Floats


def critical(rows: int, p: float, kappa: float, weighted: bool) -> Critical:
    """The table for at least m = 0..rows. Short tables are shared: do not write to them."""
    if rows > _STRIDE:
        return build(rows, p, kappa, weighted)
    return _shared(capacity(rows), p, kappa, weighted)


def capacity(rows: int) -> int:
    """The power of two under which tables for this many rows are shared."""
    return max(64, 1 << (rows - 1).bit_length())


def build(rows: int, p: float, kappa: float, weighted: bool) -> Critical:
    """The table for m = 0..rows."""
    table = Critical(np.zeros(rows + 1, np.int32), np.zeros(rows + 1))
    k, below, mass = 0, 0.0, 1.0
    for first in range(0, rows, _STRIDE):
        if first:
            below = float(cdf(first, p, k - 1))
            mass = float(cdf(first, p, k)) - below
        last = min(first + _STRIDE, rows)
        k = _extend(first, last, k, below, mass, p, kappa, weighted, out=table)
    return table


_shared = lru_cache(maxsize=1024)(build)


def cdf(m: int | NDArray[np.integer], p: float, k: int | NDArray[np.integer]) -> Floats:
    """F(m, p; k)."""
    inside = betaincc(np.maximum(k + 1, 1), np.maximum(m - k, 1), p)
    return np.where(k < 0, 0.0, np.where(k >= m, 1.0, inside))


@lean_kernel
def _extend(
    first: int,
    last: int,
    k: int,
    below: float,
    mass: float,
    p: float,
    kappa: float,
    weighted: bool,
    out: Critical,
) -> int:
    """Fill in m = first + 1..last, from P(T < k) and P(T = k) at m = first."""
    count, tail = out
    q = 1 - p
    for m in range(first + 1, last + 1):
        share = mass * (q / (m - k))
        below -= k * share
        mass = m * share
        level = (min(kappa * np.sqrt(m), 0.5) if weighted else kappa) * (1 - EDGE)
        while k < m and below + mass < level:
            below += mass
            mass *= (m - k) * p / ((k + 1) * q)
            k += 1
        count[m] = min(k, count[m - 1] + 1)  # sleeping sizes rely on steps of at most 1
        tail[m] = max(below, 0.0)
    return k
