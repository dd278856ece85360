"""The worst-case miss probability, by a plain simulation that shares no code with the package.

With a flat curve and continuous noise, each row falls under the curve with probability γ, and the band
misses if and only if some interval has too few rows under it or too few over it. No other monotone curve
or noise misses more often.
"""

import numpy as np
from numba import njit
from scipy.stats import binom

from ..page import Share
from .models import seeded

RUNS_AT_ONCE = 250


def triangular_sizes(largest):
    sizes = 1 + np.arange(largest).cumsum()
    return sizes[sizes <= largest]


def miss_probability(x, gamma, kappa, runs, weighted=True):
    """For the triangular sizes up to the number of distinct x; `weighted` makes that `multiscale`."""
    last_rows = np.flatnonzero(np.append(x[1:] != x[:-1], True))
    edges = np.append(0, last_rows + 1)
    under, over = (_fewest(len(x), p, kappa, weighted) for p in (gamma, 1 - gamma))
    rng, missed = seeded("worst case", len(x), len(edges), gamma), []
    for _ in range(runs // RUNS_AT_ONCE):
        totals = np.zeros((len(x) + 1, RUNS_AT_ONCE), np.int32)
        np.cumsum(rng.random((len(x), RUNS_AT_ONCE), np.float32) < gamma, axis=0, out=totals[1:])
        missed.append(_any_short(totals[edges], edges, triangular_sizes(len(last_rows)), under, over))
    return Share.of(np.concatenate(missed))


def _fewest(rows, p, kappa, weighted):
    """The critical value for intervals of 0 to `rows` rows."""
    lengths = np.arange(1, rows + 1)
    levels = np.minimum(kappa * lengths**0.5, 0.5) if weighted else kappa
    # A simulated κ is itself a binomial probability, which rounding must not leave just under its level.
    fewest = [0]
    for quantile in binom.ppf(levels * (1 - 1e-9), lengths, p):
        fewest.append(min(int(quantile), fewest[-1] + 1))
    return np.array(fewest)


@njit
def _any_short(totals, edges, sizes, under, over):
    margin = np.zeros(totals.shape[1], np.int32)
    for first in range(len(edges)):
        for size in sizes:
            if first + size >= len(edges):
                break
            rows = edges[first + size] - edges[first]
            least, most = np.int32(under[rows]), np.int32(rows - over[rows])
            for run in range(len(margin)):
                count = np.int32(totals[first + size, run] - totals[first, run])
                margin[run] = min(margin[run], np.int32(count - least), np.int32(most - count))
    return margin < 0
