"""The sweep with sleeping sizes: one side of the band, for a batch of groups.

It walks along x with a threshold on y that only rises, until every interval that ends here has its
critical count of rows at or below the threshold. Those rows are a bit set in x order, under a 16-way
tree of counts. Raising the threshold never hurts an interval, so a size sleeps as long as its slack lasts.

Indices are cast to unsigned where it matters: numba then skips its test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.intrinsics import count_in_later_siblings, popcount
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Floats, Ints

Words = NDArray[np.uint64]
Counts = NDArray[np.int32]
U = np.uint64


@kernel
def sweep(
    first_point: Ints,
    first_row: Ints,
    y: Floats,
    position: Counts,
    chosen: Ints,
    spans: Ints,
    half: bool,
    critical: Counts,
    leftwards: bool,
    upper: bool,
    bound: Floats,
) -> None:
    """Write one bound of the chosen groups. The other side is the same walk with x and y mirrored."""
    for group in chosen:
        point, distinct = first_point[group], first_point[group + 1] - first_point[group]
        start = first_row[point]
        rows = first_row[point + distinct] - start
        ends = np.empty(distinct + 1, np.int32)
        for j in range(distinct + 1):
            ends[j] = (
                start + rows - first_row[U(point + distinct - j)]
                if leftwards
                else first_row[U(point + j)] - start
            )
        places = np.empty(rows, np.int32)
        for rank in range(rows):
            place = position[U(start + rows - 1 - rank if upper else start + rank)]
            places[rank] = rows - 1 - place if leftwards else place
        longest, usable = (distinct + 1) // 2 if half else distinct, 0
        while usable < len(spans) and spans[usable] <= longest:
            usable += 1
        taken = _walk(places, ends, spans[:usable], critical)
        value, count = np.inf if upper else -np.inf, 0
        for j in range(distinct):
            if taken[j] > count:
                count = taken[j]
                value = y[U(start + rows - count if upper else start + count - 1)]
            bound[U(point + distinct - 1 - j if leftwards else point + j)] = value


@kernel
def _walk(places: Counts, ends: Counts, spans: Ints, critical: Counts) -> Counts:
    """How many of the lowest rows the threshold holds at each point; 0 where it has not risen."""
    rows, distinct = len(places), len(ends) - 1
    taken = np.zeros(distinct, np.int32)
    if critical[rows] == 0:
        return taken
    tie_free = rows == distinct
    idle = 0  # intervals of up to this many rows have no critical count
    while critical[idle + 1] == 0:
        idle += 1

    bits = np.zeros(rows // 64 + 2, np.uint64)
    depth = 1
    while rows >> (6 + 4 * depth):
        depth += 1
    tree = np.zeros((depth, (rows >> 6 | 15) + 1), np.int32)

    # The sizes that wake at a point form a linked list; the slot past the end takes those that never do.
    waking = np.full(distinct + 2, -1, np.int32)
    link = np.full(len(spans), -1, np.int32)
    for s in range(len(spans)):
        if spans[s] > idle or not tie_free:
            waking[spans[s]] = s
    whole = np.empty(0 if tie_free else rows + 1, np.int32)  # how many points lie wholly within so many rows
    if not tie_free:
        for j in range(distinct):
            for row in range(ends[j], ends[j + 1]):
                whole[U(row)] = j
        whole[rows] = distinct

    reach = int(0.6 * rows / max(min(critical[rows], rows - critical[rows]), 1))
    held = 0
    for last in range(1, distinct + 1):
        s = waking[last]
        if s < 0:
            continue
        right = ends[last]
        before_right = _count(bits, tree, right)
        while s >= 0:
            span = spans[U(s)]
            left = ends[U(last - span)]
            before_left = _count(bits, tree, left)
            slack = before_right - before_left - critical[U(right - left)]
            while slack < 0:
                place = places[U(held)]
                held += 1
                _insert(bits, tree, place)
                before_right += place < right
                before_left += place < left
                slack += (left <= place) & (place < right)
            if tie_free:
                # The count falls only at a step on which a held row leaves and none enters.
                wake = last + 1 + _steps_within(_window(bits, left) & ~_window(bits, right), slack)
                if reach > 2 and reach * slack > 128:  # in a tail one of the two is rare, so look further
                    far = min(reach * slack, rows - right)
                    leaving = _count(bits, tree, left + far) - before_left
                    lacking = far - (_count(bits, tree, right + far) - before_right)
                    if min(leaving, lacking) <= slack:
                        wake = max(wake, last + 1 + far + slack - min(leaving, lacking))
            else:
                by_right = whole[U(min(right + slack, rows))]
                by_left = whole[U(min(left + slack, rows))] + span
                wake = 1 + max(min(by_right, by_left), whole[U(min(left + idle, rows))])
            wake = min(wake, distinct + 1)
            following = link[U(s)]
            link[U(s)] = waking[U(wake)]
            waking[U(wake)] = s
            s = following
        taken[last - 1] = held
    return taken


@kernel
def _count(bits: Words, tree: Counts, place: int) -> int:
    """The held rows before a place."""
    word = U(place) >> U(6)
    total = np.int64(popcount(bits[word] & ((U(1) << (U(place) & U(63))) - U(1))))
    for level in range(len(tree)):
        total += tree[level, word]
        word >>= U(4)
    return int(total)


@kernel
def _insert(bits: Words, tree: Counts, place: int) -> None:
    word = U(place) >> U(6)
    bits[word] |= U(1) << (U(place) & U(63))
    for level in range(len(tree)):
        count_in_later_siblings(tree, level * tree.shape[1] + np.int64(word))
        word >>= U(4)


@kernel
def _window(bits: Words, place: int) -> np.uint64:
    """The 64 bits from a place on."""
    word, shift = U(place) >> U(6), U(place) & U(63)
    return bits[word] >> shift | bits[word + U(1)] << U(1) << (U(63) - shift)


@kernel
def _steps_within(losses: np.uint64, slack: int) -> int:
    """How many steps the slack pays for, if the set bits and all steps after them cost 1 each."""
    total = int(np.int64(popcount(losses)))
    if total <= slack:
        return 64 + slack - total
    steps = 0
    for width in (32, 16, 8, 4, 2, 1):
        cost = np.int64(popcount(losses & ((U(1) << U(steps + width)) - U(1))))
        steps += width if cost <= slack else 0
    return steps
