"""The sweep of the block band: one side of it, for a batch of groups.

It moves along x with a threshold on y that only rises, until the bets on no interval that ends here refute it.
Most intervals are cleared by their count of rows above the threshold, and few need their blocks looked at.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.blocks import BlockLayout
from qband_dist.stats.bounds.bets import (
    MOST_BETS,
    bet_for_independent_rows,
    factor,
    fewest_above,
    is_hopeless,
    log_wealth,
    place_bets,
)
from qband_dist.stats.bounds.beyond import Beyond, Excess
from qband_dist.stats.bounds.block_intervals import BlockTests, block_tests
from qband_dist.stats.groups import Offsets
from qband_dist.stats.jit import inner_kernel, kernel
from qband_dist.stats.method import Signed, U

# Every goal is raised by this share, so that rounding cannot tip a bound to the narrow side.
MARGIN = 1e-7
# Wealth is held as a share of the goal, and what exceeds this logarithm waits in a reserve.
_LOG_AT_HAND = 400.0
_LOW_HALF = 2**32 - 1


class Side(NamedTuple):
    """One side of a band, which misses with a chance of at most `alpha`."""

    p: float  # γ for the lower bound. The upper bound is the same sweep with y mirrored, and 1 − γ
    alpha: float
    leftwards: bool
    upper: bool


@kernel
def block_sweep(
    offsets: Offsets, y: Floats, layout: BlockLayout, wanted: Ints, side: Side, out: Floats
) -> None:
    """Write one bound of the wanted groups."""
    first_point, first_row = offsets
    place, block_at, first_block = layout.place, layout.block_at, layout.first_block
    p, alpha, leftwards, upper = side
    sign = -1.0 if upper else 1.0
    for group in wanted:
        point, points = first_point[group], first_point[group + 1] - first_point[group]
        start, stop = first_row[point], first_row[point + points]
        ends, blocks_along = _oriented(first_row[point : point + points + 1], block_at[start:stop], leftwards)
        values, places = np.empty(stop - start), np.empty(stop - start, np.int32)
        for rank in range(stop - start):
            row = U(stop - 1 - rank if upper else start + rank)
            values[rank] = sign * y[row]
            places[rank] = stop - start - 1 - place[row] if leftwards else place[row]
        blocks = first_block[group + 1] - first_block[group]
        tests = block_tests(ends, blocks_along, blocks, p, alpha)
        is_above = _flags(places, len(places))
        passed, _, _ = raise_threshold(tests, is_above, values, places, begin=Signed(0), end=points)
        for step in range(points):
            value = values[U(passed[step] - 1)] if passed[step] else -np.inf
            out[U(point + points - 1 - step if leftwards else point + step)] = sign * value


@kernel
def block_excess(
    offsets: Offsets, layout: BlockLayout, side: Side, first: Ints, stop: Ints, beyond: Beyond, out: Excess
) -> None:
    """Write each group's excess over its points from `first` up to `stop`.

    It is the sweep of that side of the band, with a threshold that starts at the limit.
    """
    first_point, first_row = offsets
    block_at, first_block = layout.block_at, layout.first_block
    p, alpha, leftwards, _ = side
    for group in range(len(first_point) - 1):
        distances = beyond.distance[beyond.first_row[group] : beyond.first_row[group + 1]]
        if not len(distances):
            continue
        point, stop_point = first_point[group], first_point[group + 1]
        own_blocks = block_at[first_row[point] : first_row[stop_point]]
        ends, blocks_along = _oriented(first_row[point : stop_point + 1], own_blocks, leftwards)
        places = beyond.place[beyond.first_row[group] : beyond.first_row[group + 1]].copy()
        begin, end = first[group] - point, stop[group] - point
        if leftwards:
            for rank in range(len(places)):
                places[rank] = len(own_blocks) - 1 - places[rank]
            begin, end = stop_point - stop[group], stop_point - first[group]
        blocks = first_block[group + 1] - first_block[group]
        tests = block_tests(ends, blocks_along, blocks, p, alpha)
        is_above = _flags(places, len(own_blocks))
        passed, near, far = raise_threshold(tests, is_above, distances, places, begin=begin, end=end)
        if passed[end - 1]:
            out.distance[group] = distances[passed[end - 1] - 1]
            out.first[group] = stop_point - 1 - far if leftwards else point + near
            out.last[group] = stop_point - 1 - near if leftwards else point + far


@inner_kernel
def _oriented(first_row: Ints, block_at: Counts, leftwards: bool) -> tuple[Counts, Counts]:
    """A group's ends (0, then the rows up to each point) and blocks, in the order of the sweep."""
    rows, points = len(block_at), len(first_row) - 1
    ends = np.empty(points + 1, np.int32)
    for step in range(points + 1):
        ends[step] = (
            first_row[-1] - first_row[U(points - step)] if leftwards else first_row[step] - first_row[0]
        )
    if not leftwards:
        return ends, block_at
    mirrored = np.empty_like(block_at)
    for place in range(rows):
        mirrored[place] = block_at[U(rows - 1 - place)]
    return ends, mirrored


