"""The intervals that the block band tests. They depend on x and the blocks, and never on y."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Ints
from qband_dist.stats.blocks import points_of_places
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U

SHIFTS_PER_LENGTH = 3
USUAL_OVERLAP = 10.0  # about how many of the tested intervals a row is in


class BlockTests(NamedTuple):
    """The tests of one group's lower bound on a p-quantile, which misses with a chance of at most `alpha`."""

    ends: Counts  # 0, and then the rows up to each point
    block_at: Counts  # for each place: the number of its row's block
    blocks: int
    p: float
    alpha: float
    # For each point, and one more: where the intervals that end there start in the next array.
    first_interval: Ints
    first_points: Counts  # for each interval
    total_rows: int  # of all intervals together


@kernel
def block_tests(ends: Counts, block_at: Counts, blocks: int, p: float, alpha: float) -> BlockTests:
    """Choose the intervals of one group."""
    rows, points = len(block_at), len(ends) - 1
    lengths, point_at = _lengths(rows, p, alpha), points_of_places(ends)
    room = 0
    for length in lengths:
        room += min(_shifts(rows, length) + 1, points)
    firsts, lasts, found, total_rows = np.empty(room, np.int32), np.empty(room, np.int32), 0, 0
    newest_first, sizes = np.full(points, -1, np.int32), np.zeros(blocks, np.int32)
    fewest_is_for, fewest, largest = 0, 0.0, 0
    for block in block_at:
        sizes[U(block)] += 1
    for block in range(blocks):
        largest, sizes[block] = max(largest, sizes[block]), 0

    for length in lengths:
        # A window slides to the right, with each block's rows in it and the sum of their squares.
        left, right, squares, shifts = 0, 0, 0, _shifts(rows, length)
        # A long one has enough blocks even if all are as large as the largest, so they need no counting.
        counting = length < largest * (_fewest_blocks(length / rows, p, alpha) + 1)
        for shift in range(shifts + 1):
            least_right = length + (rows - length) * shift // max(shifts, 1)
            if least_right <= right:
                continue
            last = point_at[U(least_right - 1)]
            first = point_at[U(ends[U(last + 1)] - length)]
            for place in range(U(right), U(ends[U(last + 1)] * counting)):
                squares += 2 * sizes[U(block_at[place])] + 1
                sizes[U(block_at[place])] += 1
            for place in range(U(left), U(ends[U(first)] * counting)):
                sizes[U(block_at[place])] -= 1
                squares -= 2 * sizes[U(block_at[place])] + 1
            left, right = ends[U(first)], ends[U(last + 1)]
            if newest_first[U(last)] == first:
                continue
            newest_first[U(last)] = first
            inside = right - left
            if inside != fewest_is_for:
                fewest_is_for, fewest = inside, _fewest_blocks(inside / rows, p, alpha)
            if inside == rows or inside * inside >= fewest * squares:  # the blocks count as rows² / squares
                firsts[found], lasts[found] = first, last
                found += 1
                total_rows += inside
        for place in range(U(left), U(right * counting)):
            sizes[U(block_at[place])] = 0

    first_interval, first_points = _by_last_point(firsts[:found], lasts[:found], points)
    return BlockTests(ends, block_at, blocks, p, alpha, first_interval, first_points, total_rows)


@kernel
def _fewest_blocks(share_of_rows: float, p: float, alpha: float) -> float:
    """How many equal blocks, all above a value, it takes to refute it at about the level that they would get.

    An interval with fewer has no hope of a bound, and gets no share of α.
    """
    return float(np.log(USUAL_OVERLAP / (alpha * share_of_rows)) / -np.log1p(-p))


@kernel
def _lengths(rows: int, p: float, alpha: float) -> Ints:
    """The least rows of the intervals: all, half, a quarter and so on, down to the first that has no hope."""
    lengths, count = np.empty(64, np.int64), 1
    lengths[0] = length = rows
    while length > 1 and length >= _fewest_blocks(length / rows, p, alpha):
        lengths[count] = length = (length + 1) // 2
        count += 1
    return lengths[:count]


@kernel
def _shifts(rows: int, length: int) -> int:
    """In how many equal steps an interval of this length moves from the first rows to the last."""
    return min(-(-SHIFTS_PER_LENGTH * (rows - length) // length), rows - length)


@kernel
def _by_last_point(firsts: Counts, lasts: Counts, points: int) -> tuple[Ints, Counts]:
    """A stable counting sort: where the intervals of each last point start, and their first points."""
    next_free, by_last = np.zeros(points + 2, np.int64), np.empty_like(firsts)
    for last in lasts:
        next_free[U(last + 2)] += 1
    for point in range(points):
        next_free[point + 2] += next_free[point + 1]
    for interval in range(len(firsts)):
        slot = U(lasts[interval] + 1)
        by_last[U(next_free[slot])] = firsts[interval]
        next_free[slot] += 1
    return next_free[:-1], by_last
