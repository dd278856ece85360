"""Batches of groups for the tests of `qband_dist.stats`."""

import numpy as np

from qband_dist.stats.fit import fit
from qband_dist.stats.groups import arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method

KAPPAS = Kappas()


def one_group(x, y, block=None):
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    return arrange(np.zeros(len(x), np.int64), 1, x, y, None if block is None else np.asarray(block))[0]


def fitted(groups, gamma, **settings):
    """The bands of a batch: of independent blocks if it has blocks, unless the settings say otherwise."""
    settings.setdefault("independent", "rows" if groups.block is None else "blocks")
    return fit(groups, None, gamma, Method(**settings), KAPPAS)


def in_order_of_y(groups, order, values):
    """Values of the rows as they were given to `arrange`, in the order of `groups.y`."""
    starts = np.repeat(groups.first_row[groups.first_point[:-1]], groups.rows)
    return np.asarray(values)[order[starts + groups.position]]
