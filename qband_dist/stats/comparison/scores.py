"""Rank scores: where each row lies against one curve fitted to both sets, after the baseline's y is moved.

A row scores 1 above the curve and 0 below it. Rows on it share what gives each step of the curve a mean of 1 − γ.
"""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.comparison.pooling import Pooled, PooledRows, SortedRows
from qband_dist.stats.comparison.stretches import QUARTERS, Kinds, Standardised, standardise
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.groups import Groups
from qband_dist.stats.intrinsics import either
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U


class Move(NamedTuple):
    """For each chosen group, what its baseline's y becomes: y + share × |y| + offset.

    The share carries no y past zero, and an infinite y stays.
    """

    offset: Floats
    share: Floats
    ties: Floats  # where two y are equal, the baseline's is the higher (1), the lower (−1) or neither (0)


class Fitted(NamedTuple):
    """The pooled rows of the chosen groups, and their curve."""

    first_point: Ints
    first_row: Ints
    y: Floats  # in pooled order
    curve: Floats  # at each point


class Scored(NamedTuple):
    """The scores of some groups, ready to be tested in either direction."""

    groups: Ints
    fitted: Fitted
    kinds: Kinds
    standardised: Standardised


def score(pooled: Pooled, chosen: Ints, move: Move, gamma: float, increasing: bool) -> Scored:
    """Move the baseline of each chosen group, fit the pooled rows, and sum the scores of each unit."""
    first_point, first_row, ascending, position, y = _merge(
        pooled.rows, pooled.current, pooled.baseline, chosen, move
    )
    curve = isotonic_quantiles(Groups(first_point, first_row, ascending, position), gamma, increasing)
    fitted = Fitted(first_point, first_row, y, curve)
    kinds = _kinds(pooled.rows, chosen, _rank_scores(fitted, gamma))
    return Scored(chosen, fitted, kinds, standardise(kinds))


@kernel
def depths(fitted: Fitted, gamma: float) -> Floats:
    """For each group, about how far the rows on the curve's thinner side lie from it; 0 if there are none."""
    first_point, first_row, y, curve = fitted
    depth, thin_side = np.empty(len(first_point) - 1), 1.0 if gamma >= 0.5 else -1.0
    for group in range(len(depth)):
        roots, beyond = 0.0, 0
        for point in range(U(first_point[group]), U(first_point[group + 1])):
            for row in range(U(first_row[point]), U(first_row[point + U(1)])):
                distance = thin_side * (y[row] - curve[point])
                counts = (distance > 0) & (distance < np.inf)
                roots += np.sqrt(distance if counts else 0.0)
                beyond += counts
        depth[group] = (roots / max(beyond, 1)) ** 2
    return depth