@inner_kernel
def _settle_ties(values: Floats, places: Counts, rows: int) -> None:
    """Put the places of equal values in ascending order, so that not even rounding follows the input's order."""
    ties = 0
    for rank in range(1, len(values)):
        ties += values[U(rank)] == values[U(rank - 1)]
    if not ties:
        return
    run_at, next_free, run = np.full(rows, -1, np.int32), np.empty(len(values), np.int32), 0
    for rank in range(len(values)):
        run = run if values[rank] == values[U(run)] else rank
        run_at[U(places[rank])], next_free[rank] = run, rank
    for place in range(rows):
        if run_at[place] >= 0:
            places[U(next_free[U(run_at[place])])] = place
            next_free[U(run_at[place])] += 1


@inner_kernel
def _count(is_above: NDArray[np.uint8], left: int, right: int) -> int:
    count = np.int32(0)
    for place in range(U(left), U(right)):
        count = np.int32(count + np.int32(is_above[place]))
    return int(count)


@inner_kernel
def _flags(places: Counts, rows: int) -> NDArray[np.uint8]:
    """1 at these places, and 0 at the others."""
    flags = np.zeros(rows, np.uint8)
    for place in places:
        flags[U(place)] = 1
    return flags


@kernel
def raise_threshold(
    tests: BlockTests, is_above: NDArray[np.uint8], values: Floats, places: Counts, begin: int, end: int
) -> tuple[Counts, int, int]:
    """Raise the threshold through the ascending `values` of the rows at `places`, which start above it.

    Only intervals within the points from `begin` up to `end` are tested. Returns how many values the threshold
    has passed at each point, and the first and last point of the interval that raised it last. If passing them
    all is not enough, the sweep ends there, and the count at the last point is one more than there are values.
    """
    ends, block_at, blocks, p, alpha, first_interval, first_points, total_rows = tests
    rows = len(block_at)
    _settle_ties(values, places, rows)
    passed_at, passed, proof_first, proof_last = np.zeros(len(ends) - 1, np.int32), 0, -1, -1

    # The interval at hand: each block's rows in the low half of a word and those above the threshold in the
    # high half; and the same for its blocks alone, as they first appear.
    counts_of, block_in = np.zeros(blocks, np.int64), np.empty(blocks + 1, np.int32)
    sizes, above = np.empty(blocks, np.int32), np.empty(blocks, np.int32)
    of_size = np.zeros(rows + 1, np.int32)
    bets, wealth, reserve = np.empty(MOST_BETS), np.empty(MOST_BETS), np.empty(MOST_BETS)
    goal_is_for, log_goal, boldest, least_above = 0, 0.0, 0.0, 0.0

    for last in range(begin, end):
        for interval in range(first_interval[U(last)], first_interval[U(last + 1)]):
            first = first_points[U(interval)]
            if first < begin:
                continue
            left, right = ends[U(first)], ends[U(last + 1)]
            inside = right - left
            if inside != goal_is_for:
                goal_is_for, log_goal = inside, np.log(total_rows / (alpha * inside)) + MARGIN
                boldest = bet_for_independent_rows(float(inside), p, log_goal)
                least_above = fewest_above(inside, p, log_goal)
            rows_above = _count(is_above, left, right)
            if rows_above < least_above:
                continue

            present = 0
            for place in range(U(left), U(right)):
                block = U(block_at[place])
                block_in[U(present)] = block
                present += counts_of[block] == 0
                counts_of[block] += 1 + (np.int64(is_above[place]) << 32)
            squares, most_above = 0.0, 0
            for slot in range(present):
                counts = counts_of[U(block_in[slot])]
                sizes[slot], above[slot] = counts & _LOW_HALF, counts >> 32
                squares += (above[slot] - (1 - p) * sizes[slot]) ** 2
                most_above = max(most_above, counts >> 32)
            bet_count, total = 0, 0.0
            if not is_hopeless(rows_above - (1 - p) * inside, squares, p * most_above, boldest, log_goal):
                bet_count = place_bets(sizes[:present], p, log_goal, of_size, bets)
            for bet in range(bet_count):
                logarithm = log_wealth(bets[bet], sizes[:present], above[:present], p) - log_goal
                reserve[bet] = max(logarithm - _LOG_AT_HAND, 0.0)
                wealth[bet] = np.exp(logarithm - reserve[bet])
                total += wealth[bet]

            if total >= bet_count > 0:
                proof_first, proof_last = first, last
                while passed < len(values) and (
                    total >= bet_count or values[U(passed)] == values[U(passed - 1)]
                ):
                    risen = places[U(passed)]
                    is_above[U(risen)] = 0
                    passed += 1
                    if not left <= risen < right:
                        continue
                    # The row's block alone changes its factor.
                    block, total = U(block_at[U(risen)]), 0.0
                    size, were_above = counts_of[block] & _LOW_HALF, counts_of[block] >> 32
                    counts_of[block] -= 1 << 32
                    for bet in range(bet_count):
                        before = factor(bets[bet], size, were_above, p)
                        wealth[bet] *= factor(bets[bet], size, were_above - 1, p) / before
                        if reserve[bet] > 0 and wealth[bet] < 1e40:
                            drawn = min(reserve[bet], _LOG_AT_HAND)
                            wealth[bet], reserve[bet] = wealth[bet] * np.exp(drawn), reserve[bet] - drawn
                        elif wealth[bet] < 1e-200:  # arithmetic on numbers near underflow is slow
                            wealth[bet] = 0.0
                        total += wealth[bet]
                if total >= bet_count:
                    passed_at[last:] = passed + 1
                    return passed_at, proof_first, proof_last
            for slot in range(present):
                counts_of[U(block_in[slot])] = 0
        passed_at[last] = passed
    return passed_at, proof_first, proof_last
