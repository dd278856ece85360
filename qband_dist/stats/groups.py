"""Many groups as flat arrays and offsets, sorted once for all γ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Floats, Ints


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
    starts = np.concatenate([[0], np.bincount(group, minlength=count).cumsum()]).astype(np.int64)
    order = _order_within(group, starts, x)
    x, y = x[order], y[order]
    is_first = np.ones(len(x) + 1, np.bool_)
    np.not_equal(x[1:], x[:-1], out=is_first[1:-1])
    is_first[starts] = True
    first_row = is_first.nonzero()[0]
    group = np.repeat(np.arange(count), np.diff(starts)) if count > 1 else group
    by_y = _order_within(group, starts, y)
    position = (by_y - starts[group] if count > 1 else by_y).astype(np.int32)
    # Adding zero turns -0.0 into 0.0, so that the order of equal rows leaves no trace.
    return Groups(first_row.searchsorted(starts), first_row, y[by_y] + 0.0, position), order


def _order_within(group: Ints, starts: Ints, values: NDArray[Any]) -> Ints:
    count = len(starts) - 1
    if count == 1:
        return values.argsort()
    if len(values) < 200 * count:  # a call for each group would cost more than one sort of all
        return _deal(values.argsort(), group, starts)
    order = _deal(np.arange(len(values)), group, starts)
    for start, stop in zip(starts[:-1].tolist(), starts[1:].tolist(), strict=True):
        rows = order[start:stop]
        rows[:] = rows[values[rows].argsort()]
    return order


@kernel
def _deal(order: Ints, group: Ints, starts: Ints) -> Ints:
    """A stable counting sort of `order` by group."""
    free, dealt = starts.copy(), np.empty_like(order)
    for row in order:
        dealt[free[group[row]]] = row
        free[group[row]] += 1
    return dealt
