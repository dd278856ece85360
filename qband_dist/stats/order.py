"""Sorting rows by group and value.

numpy sorts integers several times faster than it finds an order. So the group, the leading bits of the
value and the row number are packed into one integer, and rows whose leading bits tie are settled afterwards.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Ints

Words = NDArray[np.uint64]
U = np.uint64
_SHORT = 32  # runs up to this length are settled by insertion


def order_within(group: Ints, count: int, values: NDArray[Any]) -> tuple[Ints, Words]:
    """The order of the rows by group and then value; and in that order, integers that compare as the values do."""
    if not len(values):
        return np.empty(0, np.int64), np.empty(0, np.uint64)
    wide = values.astype(f"{values.dtype.kind}8", copy=False)
    bits = np.ascontiguousarray(wide).view(np.uint64)
    bits.flags.writeable = False  # as Arrow's are, so that one compiled version serves all
    ranks = _ordered_bits(bits, "ufi".index(wide.dtype.kind))
    least, row_bits, group_bits = ranks.min(), len(ranks).bit_length(), (count - 1).bit_length()
    needed = int(ranks.max() - least).bit_length()
    value_bits = min(needed, 64 - row_bits - group_bits)
    packed = _pack(group, ranks, least, needed - value_bits, value_bits, row_bits)
    packed.sort()
    order, ranks, long_runs = _unpack(packed, ranks, row_bits)
    for start, stop in long_runs.tolist():
        settled = start + ranks[start:stop].argsort()
        order[start:stop], ranks[start:stop] = order[settled], ranks[settled]
    return order, ranks


@kernel
def _ordered_bits(bits: Words, kind: int) -> Words:
    """`kind` is 0 for unsigned integers, 1 for floats and 2 for signed integers."""
    ranks, sign = np.empty_like(bits), U(1) << U(63) if kind else U(0)
    for row in range(len(bits)):
        # A float is a sign and a size; negating it as an integer also makes -0.0 equal to 0.0.
        negative = (kind == 1) & (bits[row] >= sign)
        ranks[row] = U(0) - bits[row] if negative else bits[row] ^ sign
    return ranks


@kernel
def _pack(group: Ints, ranks: Words, least: np.uint64, dropped: int, value_bits: int, row_bits: int) -> Words:
    packed = np.empty_like(ranks)
    for row in range(len(ranks)):
        leading = U(group[row]) << U(value_bits) | (ranks[row] - least) >> U(dropped)
        packed[row] = leading << U(row_bits) | U(row)
    return packed


@kernel
def _unpack(packed: Words, ranks: Words, row_bits: int) -> tuple[Ints, Words, Ints]:
    """Also lists, as start and stop, the long runs that are still out of order."""
    rows, shift = len(packed), U(row_bits)
    order, ordered = np.empty(rows, np.int64), np.empty_like(ranks)
    for place in range(rows):
        order[place] = row = packed[place] & ((U(1) << shift) - U(1))
        ordered[place] = ranks[row]
    long_runs, found, place = np.empty((rows // _SHORT + 1, 2), np.int64), 0, 1
    while place < rows:
        if ordered[U(place)] >= ordered[U(place - 1)]:
            place += 1
            continue
        leading, start, stop = packed[place] >> shift, place, place + 1
        while start > 0 and packed[start - 1] >> shift == leading:
            start -= 1
        while start < place and stop < rows and packed[stop] >> shift == leading:
            stop += 1
        if stop - start > _SHORT:
            long_runs[found, 0], long_runs[found, 1] = start, stop
            found += 1
        else:
            for unsorted in range(place, stop):
                j = unsorted
                while j > start and ordered[j] < ordered[j - 1]:
                    ordered[j], ordered[j - 1] = ordered[j - 1], ordered[j]
                    order[j], order[j - 1] = order[j - 1], order[j]
                    j -= 1
        place = stop
    return order, ordered, long_runs[:found]
