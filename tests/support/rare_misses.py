"""The miss probability of a band where it is too small to count. It shares no code with the package.

Each run draws a whole sequence, given that one interval misses, which is chosen in proportion to its chance of
missing. The probability is the sum of those chances times the mean of 1 / (the intervals that miss).
"""

import numpy as np
from numba import njit
from scipy.stats import binom


def rare_miss_probability(ends, gamma, kappa, runs, sizes=None):
    """For the design with these `ends`, 0 and then the rows up to each distinct x; and its standard error.

    The family is `multiscale`, unless `sizes` lists another.
    """
    rng, rows, distinct = np.random.default_rng(0), ends[-1], len(ends) - 1
    power = 0.5 if sizes is None else 0
    sizes = 1 + np.arange(distinct).cumsum() if sizes is None else np.array(sizes)
    pairs = [(ends[:-size], ends[size:]) for size in sizes[sizes <= distinct]]
    starts, stops = (np.concatenate(side) for side in zip(*pairs, strict=True))
    chances, lengths = np.array([[gamma], [1 - gamma]]), np.arange(rows + 1)
    fewest = binom.ppf(np.minimum(kappa * lengths**power, 0.5), lengths, chances).clip(0).astype(int)
    tails = binom.cdf(fewest - 1, lengths, chances)[:, stops - starts]

    sides, intervals = np.divmod(rng.choice(tails.size, runs, p=tails.ravel() / tails.sum()), len(starts))
    shares = rng.random(runs) * tails[sides, intervals]
    totals = binom.ppf(shares, (stops - starts)[intervals], chances[sides, 0])
    estimates = []
    for side, start, stop, total in zip(sides, starts[intervals], stops[intervals], totals, strict=True):
        draws = rng.random(rows) < gamma
        draws[start:stop] = (rng.permutation(stop - start) < total) ^ bool(side)
        estimates.append(tails.sum() / _misses(np.append(0, draws.cumsum()), starts, stops, fewest))
    return np.mean(estimates), np.std(estimates) / np.sqrt(runs)


@njit
def _misses(sums, starts, stops, fewest):
    count = 0
    for i in range(len(starts)):
        m, total = stops[i] - starts[i], sums[stops[i]] - sums[starts[i]]
        count += (total < fewest[0, m]) + (m - total < fewest[1, m])
    return count
