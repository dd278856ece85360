"""Binomial tails, and binomial and hypergeometric draws, one at a time, for use inside kernels.

A draw takes the state of a SplitMix64 generator and returns the next state with its value.
"""

from math import lgamma, log, log1p, pi, sqrt

import numpy as np
from scipy.special import rel_entr

from qband_dist.arrays import Floats
from qband_dist.stats.hashing import STRIDE, mix
from qband_dist.stats.jit import kernel

State = np.uint64

# No probability here is off by this share of itself. The rounding of log m! is the largest error.
ERROR = 1e-4

_LOG_FACTORIALS = np.array([lgamma(n + 1) for n in range(1024)])
_ROW_BY_ROW = 16  # up to this many rows, drawing each is quicker than drawing their count


def divergence(share: Floats | float, p: Floats | float) -> Floats:
    """KL(share, p): Kullback and Leibler's divergence between two Bernoulli distributions."""
    return np.asarray(rel_entr(share, p) + rel_entr(1 - share, 1 - p))


@kernel
def uniform(state: State) -> tuple[State, float]:
    """A draw from the open interval (0, 1)."""
    state += STRIDE
    return state, (int(np.int64(mix(state) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def lower_tail(m: int, p: float, k: int) -> tuple[float, float]:
    """P(T ≤ k) and P(T = k) for T ~ Bin(m, p) and k < mp, by the incomplete beta's continued fraction."""
    mass = np.exp(log_choose(m, k) + k * log(p) + (m - k) * log1p(-p))
    a, b, x = float(m - k), k + 1.0, 1 - p
    top_before, bottom_before, top, bottom = 1.0, 1.0, 1.0, 1 - (a + b) * x / (a + 1)
    for j in range(1, k + 2):
        even = j * (b - j) * x / ((a + 2 * j - 1) * (a + 2 * j))
        odd = -(a + j) * (a + b + j) * x / ((a + 2 * j) * (a + 2 * j + 1))
        last_top, last_bottom = top, bottom
        top_before, bottom_before = top + even * top_before, bottom + even * bottom_before
        top, bottom = top_before + odd * top, bottom_before + odd * bottom
        if abs(top * last_bottom - last_top * bottom) <= 1e-8 * abs(top * last_bottom):
            break
        if abs(bottom) < 1e-100:  # only their ratios matter
            top_before, bottom_before = top_before * 1e100, bottom_before * 1e100
            top, bottom = top * 1e100, bottom * 1e100
    return mass * p * top / bottom, mass


@kernel
def lower_quantile(m: int, p: float, share: float) -> tuple[int, float]:
    """The least k with P(T ≤ k) ≥ share, for a share under ½; and that probability."""
    root = sqrt(-2 * log(share))
    z = root - (2.30753 + 0.27061 * root) / (1 + 0.99229 * root + 0.04481 * root * root)
    guess = m * p - z * sqrt(m * p * (1 - p)) + (z * z - 1) * (1 - 2 * p) / 6
    k = int(max(min(guess, m * p - 1), 0.0))
    while True:
        tail, mass = lower_tail(m, p, k)
        if mass < 1e-300:
            k += 1
        elif k and tail - mass >= share:  # stepping down by subtraction would lose the digits
            k = max(k - max(int(log(tail / share) / log(tail / (tail - mass))), 1), 0)
        else:
            break
    while tail < share:
        mass *= (m - k) * p / ((k + 1) * (1 - p))
        k, tail = k + 1, tail + mass
    return k, tail


@kernel
def draw_count(state: State, rows: int, p: float, urn: int, marked: int) -> tuple[State, int]:
    """How many of so many rows are marked.

    They come without replacement from an urn of rows of which `marked` are. With an urn of 0 rows, each
    is marked with probability p instead.
    """
    if rows <= _ROW_BY_ROW:
        count = 0
        for row in range(rows):
            state, u = uniform(state)
            count += u * (urn - row) < marked - count if urn else u < p
        return state, count
    state, u = uniform(state)
    return state, count_for(u, rows, p, urn, marked)


@kernel
def count_for(u: float, rows: int, p: float, urn: int, marked: int) -> int:
    """A count as `draw_count` describes it, for a uniform `u`: by inversion, from the mode outwards."""
    if urn:
        mode = (rows + 1) * (marked + 1) // (urn + 2)
        log_mass = log_choose(marked, mode) + log_choose(urn - marked, rows - mode) - log_choose(urn, rows)
        # P(k + 1) / P(k) = (rows − k) (for_more − k shrink) / ((k + 1) (for_fewer + k shrink))
        for_more, for_fewer, shrink = float(marked), urn - marked - rows + 1.0, 1.0
    else:
        mode = min(int((rows + 1) * p), rows)
        log_mass = log_choose(rows, mode) + mode * log(p) + (rows - mode) * log1p(-p)
        for_more, for_fewer, shrink = p, 1 - p, 0.0
    low, high = mode, mode
    at_low = at_high = np.exp(log_mass)
    u -= at_low
    while u > 0 and at_low + at_high > 1e-20:
        if at_high > 0:
            at_high *= (rows - high) * (for_more - high * shrink) / ((high + 1) * (for_fewer + high * shrink))
            high, u = high + 1, u - at_high
            if u <= 0:
                return high
        if at_low > 0:
            low -= 1
            at_low *= (low + 1) * (for_fewer + low * shrink) / ((rows - low) * (for_more - low * shrink))
            u -= at_low
            if u <= 0:
                return low
    return mode


@kernel
def log_choose(n: int, k: int) -> float:
    """The logarithm of the number of ways to choose k of n."""
    return _log_factorial(n) - _log_factorial(k) - _log_factorial(n - k)


@kernel
def _log_factorial(n: int) -> float:
    if n < len(_LOG_FACTORIALS):
        return float(_LOG_FACTORIALS[n])
    return (n + 0.5) * log(n) - n + 0.5 * log(2 * pi) + 1 / (12 * n)  # Stirling's series