@kernel
def _merge(
    rows: PooledRows, current: SortedRows, baseline: SortedRows, chosen: Ints, move: Move
) -> tuple[Ints, Ints, Floats, Counts, Floats]:
    """The four arrays of the chosen groups as `Groups`, and their y in pooled order."""
    first_point, total = np.zeros(len(chosen) + 1, np.int64), 0
    for slot, group in enumerate(chosen):
        first, stop = rows.first_point[group], rows.first_point[group + 1]
        first_point[slot + 1] = first_point[slot] + stop - first
        total += rows.first_row[stop] - rows.first_row[first]
    first_row = np.empty(first_point[-1] + 1, np.int64)
    ascending, position, y = np.empty(total), np.empty(total, np.int32), np.empty(total)
    start = 0
    for slot, group in enumerate(chosen):
        first = rows.first_point[group]
        rebase = start - rows.first_row[first]
        for point in range(first_point[slot + 1] - first_point[slot]):
            first_row[U(first_point[slot] + point)] = rows.first_row[U(first + point)] + rebase

        # Both sets go into one array, each between two NaN, so that the merge needs no branch.
        now_start, now_rows = current.start[group], current.start[group + 1] - current.start[group]
        old_start, old_rows = baseline.start[group], baseline.start[group + 1] - baseline.start[group]
        count = now_rows + old_rows
        values, places = np.empty(count + 3), np.empty(count + 3, np.int32)
        for rank in range(now_rows):
            values[U(1 + rank)] = current.y[U(now_start + rank)]
            places[U(1 + rank)] = current.place[U(now_start + rank)]
        offset, share = move.offset[slot], move.share[slot]
        if_positive, if_negative = max(1 + share, 0.0), max(1 - share, 0.0)
        for rank in range(old_rows):
            old_y = baseline.y[U(old_start + rank)]
            moved = old_y * (if_positive if old_y > 0 else if_negative) + offset
            values[U(now_rows + 2 + rank)] = moved if abs(old_y) < np.inf else old_y
            places[U(now_rows + 2 + rank)] = baseline.place[U(old_start + rank)]
        if move.ties[slot] != 0:  # both sets give way, since no y is higher than an infinite one
            for index in range(1, count + 2):
                towards = move.ties[slot] * (np.inf if index > now_rows else -np.inf)
                values[U(index)] = np.nextafter(values[U(index)], towards)
        values[0] = values[now_rows + 1] = values[count + 2] = np.nan

        # Each step waits for the one before it, so merging from both ends at once is nearly twice as fast.
        now, old, last_now, last_old = 1, now_rows + 2, now_rows, count + 1
        for step in range((count + 1) // 2):
            take_now = (values[U(now)] <= values[U(old)]) | (old > count + 1)
            take_old = (values[U(last_now)] <= values[U(last_old)]) | (last_now == 0)
            low, high = U(either(take_now, now, old)), U(either(take_old, last_old, last_now))
            for row, taken in ((U(start + step), low), (U(start + count - 1 - step), high)):
                value, place = values[taken], places[taken]
                ascending[row], position[row], y[U(start + place)] = value, place, value
            now, old = now + take_now, old + 1 - take_now
            last_now, last_old = last_now - 1 + take_old, last_old - take_old
        start += count
    first_row[-1] = start
    return first_point, first_row, ascending, position, y


@kernel
def _rank_scores(fitted: Fitted, gamma: float) -> Floats:
    first_point, first_row, y, curve = fitted
    scores = np.empty(len(y))
    for group in range(len(first_point) - 1):
        point, stop = first_point[group], first_point[group + 1]
        while point < stop:
            height, start = curve[U(point)], first_row[U(point)]
            while point + 8 < stop and curve[U(point + 8)] == height:  # the curve is monotone
                point += 8
            while point < stop and curve[U(point)] == height:
                point += 1
            step = range(U(start), U(first_row[U(point)]))
            above, on = 0, 0
            for row in step:
                above += y[row] > height
                on += y[row] == height
            owed = min(max(((1 - gamma) * (first_row[U(point)] - start) - above) / on, 0.0), 1.0)
            for row in step:
                scores[row] = owed if y[row] == height else np.float64(y[row] > height)
    return scores


@kernel
def _kinds(rows: PooledRows, chosen: Ints, scores: Floats) -> Kinds:
    """Where units are single rows, a quarter's kinds are those above the curve, on each step, and below it."""
    most = 0
    for group in chosen:
        most += rows.units[group] + 2 * QUARTERS
    first_kind = np.zeros(len(chosen) + 1, np.int64)
    units, current_units = np.empty(most, np.int64), np.empty(most, np.int64)
    sums, sizes = np.empty((most, QUARTERS)), np.empty((most, QUARTERS))
    found, done = 0, 0
    for slot, group in enumerate(chosen):
        start = rows.first_row[rows.first_point[group]]
        count = rows.first_row[rows.first_point[group + 1]] - start
        single_rows = rows.units[group] == count
        if not single_rows:
            for kind in range(found, found + rows.units[group]):
                units[kind] = 1
                for quarter in range(QUARTERS):
                    sums[kind, quarter] = sizes[kind, quarter] = 0.0
        for quarter in range(QUARTERS):
            first = rows.first_row[rows.quarter_points[group, quarter]]
            stop = rows.first_row[rows.quarter_points[group, quarter + 1]]
            if not single_rows:
                for row in range(first, stop):
                    own = U(found + rows.unit[U(row)])
                    sums[own, quarter] += scores[U(done + row - start)]
                    sizes[own, quarter] += 1
                    current_units[own] = rows.is_current[U(row)]
                continue
            above_kind, above, current_above, below, current_below = found, 0, 0, 0, 0
            found += 1
            sums[above_kind, quarter] = 1.0
            for row in range(first, stop):
                value, is_current = scores[U(done + row - start)], rows.is_current[U(row)]
                above += value == 1
                current_above += (value == 1) & is_current
                below += value == 0
                current_below += (value == 0) & is_current
            for row in range(first, stop):  # apart, so that the loop above is done in vectors
                value = scores[U(done + row - start)]
                if value * (1 - value) > 0:
                    if value != sums[found - 1, quarter]:
                        sums[found, quarter], units[found], current_units[found] = value, 0, 0
                        found += 1
                    units[found - 1] += 1
                    current_units[found - 1] += rows.is_current[U(row)]
            units[above_kind], current_units[above_kind] = above, current_above
            sums[found, quarter], units[found], current_units[found] = 0.0, below, current_below
            found += 1
            for kind in range(above_kind, found):
                for other in range(QUARTERS):
                    sums[kind, other] = sums[kind, other] if other == quarter else 0.0
                    sizes[kind, other] = other == quarter
        if not single_rows:
            found += rows.units[group]
        first_kind[slot + 1] = found
        done += count
    return Kinds(first_kind, units[:found], current_units[:found], sums[:found], sizes[:found])
