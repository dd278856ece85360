"""Many groups as flat arrays and offsets, sorted once for all γ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.blocks import BlockCounts, BlockLayout, count_blocks, lay_out
from qband_dist.stats.order import order_within


class Offsets(NamedTuple):
    """The arrays of `Designs`, in a form that kernels take."""

    first_point: Ints
    first_row: Ints


@dataclass(frozen=True, eq=False)
class Designs:
    """How the rows of each group fall on its distinct x values, its *points*."""

    first_point: Ints  # for each group, and one more: where its points start
    first_row: Ints  # for each point, and one more: where its rows start

    def __len__(self) -> int:
        return len(self.first_point) - 1

    @property
    def offsets(self) -> Offsets:
        return Offsets(self.first_point, self.first_row)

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
    """Designs with their y. Within each group, the arrays are in ascending y."""

    y: Floats
    position: NDArray[np.int32]  # the row's place in its group when sorted by x
    block: NDArray[np.int32] | None = None  # a label that ascends as the values of the row's block do

    @cached_property
    def block_layout(self) -> BlockLayout:
        """The rows sorted by x and block, once for all γ."""
        if self.block is None:
            raise ValueError("These groups have no blocks.")
        return lay_out(self.first_point, self.first_row, self.position, self.block)

    @cached_property
    def block_counts(self) -> BlockCounts:
        """Each group's `n_blocks` and `largest_block_share`."""
        return count_blocks(self.block_layout)


def arrange(
    group: Ints, count: int, x: NDArray[Any], y: Floats, block: NDArray[np.integer] | None = None
) -> tuple[Groups, Ints]:
    """Sort rows into `count` groups. Also returns the order that puts the input in group and x order."""
    rows = np.bincount(group, minlength=count) if count > 1 else np.full(count, len(group))
    starts = np.concatenate([[0], rows.cumsum()])
    order, first_row = _by_x(group, starts, x)
    y = y.take(order)
    by_y = order_within(np.repeat(np.arange(count), rows) if count > 1 else group, count, y)[0]
    y = y.take(by_y)
    y += 0.0  # turns -0.0 into 0.0, so that the order of equal rows leaves no trace
    labels = None if block is None else block[order[by_y]].astype(np.int32, copy=False)
    if count > 1:
        by_y -= np.repeat(starts[:-1], rows)
    groups = Groups(
        first_point=first_row.searchsorted(starts),
        first_row=first_row,
        y=y,
        position=by_y.astype(np.int32),
        block=labels,
    )
    return groups, order


def _by_x(group: Ints, starts: Ints, x: NDArray[Any]) -> tuple[Ints, Ints]:
    """The order by group and x, and `first_row` in it. `starts` has each group's first row, and one more."""
    order, ranks = order_within(group, len(starts) - 1, x)
    starts_point = np.empty(len(x) + 1, np.bool_)
    starts_point[1:-1] = ranks[1:] != ranks[:-1]
    starts_point[starts] = True
    return order, starts_point.nonzero()[0]
