"""The current and the baseline rows of each group as one set, in an order that depends on their values alone."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Counts, Flags, Floats, Ints, Words
from qband_dist.stats.comparison.stretches import QUARTERS
from qband_dist.stats.groups import Groups
from qband_dist.stats.hashing import scramble
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U
from qband_dist.stats.order import ordered_bits


class Sample(NamedTuple):
    """One of the two sets of rows. Both have the same numbered groups, of which any may be empty."""

    groups: Groups
    x: NDArray[Any]  # at each point
    unit: Ints | None = None  # a label from 0 up for each row of `groups.y`; None if each row is a unit


class SortedRows(NamedTuple):
    """One set's rows, in ascending y within each group."""

    start: Ints  # for each group, and one more
    y: Floats
    place: Counts  # the row's place among its group's pooled rows


class PooledRows(NamedTuple):
    """Both sets' rows, ordered by group, x, set and y."""

    first_point: Ints  # for each group, and one more
    first_row: Ints  # for each point, and one more
    quarter_points: Ints  # by group: the point at which each quarter starts, and one more
    is_current: Flags
    unit: Counts  # the number of the row's unit within its group; empty if each row is a unit
    units: Ints  # for each group


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled:
    """What the comparisons at all γ share. The arrays after `x` have a value for each group."""

    current: SortedRows
    baseline: SortedRows
    baseline_groups: Groups
    rows: PooledRows
    x: NDArray[Any]  # at each pooled point
    current_units: Ints
    baseline_units: Ints
    overlap: Flags  # whether both sets have rows, on ranges of x that meet
    digest: Words  # of the rows, so that no two groups or nights share their shuffles
    least_gap: Floats  # between two different values of y
    beyond: Floats  # a shift that carries every finite y past every other

    def __len__(self) -> int:
        return len(self.overlap)

    def seeds(self, seed: int) -> Words:
        """Of each group's shuffles."""
        return self.digest ^ np.random.SeedSequence(seed).generate_state(1, np.uint64)

    def as_one_stretch(self) -> "Pooled":
        """The same rows, to be tested only as a whole."""
        edges = self.rows.quarter_points.copy()
        edges[:, 1:] = edges[:, -1:]
        return replace(self, rows=self.rows._replace(quarter_points=edges))


def pool(current: Sample, baseline: Sample) -> Pooled:
    """Join two sets of rows. A unit that has rows in both counts as two units, one in each."""
    if len(current.groups) != len(baseline.groups):
        raise ValueError("The current and the baseline rows must have the same groups.")
    if (current.unit is None) != (baseline.unit is None):
        raise ValueError("The current and the baseline rows must both have units, or neither.")
    if current.x.dtype != baseline.x.dtype:
        raise ValueError(f"The two sets have x of different types: {current.x.dtype} and {baseline.x.dtype}.")

    x = np.concatenate([current.x, baseline.x])
    numbers = np.unique(x, return_inverse=True)[1] if x.dtype == object else x  # decimals are objects
    first_point, first_row, source, first_place, overlap = _join_points(
        ordered_bits(numbers),  # so that one compiled kernel serves every type of x
        current.groups.first_point,
        current.groups.first_row,
        baseline.groups.first_point,
        baseline.groups.first_row,
    )
    now = _sorted_rows(current.groups, first_place[: len(current.x)])
    before = _sorted_rows(baseline.groups, first_place[len(current.x) :])
    starts = first_row[first_point]
    is_current, hashes, digest = _hash_rows(first_point, first_row, now, before)

    unit, current_units, baseline_units = np.empty(0, np.int32), current.groups.rows, baseline.groups.rows
    if current.unit is not None and baseline.unit is not None:
        label = np.empty(len(is_current), np.int64)
        label[np.repeat(starts[:-1], current.groups.rows) + now.place] = 2 * current.unit + 1
        label[np.repeat(starts[:-1], baseline.groups.rows) + before.place] = 2 * baseline.unit
        unit, current_units, baseline_units = _number_units(starts, label, int(label.max(initial=0)), hashes)

    least_gap, beyond = _gaps(now, before)
    return Pooled(
        current=now,
        baseline=before,
        baseline_groups=baseline.groups,
        rows=PooledRows(
            first_point=first_point,
            first_row=first_row,
            quarter_points=_quarters(first_point, first_row),
            is_current=is_current,
            unit=unit,
            units=current_units + baseline_units,
        ),
        x=x[source],
        current_units=current_units,
        baseline_units=baseline_units,
        overlap=overlap,
        digest=digest,
        least_gap=least_gap,
        beyond=beyond,
    )


