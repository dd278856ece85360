"""The sweep with sleeping sizes: one side of the band, for a batch of groups.

It moves along x with a threshold on y that only rises, until every interval that ends here has its
critical count of rows at or below the threshold. Those rows are a bit set in x order, under a 16-way
tree of counts. Raising the threshold never hurts an interval, so a size sleeps as long as its slack lasts.
"""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints, Words
from qband_dist.stats.groups import Groups, Offsets
from qband_dist.stats.intrinsics import count_in_later_siblings, popcount, running_popcounts, window
from qband_dist.stats.jit import inner_kernel, kernel, lean_kernel
from qband_dist.stats.method import Signed, U

_PLACES, _ENDS, _TAKEN, _TREE, _WAKING, _LINK, _WHOLE = range(7)  # the arrays of `_working_space`
_FAR = 512  # steps from which the tree sees further than the bits, for the same time
_EACH_BYTE = U(0x0101010101010101)
# For each byte, the places of its set bits, from the highest down.
_BITS_FROM_TOP = np.array(
    [([bit for bit in range(7, -1, -1) if byte >> bit & 1] + [0] * 8)[:8] for byte in range(256)], np.int8
)


class RowTests(NamedTuple):
    """The tests behind one side of the band, for groups that share a κ."""

    spans: Ints  # the family's sizes
    half: bool  # whether a group uses only the sizes up to half of its distinct x
    critical: Counts  # by an interval's rows: how many must be at or below the threshold


def sweep(
    groups: Groups, wanted: Ints, tests: RowTests, *, leftwards: bool, upper: bool, out: Floats
) -> None:
    """Write one bound of the wanted groups. The other side is the same sweep with x and y mirrored."""
    starts, stops = (groups.first_row[groups.first_point[group]] for group in (wanted, wanted + 1))
    room, bits = _working_space(int((stops - starts).max(initial=0)))
    sweep_groups(
        groups.offsets, groups.y, groups.position, wanted, tests, leftwards, upper, out, room=room, bits=bits
    )


@kernel
def rows_held(places: Counts, ends: Counts, spans: Ints, critical: Counts) -> Counts:
    """How many of the lowest rows the threshold holds at each point of one group."""
    room, bits = _working_space(len(places))
    points = len(ends) - 1
    _hold_rows(places, ends, spans, critical, len(places), points, longest=points, room=room, bits=bits)
    taken: Counts = room[_TAKEN, :points]
    return taken


@inner_kernel
def usable_spans(spans: Ints, distinct: int, half: bool) -> Ints:
    """The ascending sizes up to this number of distinct x, or with `half` up to half of it."""
    longest, usable = (distinct + 1) >> 1 if half else distinct, 0
    while usable < len(spans) and spans[U(usable)] <= longest:
        usable += 1
    return spans[:usable]


