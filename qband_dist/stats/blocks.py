"""Which block each row of a batch is in, in a form that owes nothing to other groups or to the input's order."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U
from qband_dist.stats.order import order_within


class BlockLayout(NamedTuple):
    """Each group's rows in the order of x and then block label. A row's index in that order is its *place*.

    A group's blocks are numbered from 0 as they first appear in that order, so that rows which are near in x
    touch counters which are near in memory.
    """

    place: Counts  # for each row in the order of `Groups.y`
    block_at: Counts  # for each group and place: the number of the row's block
    first_block: Ints  # for each group, and one more: where its blocks start in the next two arrays
    numbers: Counts  # for each group's blocks in the order of their labels: the block's number
    sizes: Counts  # in the same order: the block's rows


class BlockCounts(NamedTuple):
    """How the rows of each group fall into blocks."""

    n_blocks: Ints
    largest_block_share: Floats  # of the group's rows; NaN for a group without rows


def lay_out(first_point: Ints, first_row: Ints, position: Counts, label: Counts) -> BlockLayout:
    """The layout of a batch, from the arrays of `Groups`."""
    rows = np.diff(first_row[first_point])
    by_label, sorted_labels = order_within(np.repeat(np.arange(len(rows)), rows), len(rows), label)
    return BlockLayout(*_lay_out(first_point, first_row, position, by_label, sorted_labels))


def count_blocks(layout: BlockLayout) -> BlockCounts:
    """The number of each group's blocks, and the share of its rows that the largest holds."""
    n_blocks = np.diff(layout.first_block)
    filled = n_blocks > 0
    share = np.full(len(n_blocks), np.nan)
    if filled.any():
        starts = layout.first_block[:-1][filled]
        share[filled] = np.maximum.reduceat(layout.sizes, starts) / np.add.reduceat(layout.sizes, starts)
    return BlockCounts(n_blocks=n_blocks, largest_block_share=share)


def largest_over_median(layout: BlockLayout, groups: Ints) -> Floats:
    """For some groups that have rows, how many times the rows of the median block the largest has."""
    n_blocks = np.diff(layout.first_block)
    sizes = layout.sizes[
        order_within(np.repeat(np.arange(len(n_blocks)), n_blocks), len(n_blocks), layout.sizes)[0]
    ]
    first, last = layout.first_block[groups], layout.first_block[groups + 1] - 1
    return np.asarray(2.0 * sizes[last] / (sizes[(first + last) // 2] + sizes[(first + last + 1) // 2]))


@kernel
def points_of_places(ends: Counts) -> Counts:
    """The point that each place lies on. `ends` is 0, and then the rows up to each point."""
    point_at = np.empty(ends[-1], np.int32)
    for point in range(len(ends) - 1):
        for place in range(ends[point], ends[point + 1]):
            point_at[U(place)] = point
    return point_at


@kernel
def _lay_out(
    first_point: Ints, first_row: Ints, position: Counts, by_label: Ints, sorted_labels: np.ndarray
) -> tuple[Counts, Counts, Ints, Counts, Counts]:
    place_of, block_at = np.empty(len(position), np.int32), np.empty(len(position), np.int32)
    numbers, sizes = np.empty(len(position), np.int32), np.empty(len(position), np.int32)
    first_block, blocks = np.zeros(len(first_point), np.int64), 0
    for group in range(len(first_point) - 1):
        start, stop = first_row[first_point[group]], first_row[first_point[group + 1]]
        next_free = np.empty(first_point[group + 1] - first_point[group] + 1, np.int32)
        for point in range(len(next_free)):
            next_free[point] = first_row[first_point[group] + point] - start
        point_at = points_of_places(next_free)

        # Dealing the rows out to their points in the order of their labels sorts them by both.
        for index in range(start, stop):
            if index == start or sorted_labels[U(index)] != sorted_labels[U(index - 1)]:
                numbers[blocks], sizes[blocks] = -1, 0
                blocks += 1
            sizes[U(blocks - 1)] += 1
            row = U(by_label[U(index)])
            own_point = U(point_at[U(position[row])])
            place_of[row] = next_free[own_point]
            next_free[own_point] += 1
            block_at[U(start + place_of[row])] = blocks - 1

        seen = 0
        for index in range(start, stop):
            block = U(block_at[U(index)])
            if numbers[block] < 0:
                numbers[block] = seen
                seen += 1
            block_at[U(index)] = numbers[block]
        first_block[group + 1] = blocks
    return place_of, block_at, first_block, numbers[:blocks].copy(), sizes[:blocks].copy()
