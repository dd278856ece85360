"""Sorting rows by group and value.

This is a radix sort, since numpy takes several times as long to find an order, and its vector sort is slow on AMD's
Zen 4. A *run* is a range of rows that is yet to be sorted. Two passes sort it by the leading bits in which its values
differ, and rows that tie in those bits form new runs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Ints, Words
from qband_dist.stats.jit import inner_kernel, lean_kernel
from qband_dist.stats.method import U

FEW_ROWS = 2048  # up to so many, numpy is about as fast, and nothing has to be compiled
_SHORT_RUN = 16  # up to this length, a run is sorted by insertion
_MOST_DIGIT_BITS = 11  # of one pass, so that its counts stay in the processor's cache
_SIGN = np.int64(-(2**63))


class _Rows(NamedTuple):
    """Rows on their way into order."""

    number: Ints
    rank: Words


def order_within(group: Ints, count: int, values: NDArray[Any]) -> tuple[Ints, Words]:
    """The stable order of the rows by group and value; and in that order, integers that compare as the values do."""
    ranks = ordered_bits(values)
    if len(ranks) <= FEW_ROWS:
        order = np.lexsort((ranks, group))
        return order, ranks[order]
    if count > 1:
        rows, stops = _Rows(np.empty(len(ranks), np.int64), np.empty_like(ranks)), np.zeros(count, np.int64)
        _deal(np.require(group, np.int64, ["C", "W"]), ranks, rows, stops)
    else:
        rows, stops = _Rows(np.arange(len(ranks)), ranks), np.array([len(ranks)])
    longest = int(np.diff(stops, prepend=0).max())
    _sort_groups(
        rows,
        stops,
        spare=_Rows(np.empty(longest, np.int64), np.empty(longest, np.uint64)),
        waiting=np.empty((longest // _SHORT_RUN + 1, 2), np.int64),
        free=np.empty((2, 1 << _MOST_DIGIT_BITS), np.int64),
    )
    return rows.number, rows.rank


def ordered_bits(values: NDArray[Any]) -> Words:
    """A new array of unsigned integers that compare as the values do."""
    if values.dtype.kind == "u":
        return values.astype(np.uint64)
    if values.dtype.kind == "i":
        return np.bitwise_xor(values, _SIGN, dtype=np.int64).view(np.uint64)
    bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # adding zero turns -0.0 into 0.0
    flipped = bits >> 63  # a float is a sign and a size, so the negative ones run backwards
    flipped |= _SIGN
    bits ^= flipped
    return bits.view(np.uint64)


@lean_kernel
def _deal(group: Ints, ranks: Words, rows: _Rows, stops: Ints) -> None:
    """Fill `rows` group by group, and `stops`, which are zeros, with where each group ends."""
    for row in range(len(group)):
        stops[U(group[row])] += 1
    start = 0
    for number in range(len(stops)):
        stops[number], start = start, start + stops[number]
    for row in range(len(group)):
        place = U(stops[U(group[row])])
        stops[U(group[row])] += 1
        rows.number[place], rows.rank[place] = row, ranks[row]


@lean_kernel
def _sort_groups(rows: _Rows, stops: Ints, spare: _Rows, waiting: Ints, free: Ints) -> None:
    """Sort each group in place. The other arrays are room for a run's rows, for long runs, and for counts."""
    for group in range(len(stops)):
        waiting[0, 0], waiting[0, 1], runs = stops[group - 1] if group else 0, stops[group], 1
        while runs:
            runs -= 1
            start, stop = waiting[runs, 0], waiting[runs, 1]
            if stop - start <= _SHORT_RUN:
                _insert(rows, start, stop)
                continue
            lowest, unsorted_bits = _sort_by_leading_bits(rows, start, stop, spare, free)
            row = start + 1 if unsorted_bits else stop
            while row < stop:
                if rows.rank[U(row)] >= rows.rank[U(row - 1)]:
                    row += 1
                    continue
                leading, first = (rows.rank[U(row)] - lowest) >> unsorted_bits, row - 1
                while first > start and (rows.rank[U(first - 1)] - lowest) >> unsorted_bits == leading:
                    first -= 1
                while row < stop and (rows.rank[U(row)] - lowest) >> unsorted_bits == leading:
                    row += 1
                if row - first <= _SHORT_RUN:
                    _insert(rows, first, row)
                else:
                    waiting[runs, 0], waiting[runs, 1] = first, row
                    runs += 1


@inner_kernel
def _sort_by_leading_bits(
    rows: _Rows, start: int, stop: int, spare: _Rows, free: Ints
) -> tuple[np.uint64, np.uint64]:
    """Returns the run's lowest rank, and how many last bits of the distance from it are not yet in order."""
    run = range(U(start), U(stop))
    lowest = highest = rows.rank[start]
    for row in run:
        lowest, highest = min(lowest, rows.rank[row]), max(highest, rows.rank[row])
    digit_bits = U(1)
    while digit_bits < _MOST_DIGIT_BITS and U(1) << (digit_bits + digit_bits) < U(64 * (stop - start)):
        digit_bits += U(1)
    low_shift, mask = U(0), (U(1) << digit_bits) - U(1)
    while (highest - lowest) >> low_shift >> digit_bits > mask:
        low_shift += U(1)
    high_shift = low_shift + digit_bits

    # For the low and the high digit: first how many rows have each value, and then the next place for such a row.
    for digit in range(mask + U(1)):
        free[0, digit] = free[1, digit] = 0
    for row in run:
        free[0, (rows.rank[row] - lowest) >> low_shift & mask] += 1
        free[1, (rows.rank[row] - lowest) >> high_shift] += 1
    in_spare, in_rows = 0, start
    for digit in range(mask + U(1)):
        free[0, digit], in_spare = in_spare, in_spare + free[0, digit]
        free[1, digit], in_rows = in_rows, in_rows + free[1, digit]

    for row in run:
        digit = (rows.rank[row] - lowest) >> low_shift & mask
        place = U(free[0, digit])
        free[0, digit] += 1
        spare.number[place], spare.rank[place] = rows.number[row], rows.rank[row]
    for row in range(U(stop - start)):
        digit = (spare.rank[row] - lowest) >> high_shift
        place = U(free[1, digit])
        free[1, digit] += 1
        rows.number[place], rows.rank[place] = spare.number[row], spare.rank[row]
    return lowest, low_shift


@inner_kernel
def _insert(rows: _Rows, start: int, stop: int) -> None:
    for row in range(start + 1, stop):
        number, rank, place = rows.number[U(row)], rows.rank[U(row)], row
        while place > start and rows.rank[U(place - 1)] > rank:
            rows.number[U(place)], rows.rank[U(place)] = rows.number[U(place - 1)], rows.rank[U(place - 1)]
            place -= 1
        rows.number[U(place)], rows.rank[U(place)] = number, rank
