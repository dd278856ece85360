"""Plain arrays of rows as the two samples of a comparison."""

import numpy as np

from qband_dist.stats.comparison import CHANGES, Sample, compare, pool
from qband_dist.stats.groups import arrange


def pooled_from(x, y, current, *, unit=None, group=None):
    """Pool rows in any order. `current` flags those of the current set, and x may be None."""
    y, current = np.asarray(y, np.float64), np.asarray(current, np.bool_)
    group = np.zeros(len(y), np.int64) if group is None else np.asarray(group, np.int64)
    count = int(group.max(initial=0)) + 1
    samples = []
    for inside in (current, ~current):
        own_x = np.zeros(inside.sum()) if x is None else np.asarray(x)[inside]
        groups, order = arrange(group[inside], count, own_x, y[inside])
        start = np.repeat(groups.first_row[groups.first_point[:-1]], groups.rows)
        samples.append(
            Sample(
                groups,
                x=own_x[order][groups.first_row[:-1]],
                unit=None if unit is None else np.asarray(unit)[inside][order[start + groups.position]],
            )
        )
    return pool(*samples)


def compare_rows(x, y, current, *, unit=None, group=None, gamma=0.5, alpha=0.05, **settings):
    return compare(pooled_from(x, y, current, unit=unit, group=group), gamma=gamma, alpha=alpha, **settings)


def names(comparison):
    """Each group's change as its word."""
    return np.array(CHANGES)[comparison.change]
