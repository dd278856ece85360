"""A bound on the chance that any long run of rows misses, which costs the same at any number of rows.

For some q < p, let each row add the log of its likelihood ratio, q against p, and let W be the largest sum over
the runs that end at the present row, or 0. A row raises the mean of exp(W) − W − 1 by at most KL(p, q). So the
chance that some run among n rows has a sum of h or more is at most n KL(p, q) / (exp(h) − h − 1).

A run of m rows whose total T has a tail under Φ(−z) has m KL(T/m, p) > z²/2 (Zubkov and Serov, 2013). That
function is convex in (m, T), so over a stretch of m the least sum that a miss can have is at one of its ends.
The lengths are cut into ranges, each range gets its own q, and their bounds are added.
"""

from math import ceil, log, log1p

import numpy as np
from scipy.special import ndtri

from qband_dist.arrays import Floats
from qband_dist.stats.binomial import divergence

_RANGE_RATIO = 2.0  # of the most rows in a range to the fewest
_PIECES = 8  # of a range; each is taken at the level of its longest run


def long_run_bound(rows: int, shortest: int, p: float, kappa: float, weighted: bool) -> float:
    """At least the chance that, among `rows` rows, some run of `shortest` or more misses on either side."""
    ranges = max(ceil(log(rows / shortest, _RANGE_RATIO)), 1)
    edges = np.geomspace(shortest, rows, ranges * _PIECES + 1)
    lengths = np.array([edges[:-1], edges[1:]]).reshape(2, ranges, _PIECES)
    levels = kappa * lengths[1] ** (0.5 * weighted)
    if levels.max() >= 0.25:
        return 1.0
    return sum(_one_side(rows, lengths, ndtri(levels) ** 2 / 2, chance) for chance in (p, 1 - p))


def _one_side(rows: int, lengths: Floats, needed: Floats, p: float) -> float:
    """The bound for totals that are too low.

    `lengths` has the fewest and the most rows of each range's pieces, where a miss has m KL(T/m, p) over `needed`.
    """
    fewest = needed / -log1p(-p)  # fewer rows cannot miss even with a total of 0
    possible, lengths = fewest <= lengths[1], np.maximum(lengths, fewest)
    shares = _highest_share(needed / lengths, p)
    q = shares.mean(axis=(0, 2))
    sums = lengths * (divergence(shares, p) - divergence(shares, q[:, None]))
    least_sum = np.where(possible, sums, np.inf).min(axis=(0, 2)).clip(1e-6, 700)
    chances = rows * divergence(p, q) / (np.expm1(least_sum) - least_sum)
    return float(np.sum(np.where(least_sum > 1e-6, chances, 1.0)))


def _highest_share(wanted: Floats, p: float) -> Floats:
    """The share under p with the wanted divergence from p, rounded up."""
    low, high = np.zeros_like(wanted), np.full_like(wanted, p)
    for _ in range(36):
        middle = (low + high) / 2
        too_far = divergence(middle, p) >= wanted
        low, high = np.where(too_far, middle, low), np.where(too_far, high, middle)
    return high
