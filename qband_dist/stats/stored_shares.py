"""What can be said of a share of rows from its totals alone, as an earlier run has stored them."""

import numpy as np
from scipy.special import ndtri

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.binomial import divergence
from qband_dist.stats.method import CHANCE


def differ(
    first: Floats, first_rows: Ints, second: Floats, second_rows: Ints, level: float = CHANCE
) -> Flags:
    """Whether two shares differ beyond chance, by their likelihood ratio. `level` is for each direction.

    It takes rows to be independent, so it is a reason for doubt and no proof.
    """
    pooled = (first * first_rows + second * second_rows) / np.maximum(first_rows + second_rows, 1)
    with np.errstate(invalid="ignore"):  # one of the two may have no rows
        evidence = first_rows * divergence(first, pooled) + second_rows * divergence(second, pooled)
    return np.asarray(2 * evidence > ndtri(level) ** 2)


def upper_bound(observed: Floats, worth: Floats, level: float) -> Floats:
    """Hoeffding's bound on a true share, which fails with a chance of at most `level`.

    It is for counts whose blocks are no longer known. `worth` is the rows over those of the largest block.
    """
    low, high = observed, np.ones(len(observed))
    for _ in range(40):
        middle = (low + high) / 2
        refuted = worth * divergence(observed, middle) >= -np.log(level)
        low, high = np.where(refuted, low, middle), np.where(refuted, middle, high)
    return high
