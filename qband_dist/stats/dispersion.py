"""How much more the share of rows under the estimate varies between blocks than independence allows."""

import numpy as np
from scipy.special import chdtrc

from qband_dist.stats.groups import Groups
from qband_dist.stats.method import Flags, Floats, Ints

CLEARLY_HIGH = 1.5  # and too high to be chance:
SIGNIFICANCE = 1e-3
_STRATA = 8


def dispersion(groups: Groups, block: Ints, estimate: Floats) -> tuple[Floats, Flags]:
    """For each group, the ratio (NaN where it cannot be measured) and whether it is clearly too high.

    `block` labels the rows in the order of `groups.y`. The ratio is the variance of the count of such
    rows as the blocks show it, over its variance for independent rows: what survey statistics calls a
    design effect.
    """
    count = len(groups)
    group = np.repeat(np.arange(count), groups.rows)
    point = np.repeat(np.arange(len(estimate)), np.diff(groups.first_row))
    point = point[groups.position + groups.first_row[groups.first_point[group]]]
    under = groups.y <= estimate[point]

    # With ties in y the share is not γ and changes along x, so each run of the estimate has its own;
    # and long runs are cut, so that blocks which only differ in x do not look dependent.
    is_new = np.ones(len(estimate) + 1, np.bool_)
    is_new[1:-1] = estimate[1:] != estimate[:-1]
    owner = np.repeat(np.arange(count), groups.distinct)
    stratum = (
        _STRATA * (groups.first_row[:-1] - groups.first_row[groups.first_point[owner]]) // groups.rows[owner]
    )
    is_new[1:-1] |= stratum[1:] != stratum[:-1]
    is_new[groups.first_point] = True
    run = is_new.cumsum()[point]
    size = np.bincount(run)[run]
    share = np.bincount(run, under)[run] / size
    variance = share * (1 - share)

    labels = int(block.max(initial=0)) + 1
    cells, cell = np.unique(group * labels + block, return_inverse=True)
    owner, cell_variance = cells // labels, np.bincount(cell, variance)
    seen = np.bincount(owner, np.bincount(cell, under - share) ** 2, count)
    # Centring on a run's own share takes away what a block has of that run.
    _, part, rows_in_part = np.unique(run * labels + block, return_inverse=True, return_counts=True)
    expected = np.bincount(group, variance * (size - rows_in_part[part]) / np.maximum(size - 1, 1), count)
    total = np.bincount(owner, cell_variance, count)
    spread = np.bincount(owner, 2 * cell_variance**2, count) + np.bincount(
        group, variance * (1 - 6 * variance), count
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(expected > 1e-9, seen / expected, np.nan)
        freedom = np.clip(2 * total**2 / spread - 1, 1, None)  # Satterthwaite's
        return ratio, (ratio > CLEARLY_HIGH) & (chdtrc(freedom, ratio * freedom) < SIGNIFICANCE)
