"""The rows that lie beyond a check's limit, from which a breach is proven."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.groups import Groups
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U
from qband_dist.stats.order import order_within


class Excess(NamedTuple):
    """For each group: how far beyond the limit its curve is proven to lie, somewhere in an interval of x."""

    distance: Floats  # above 0, or −inf where nothing is proven
    first: Ints  # the interval's first point, as an index into the batch's points; −1 where nothing is proven
    last: Ints  # its last point, likewise

    @classmethod
    def unproven(cls, groups: int) -> "Excess":
        return cls(np.full(groups, -np.inf), np.full(groups, -1, np.int64), np.full(groups, -1, np.int64))


class Beyond(NamedTuple):
    """The rows in a check's range that are beyond its limit, by group and then by ascending distance."""

    first_row: Ints  # for each group, and one more: where its rows start in the next two arrays
    distance: Floats
    place: Counts  # the row's place in its group when sorted by x


def rows_beyond(
    groups: Groups, place: Counts, residual: Floats, first: Ints, stop: Ints, upper: bool
) -> Beyond:
    """Pick and sort those rows. `place` is for each row, and the rest is as in `Calibrated.excess`."""
    covers = first < stop
    if (covers & ((first < groups.first_point[:-1]) | (stop > groups.first_point[1:]))).any():
        raise ValueError("A range of points reaches outside its group.")
    if len(residual) != len(groups.y):
        raise ValueError("There must be one residual for each row.")
    starts = groups.first_row[groups.first_point]
    left = groups.first_row[np.where(covers, first, 0)] - starts[:-1]
    right = groups.first_row[np.where(covers, stop, 0)] - starts[:-1]
    residual = np.require(residual, np.float64, ["C", "W"])  # any other kind would compile the kernel again
    first_row, distance, place = _pick(starts, place, residual, left, right, -1.0 if upper else 1.0)
    order, _ = order_within(np.repeat(np.arange(len(groups)), np.diff(first_row)), len(groups), distance)
    return Beyond(first_row=first_row, distance=distance[order], place=place[order])


@kernel
def _pick(
    starts: Ints, place: Counts, residual: Floats, left: Ints, right: Ints, sign: float
) -> tuple[Ints, Floats, Counts]:
    first_row, found = np.zeros(len(starts), np.int64), 0
    distance, picked = np.empty(len(place)), np.empty(len(place), np.int32)
    for group in range(len(starts) - 1):
        if left[group] < right[group]:
            for row in range(U(starts[group]), U(starts[group + 1])):
                distance[U(found)], picked[U(found)] = sign * residual[row], place[row]
                in_range = (left[group] <= place[row]) & (place[row] < right[group])
                found += in_range & (sign * residual[row] > 0)
        first_row[group + 1] = found
    return first_row, distance[:found], picked[:found]
