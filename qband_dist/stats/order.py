"""Sorting rows by group and value.

numpy sorts integers several times faster than it finds an order. So the group, the leading bits of the
value and the row number are packed into one integer, and rows whose leading bits tie are settled afterwards.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.method import Ints, U, Words

_SIGN = np.int64(-(2**63))


def order_within(group: Ints, count: int, values: NDArray[Any]) -> tuple[Ints, Words]:
    """The order of the rows by group and then value; and in that order, integers that compare as the values do."""
    if not len(values):
        return np.empty(0, np.int64), np.empty(0, np.uint64)
    ranks = _ordered_bits(values)
    ranks -= ranks.min()
    row_bits, group_bits = len(ranks).bit_length(), (count - 1).bit_length()
    dropped = max(int(ranks.max()).bit_length() + row_bits + group_bits - 64, 0)

    packed = ranks >> U(dropped)
    packed <<= U(row_bits)
    spare = np.arange(len(ranks), dtype=np.uint64)
    packed |= spare
    if group_bits:
        packed |= np.left_shift(group, U(64 - group_bits), out=spare, dtype=np.uint64, casting="unsafe")
    packed.sort()

    order = np.bitwise_and(packed, U((1 << row_bits) - 1), out=spare).view(np.int64)
    ranks = ranks.take(order)
    if dropped:
        packed >>= U(row_bits)
        _settle(order, ranks, leading=packed, dropped=dropped)
    return order, ranks


def _ordered_bits(values: NDArray[Any]) -> Words:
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


def _settle(order: Ints, ranks: Words, leading: Words, dropped: int) -> None:
    """Sort, in place and by the bits that were dropped, those runs of equal `leading` that are out of order."""
    falls = (ranks[1:] < ranks[:-1]).nonzero()[0]
    runs = np.unique(leading[falls[leading[falls] == leading[falls + 1]]])
    if not len(runs):
        return
    starts = leading.searchsorted(runs)
    lengths = leading.searchsorted(runs, side="right") - starts
    run = np.repeat(np.arange(len(runs)), lengths)
    places = np.arange(len(run)) + (starts - lengths.cumsum() + lengths)[run]
    settled = places[order_within(run, len(runs), ranks[places] & U((1 << dropped) - 1))[0]]
    order[places], ranks[places] = order[settled], ranks[settled]
