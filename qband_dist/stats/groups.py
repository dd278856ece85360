"""Many groups as flat arrays and offsets, sorted once for all γ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Floats, Ints
from qband_dist.stats.order import order_within


@dataclass(frozen=True, eq=False)
class Designs:
    """How the rows of each group fall on its distinct x values, its *points*."""

    first_point: Ints  # for each group, and one more: where its points start
    first_row: Ints  # for each point, and one more: where its rows start

    def __len__(self) -> int:
        return len(self.first_point) - 1

    @property
    def distinct(self) -> Ints:
        return np.diff(self.first_point)

    @property
    def rows(self) -> Ints:
        return np.diff(self.first_row[self.first_point])

    def points(self, group: int) -> slice:
        return slice(int(self.first_point[group]), int(self.first_point[group + 1]))

    def ends(self, group: int) -> Ints:
        """0, then the number of the group's rows up to each of its points."""
        offsets = self.first_row[self.first_point[group] : self.first_point[group + 1] + 1]
        return offsets - offsets[0]


@dataclass(frozen=True, eq=False)
class Groups(Designs):
    """Designs with their y. Within each group, both arrays are in ascending y."""

    y: Floats
    position: NDArray[np.int32]  # the row's place in its group when sorted by x


def arrange(group: Ints, count: int, x: NDArray[Any], y: Floats) -> tuple[Groups, Ints]:
    """Sort rows into `count` groups. Also returns the order that puts the input in group and x order."""
    order, x_ranks = order_within(group, count, x)
    group = group[order] if count > 1 else group
    y = y[order]
    first_point, first_row = _points(group, count, x_ranks)
    by_y, _ = order_within(group, count, y)
    return Groups(first_point, first_row, *_by_y(first_row[first_point], y, by_y)), order


@kernel
def _points(group: Ints, count: int, x: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    first_point, first_row, points = np.zeros(count + 1, np.int64), np.empty(len(x) + 1, np.int64), 0
    for row in range(len(x)):
        before = np.uint64(max(row - 1, 0))
        first_row[np.uint64(points)] = row
        points += (row == 0) | (x[row] != x[before]) | (group[row] != group[before])
        first_point[np.uint64(group[row] + 1)] = points
    first_row[points] = len(x)
    for place in range(count):  # groups without rows
        first_point[place + 1] = max(first_point[place + 1], first_point[place])
    return first_point, first_row[: points + 1]


@kernel
def _by_y(starts: Ints, y: Floats, order: Ints) -> tuple[Floats, NDArray[np.int32]]:
    ascending, position = np.empty_like(y), np.empty(len(y), np.int32)
    for group in range(len(starts) - 1):
        for rank in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
            # Adding zero turns -0.0 into 0.0, so that the order of equal rows leaves no trace.
            ascending[rank], position[rank] = y[np.uint64(order[rank])] + 0.0, order[rank] - starts[group]
    return ascending, position
