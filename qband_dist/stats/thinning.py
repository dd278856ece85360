"""Keeping at most so many rows of each block, so that no block outweighs the others."""

from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints, Words
from qband_dist.stats.hashing import STRIDE, mix, scramble
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U
from qband_dist.stats.order import order_within


def rows_to_keep(
    *,
    group: Ints,
    block: NDArray[np.integer],
    block_hash: Words,
    x: NDArray[Any],
    y: Floats,
    max_block_rows: int,
    seed: int,
) -> Flags:
    """Which rows stay if each block of each group keeps a random `max_block_rows` of its rows.

    All arrays have a value for each row, in any order. `group` counts from 0, `block` is any integer label,
    and `x` is any numbers that sort as x does. `block_hash` digests the value of the row's block:
    with the seed and a hash of the group's rows it starts that block's shuffle. So the numbering of groups and
    blocks does not matter, and no two groups or nights share their luck.

    A block's rows are put in the order of x and y, and the shuffle picks ranks in it.
    So every set of that many rows is as likely as any other, and repeated values are drawn as often as is due.
    """
    keep = np.ones(len(group), np.bool_)
    if len(group) <= max_block_rows:
        return keep
    order, cell = _sort_within(group, block)
    too_large = np.bincount(cell)[cell] > max_block_rows
    rows, cell = order[too_large], cell[too_large]
    if not len(rows):
        return keep

    y = np.where(np.isnan(y), np.nan, y + 0.0)  # NaNs differ in their bits, and so do zeros
    order, point = _sort_within(cell, x[rows])
    rows = rows[order]
    rows = rows[_sort_within(point, y[rows])[0]]

    starts = np.flatnonzero(np.diff(cell, prepend=-1, append=-1))
    salt = U(int.from_bytes(blake2b(str(seed).encode(), digest_size=8).digest(), "little"))
    first_rows = rows[starts[:-1]]
    digests = _digests(group, block_hash, y.view(np.uint64))
    keep[rows] = False
    _draw(rows, starts, block_hash[first_rows] ^ digests[group[first_rows]] ^ salt, max_block_rows, keep)
    return keep


@kernel
def _digests(group: Ints, block_hash: Words, y_bits: Words) -> Words:
    """For each group, a hash of its rows that does not depend on their order."""
    digests = np.zeros(group.max() + 1, np.uint64)
    for row in range(len(group)):
        digests[group[row]] += scramble(scramble(y_bits[row]) + block_hash[row])
    return digests


def _sort_within(outer: Ints, values: NDArray[Any]) -> tuple[Ints, Ints]:
    """The order of the rows by `outer` and then value; and in that order, a number for each distinct pair."""
    order, ranks = order_within(outer, int(outer.max()) + 1, values)
    outer = outer[order]
    is_new = np.zeros(len(order), np.bool_)
    is_new[1:] = (ranks[1:] != ranks[:-1]) | (outer[1:] != outer[:-1])
    return order, is_new.cumsum()


@kernel
def _draw(rows: Ints, starts: Ints, seeds: Words, count: int, keep: Flags) -> None:
    """Mark `count` rows of each block: the first steps of a Fisher–Yates shuffle of `rows`, fed by SplitMix64."""
    for block in range(len(seeds)):
        state = mix(seeds[block])
        for slot in range(starts[block], starts[block] + count):
            state += STRIDE
            drawn = slot + np.int64(mix(state) % U(starts[block + 1] - slot))
            keep[rows[drawn]] = True
            rows[drawn] = rows[slot]
