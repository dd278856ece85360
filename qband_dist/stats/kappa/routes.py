"""Which simulation gives a design its κ under `auto`. It is chosen before any draw is seen."""

from functools import lru_cache

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.stats.critical import cdf
from qband_dist.stats.families import interval_counts
from qband_dist.stats.kappa.grid import RISK
from qband_dist.stats.method import Family

NOWHERE, OWN_INTERVALS, TIE_FREE_LADDER, ALL_RUNS_LADDER, SAMPLED = range(5)

# Small groups get more walks: they cost less, and their width depends more on κ.
_SHORT_ROWS, _SHORT_WALKS = 1 << 12, 8192
LONG_ROWS, _LONG_WALKS = 1 << 15, 2048

# A κ from fewer of the walks' misses uses under half of α, and a sampled one uses more.
_FEWEST_MISSES = 16
_MOST_DISTINCT = 1024  # of a design that reads its own intervals; with more, sampling is as quick

# Bands that divide an α of 0.05 sample this many misses between them, or `_FEWEST_SAMPLED` each if that is more.
# The smaller α is, the less width a loose κ costs.
_MISSES_OF_A_JOB, _FEWEST_SAMPLED = 40_000, 6
_ROWS_A_MISS = 2048  # a long band earns more misses with its rows


@lru_cache(maxsize=64)
def tolerance_rank(walks: int, alpha: float) -> int:
    """The largest k with P(Bin(walks, α) < k) ≤ RISK; 0 where α is too small for so few walks to serve."""
    rank = int(np.sum(cdf(walks, alpha, np.arange(walks)) <= RISK))
    return rank if rank >= _FEWEST_MISSES else 0


def walk_routes(rows: Ints, distinct: Ints, family: Family) -> tuple[Ints, Ints]:
    """For each design, how it would use plain walks if α allows, and how many."""
    intervals = interval_counts(family, distinct)
    # The more ties a design has, the more the ladder of all runs overstates it, and the more its own is worth.
    own = intervals <= np.maximum(4096, np.where(distinct <= 0.7 * rows, 100, 30) * rows)
    route = np.select(
        [(rows == 0) | (rows > LONG_ROWS), rows == distinct, ~own, distinct <= _MOST_DISTINCT],
        [NOWHERE, TIE_FREE_LADDER, ALL_RUNS_LADDER, OWN_INTERVALS],
        NOWHERE,
    )
    # Reading costs intervals × walks for each group, and the ladder of all runs is the dearest.
    affordable = np.select([intervals <= 512, intervals <= 1024, intervals <= 4096], [8192, 4096, 2048], 1024)
    walks = np.select([route == OWN_INTERVALS, route == ALL_RUNS_LADDER], [affordable, 2048], _SHORT_WALKS)
    return route, np.minimum(walks, np.where(rows <= _SHORT_ROWS, _SHORT_WALKS, _LONG_WALKS))


def routes(rows: Ints, distinct: Ints, family: Family, p: float, alpha: float) -> tuple[Ints, Ints]:
    """For each design, its route and its effort: the number of walks, or of misses to sample."""
    route, walks = walk_routes(rows, distinct, family)
    for count in np.unique(walks).tolist():
        if not tolerance_rank(count, alpha):
            route[walks == count] = NOWHERE
    intervals, long = interval_counts(family, distinct), rows > LONG_ROWS
    # A miss costs more the more intervals there are, and far out in a tail.
    many = 256 if p >= 0.005 else 96
    misses = np.select(
        [long & (intervals <= 512), long & (intervals <= 16384), long],
        [1000, 400, many * (1 + (rows == distinct))],
        56,
    )
    # Tie-free designs share their samples. Each tied one draws its own, so their effort is bounded.
    tied, earned = rows > distinct, np.maximum(_MISSES_OF_A_JOB * alpha / 0.05, rows / _ROWS_A_MISS)
    misses = np.where(tied, np.minimum(misses, earned.clip(min=_FEWEST_SAMPLED).astype(np.int64)), misses)
    # So few intervals that Bonferroni's κ is the larger; or numbers so small that the sampler would lose digits.
    pointless = (intervals <= np.where(long, 1, 32)) | (p < 1e-9) | (alpha < 1e-100)
    sampled = (route == NOWHERE) & ~pointless
    return np.where(sampled, SAMPLED, route), np.where(sampled, misses, walks)