def _sorted_rows(groups: Groups, first_place: Ints) -> SortedRows:
    place = _places(groups.first_point, groups.first_row, groups.position, first_place)
    return SortedRows(groups.first_row[groups.first_point], groups.y, place)


@kernel
def _join_points(
    x: Words, current_points: Ints, current_rows: Ints, baseline_points: Ints, baseline_rows: Ints
) -> tuple[Ints, Ints, Ints, Ints, Flags]:
    """Merge the points of the two sets. `x` has those of the current set, and then the baseline's.

    Returns the pooled `first_point` and `first_row`, each pooled point's index into `x`, for each entry of `x`
    the place in its group at which its rows start, and whether each group's two ranges of x meet.
    """
    groups, offset = len(current_points) - 1, len(current_rows) - 1
    first_point, first_row = np.zeros(groups + 1, np.int64), np.empty(len(x) + 1, np.int64)
    source, first_place = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    overlap = np.zeros(groups, np.bool_)
    points, row = 0, 0
    for group in range(groups):
        now, now_stop = current_points[group], current_points[group + 1]
        old, old_stop = offset + baseline_points[group], offset + baseline_points[group + 1]
        if now < now_stop and old < old_stop:
            overlap[group] = x[now] <= x[old_stop - 1] and x[old] <= x[now_stop - 1]
        start = row
        while now < now_stop or old < old_stop:
            take_now = now < now_stop and (old == old_stop or x[U(now)] <= x[U(old)])
            take_old = old < old_stop and (now == now_stop or x[U(old)] <= x[U(now)])
            first_row[U(points)], source[U(points)] = row, now if take_now else old
            points += 1
            if take_now:
                first_place[U(now)] = row - start
                row += current_rows[U(now + 1)] - current_rows[U(now)]
                now += 1
            if take_old:
                first_place[U(old)] = row - start
                row += baseline_rows[U(old - offset + 1)] - baseline_rows[U(old - offset)]
                old += 1
        first_point[group + 1] = points
    first_row[points] = row
    return first_point, first_row[: points + 1], source[:points], first_place, overlap


@kernel
def _places(first_point: Ints, first_row: Ints, position: Counts, first_place: Ints) -> Counts:
    """The pooled place of each row of one set. Rows of one point get theirs in ascending y."""
    place, free = np.empty(len(position), np.int32), first_place.copy()
    for group in range(len(first_point) - 1):
        first, stop = first_point[group], first_point[group + 1]
        start, rows = first_row[first], first_row[stop] - first_row[first]
        point_at = np.empty(rows, np.int32)
        for point in range(first, stop):
            for row in range(first_row[U(point)], first_row[U(point + 1)]):
                point_at[U(row - start)] = point - first
        for row in range(start, start + rows):
            own = U(first + point_at[U(position[U(row)])])
            place[U(row)] = free[own]
            free[own] += 1
    return place


@kernel
def _quarters(first_point: Ints, first_row: Ints) -> Ints:
    """A point belongs to the quarter that holds the middle of its rows."""
    edges = np.empty((len(first_point) - 1, QUARTERS + 1), np.int64)
    for group in range(len(edges)):
        point, stop = first_point[group], first_point[group + 1]
        start, rows = first_row[point], first_row[stop] - first_row[point]
        for quarter in range(QUARTERS + 1):
            edge = 2 * (QUARTERS * start + quarter * rows)
            while point < stop and QUARTERS * (first_row[U(point)] + first_row[U(point + 1)]) < edge:
                point += 1
            edges[group, quarter] = point
    return edges