@inner_kernel
def _working_space(rows: int) -> tuple[Counts, Words]:
    """For groups of up to so many rows: seven arrays of counts, and the bit set."""
    return np.empty((7, rows + 128), np.int32), np.empty(rows // 64 + 17, np.uint64)


@lean_kernel
def sweep_groups(
    offsets: Offsets,
    y: Floats,
    position: Counts,
    wanted: Ints,
    tests: RowTests,
    leftwards: bool,
    upper: bool,
    out: Floats,
    room: Counts,
    bits: Words,
) -> None:
    """The kernel of `sweep`."""
    first_point, first_row = offsets
    spans, half, critical = tests
    places, ends = room[_PLACES], room[_ENDS]
    for group in wanted:
        point, stop_point = first_point[U(group)], first_point[U(group + 1)]
        start, stop, distinct = first_row[U(point)], first_row[U(stop_point)], stop_point - point
        for j in range(distinct + 1):
            ends[j] = stop - first_row[U(stop_point - j)] if leftwards else first_row[U(point + j)] - start
        for rank in range(stop - start):
            place = position[U(stop - 1 - rank if upper else start + rank)]
            places[rank] = stop - start - 1 - place if leftwards else place
        rows, longest = stop - start, (distinct + 1) >> 1 if half else distinct
        _hold_rows(places, ends, spans, critical, rows, distinct, longest, room=room, bits=bits)
        value = np.inf if upper else -np.inf
        for j in range(distinct):
            taken = room[_TAKEN, j]
            if taken > 0:
                value = y[U(stop - taken if upper else start + taken - 1)]
            out[U(stop_point - 1 - j if leftwards else point + j)] = value


@inner_kernel
def _hold_rows(
    places: Counts,
    ends: Counts,
    spans: Ints,
    critical: Counts,
    rows: int,
    distinct: int,
    longest: int,
    room: Counts,
    bits: Words,
) -> None:
    """Write what `rows_held` returns into `room[_TAKEN]`, for the sizes up to `longest`."""
    taken, tree, waking, link, whole = room[_TAKEN], room[_TREE], room[_WAKING], room[_LINK], room[_WHOLE]
    tie_free = rows == distinct
    idle = 0  # intervals of up to this many rows have no critical count
    while idle < rows and critical[U(idle + 1)] == 0:
        idle += 1

    # The tree's tiers follow each other, and each has a place for every word of the bit set.
    width, depth = (rows >> 6 | 15) + 1, 1
    while rows >> (6 + 4 * depth):
        depth += 1
    tree = tree[: depth * width]
    for entry in range(len(tree)):
        tree[entry] = 0
    for word in range(width + 1):
        bits[word] = 0

    # The sizes that wake at a point form a linked list, in which they are numbered from 1.
    # The slot past the end takes those that never wake.
    for j in range(distinct + 2):
        waking[j] = 0
    for s in range(len(spans)):
        if spans[s] > longest:
            break
        waking[U(spans[s])], link[s + 1] = (s + 1) * ((spans[s] > idle) | (not tie_free)), 0
    for j in range(0 if tie_free else distinct):  # how many points lie wholly within so many rows
        for row in range(ends[j], ends[j + 1]):
            whole[U(row)] = j
    whole[U(rows)] = distinct

    least_of_all = Signed(critical[U(rows)])
    rarer = max(min(least_of_all, rows - least_of_all), 1)
    reach = 3 * rows // (5 * rarer)  # steps that a slack of 1 may last
    held = 0
    for last in range(1, distinct + 1):
        s, taken[last - 1] = waking[last], held
        if s == 0:
            continue
        right = Signed(ends[U(last)])
        before_right = _count(bits, tree, width, right)
        while s > 0:
            span = spans[U(s - 1)]
            left = Signed(ends[U(last - span)])
            before_left = _count(bits, tree, width, left)
            slack = before_right - before_left - critical[U(right - left)]
            while slack < 0:
                place = places[U(held)]
                held += 1
                _insert(bits, tree, width, place)
                before_right += place < right
                before_left += place < left
                slack += (left <= place) & (place < right)
            if not tie_free:
                by_right = Signed(whole[U(min(right + slack, rows))])
                by_left = whole[U(min(left + slack, rows))] + span
                wake = 1 + max(min(by_right, by_left), Signed(whole[U(min(left + idle, rows))]))
            elif reach * slack < _FAR:
                wake = last + 1 + _safe_steps(bits, left, right, rows, slack, reach)
            else:
                # The count falls only at a step on which a held row leaves and none enters, and in a tail
                # one of the two is rare.
                far = min(reach * slack, rows - right)
                leaving = _count(bits, tree, width, left + far) - before_left
                lacking = far - (_count(bits, tree, width, right + far) - before_right)
                spare = slack - min(leaving, lacking)
                wake = last + 1 + (far + spare if spare >= 0 else slack)
            wake = min(wake, distinct + 1)
            following = link[U(s)]
            link[U(s)] = waking[U(wake)]
            waking[U(wake)] = s
            s = following
        taken[last - 1] = held


@inner_kernel
def _count(bits: Words, tree: Counts, width: int, place: int) -> int:
    """The held rows before a place."""
    word, tier = place >> 6, 0
    total: int = Signed(popcount(bits[U(word)] & ((U(1) << U(place & 63)) - U(1))))
    while tier < len(tree):
        total += tree[U(tier + word)]
        word, tier = word >> 4, tier + width
    return total


@inner_kernel
def _insert(bits: Words, tree: Counts, width: int, place: int) -> None:
    word, tier = place >> 6, 0
    bits[U(word)] |= U(1) << U(place & 63)
    while tier < len(tree):
        count_in_later_siblings(tree, tier + word)
        word, tier = word >> 4, tier + width


@inner_kernel
def _safe_steps(bits: Words, left: int, right: int, rows: int, slack: int, reach: int) -> int:
    """How many steps an interval of tie-free rows can take before it may lack rows, looking at 64 at a time."""
    steps = 0
    while (right + steps < rows) & (reach * slack < 2 * _FAR):
        leaving, entering = window(bits, left + steps), window(bits, right + steps)
        losses, gains = leaving & ~entering, entering & ~leaving
        lost = Signed(popcount(losses))
        if lost > slack:
            # Each byte of `spare` is 128, plus the slack before those 8 steps, minus their losses.
            gained = running_popcounts(gains) << U(8)
            spare = U(128 + slack) * _EACH_BYTE + gained - running_popcounts(losses)
            short = ~spare & U(128) * _EACH_BYTE
            if short:
                shift = popcount(~short & (short - U(1))) - U(7)
                lacking = U(128) - (spare >> shift & U(255))  # so many of that byte's losses are unpaid
                steps += Signed(shift) + _BITS_FROM_TOP[losses >> shift & U(255), lacking - U(1)]
                return steps
        slack += Signed(popcount(gains)) - lost
        steps += 64
    return steps + slack
