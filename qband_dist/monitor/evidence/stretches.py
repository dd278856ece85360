"""The longest unbroken stretch of x on which something holds, in each of many bands."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags
from qband_dist.stats.many_steps import ManySteps
from qband_dist.tables.axis import distance


class Stretches(NamedTuple):
    """For each band. The ends mean nothing where none was found."""

    found: Flags
    x_from: NDArray[Any]
    x_to: NDArray[Any]


def longest(cuts: ManySteps, holds: Flags, joined: Flags | bool = True) -> Stretches:
    """Of equally long stretches, the first. `holds` is for each cut, and `joined` for each pair of neighbours."""
    goes_on = np.append(joined & holds[:-1] & holds[1:], False)
    goes_on[cuts.first_point[1:] - 1] = False
    starts, stops = np.flatnonzero(holds & ~np.roll(goes_on, 1)), np.flatnonzero(holds & ~goes_on)
    band = cuts.first_point.searchsorted(starts, side="right") - 1
    with np.errstate(invalid="ignore"):
        by_length = np.argsort(-np.nan_to_num(distance(cuts.x[stops], cuts.x[starts])), kind="stable")
    bands, first_of_band = np.unique(band[by_length], return_index=True)
    best, stretches = by_length[first_of_band], Stretches(np.zeros(cuts.n_bands, np.bool_), *cuts.ends)
    stretches.found[bands] = True
    stretches.x_from[bands], stretches.x_to[bands] = cuts.x[starts[best]], cuts.x[stops[best]]
    return stretches