@kernel
def _hash_rows(
    first_point: Ints, first_row: Ints, current: SortedRows, baseline: SortedRows
) -> tuple[Flags, Words, Words]:
    """For each pooled row, whether it is current and a hash of its set, point and y; and each group's sum of those."""
    is_current, hashes = np.empty(first_row[-1], np.bool_), np.empty(first_row[-1], np.uint64)
    digest = np.zeros(len(first_point) - 1, np.uint64)
    for group in range(len(digest)):
        start = first_row[first_point[group]]
        for flag, rows in ((True, current), (False, baseline)):
            bits = rows.y.view(np.uint64)
            for rank in range(rows.start[group], rows.start[group + 1]):
                row = U(start + rows.place[U(rank)])
                is_current[row], hashes[row] = flag, bits[U(rank)]
        total = U(0)
        for point in range(first_point[group], first_point[group + 1]):
            for place in range(U(first_row[U(point)]), U(first_row[U(point + 1)])):
                where = U(2 * (point - first_point[group]) + is_current[place])
                hashes[place] = scramble(scramble(hashes[place]) + where)
                total += hashes[place]
        digest[group] = total
    return is_current, hashes, digest


@kernel
def _number_units(starts: Ints, label: Ints, largest_label: int, hashes: Words) -> tuple[Counts, Ints, Ints]:
    """Each row's unit, and each group's numbers of current and of baseline units. Odd labels are current.

    Units are numbered by the hash of their rows, so their labels leave no trace.
    """
    unit = np.empty(len(label), np.int32)
    current_units, baseline_units = np.zeros(len(starts) - 1, np.int64), np.zeros(len(starts) - 1, np.int64)
    seen_as = np.full(largest_label + 1, -1, np.int32)
    for group in range(len(starts) - 1):
        rows = range(starts[group], starts[group + 1])
        signature, units = np.zeros(starts[group + 1] - starts[group], np.uint64), 0
        for row in rows:
            if seen_as[label[row]] < 0:
                seen_as[label[row]] = units
                units += 1
                current_units[group] += label[row] & 1
            unit[row] = seen_as[label[row]]
            signature[unit[row]] += hashes[row]
        baseline_units[group] = units - current_units[group]
        number = np.empty(units, np.int32)
        for place, seen in enumerate(np.argsort(signature[:units])):
            number[seen] = place
        for row in rows:
            unit[row], seen_as[label[row]] = number[unit[row]], -1
    return unit, current_units, baseline_units


@kernel
def _gaps(current: SortedRows, baseline: SortedRows) -> tuple[Floats, Floats]:
    """For each group, the least gap between its finite values of y, and a shift well beyond their range."""
    least_gap, beyond = np.full(len(current.start) - 1, np.inf), np.ones(len(current.start) - 1)
    for group in range(len(beyond)):
        now, now_stop = current.start[group], current.start[group + 1]
        old, old_stop = baseline.start[group], baseline.start[group + 1]
        lowest, last, gap = np.inf, -np.inf, np.inf
        while now < now_stop or old < old_stop:
            now_y = current.y[U(now)] if now < now_stop else np.inf
            old_y = baseline.y[U(old)] if old < old_stop else np.inf
            y = min(now_y, old_y)
            if y == np.inf:
                break
            now, old = now + (now_y <= old_y), old + (old_y < now_y)
            if y > last:
                gap, lowest, last = min(gap, y - last), min(lowest, y), y
        least_gap[group] = gap
        if lowest < np.inf:
            reach = last - lowest if last > lowest else max(abs(last), 1.0)
            beyond[group] = min(4 * reach, 1e307)
    return least_gap, beyond
