"""The point estimate: the least isotonic quantile regression, by halving the ranks of y.

A run of rows has a *surplus*: those of them up to some rank, less a share γ of them all. The estimate is at most
that rank's y on the longest first run with the greatest surplus. Rows are compared 8 at a time, as a byte of bits.
"""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.groups import Groups, Offsets
from qband_dist.stats.intrinsics import at_most, either, popcount
from qband_dist.stats.jit import lean_kernel
from qband_dist.stats.method import Signed, U

_TOTAL, _PEAK, _PEAK_ROWS = range(3)  # the columns of `_ByteSurpluses.of_byte`


def isotonic_quantiles(groups: Groups, gamma: float, increasing: bool) -> Floats:
    """The estimate at every point of every group."""
    fitted = np.empty(len(groups.first_row) - 1)
    room = np.empty((4, int(groups.rows.max(initial=0)) + 64), np.int32)  # 64 hold the deepest `pending`
    _regress(
        groups.offsets, groups.y, groups.position, _surpluses_of_bytes(gamma), increasing, room, out=fitted
    )
    return fitted


class _ByteSurpluses(NamedTuple):
    """γ as a fraction, and the surpluses of each pattern of 8 rows, times its denominator.

    In whole numbers, 19 rows of 20 are exactly a share of 0.95.
    """

    numerator: int
    denominator: int
    of_byte: Ints  # the surplus of all 8 rows, the greatest of a first run of them, and the longest such run's rows


@lru_cache(maxsize=64)
def _surpluses_of_bytes(gamma: float) -> _ByteSurpluses:
    share = Fraction(gamma).limit_denominator(10**9)
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    running = (bits * share.denominator - share.numerator).cumsum(axis=1)
    columns = running[:, -1], running.max(axis=1), 8 - running[:, ::-1].argmax(axis=1)
    return _ByteSurpluses(share.numerator, share.denominator, of_byte=np.column_stack(columns))


@lean_kernel
def _regress(
    offsets: Offsets,
    y: Floats,
    position: Counts,
    surpluses: _ByteSurpluses,
    increasing: bool,
    room: Counts,
    out: Floats,
) -> None:
    first_point, first_row = offsets
    numerator, denominator, of_byte = surpluses
    ranks, ends, counted, pending = room[0], room[1], room[2], room[3]
    for group in range(len(first_point) - 1):
        point, distinct = first_point[group], first_point[group + 1] - first_point[group]
        start = first_row[point]
        rows = first_row[point + distinct] - start
        for rank in range(rows):
            place = position[U(start + rank)]
            ranks[U(place if increasing else rows - 1 - place)] = rank
        for j in range(distinct + 1 if distinct < rows else 0):
            from_the_right = start + rows - first_row[U(point + distinct - j)]
            ends[j] = first_row[U(point + j)] - start if increasing else from_the_right

        # The points first..stop have estimates of rank low..high. `pending` has the stop and high of later runs.
        first, stop, low, high, waiting = 0, distinct, 0, rows - 1, 0
        while first < distinct:
            if (first == stop) | (low == high):
                for j in range(first, stop):
                    out[U(point + j if increasing else point + distinct - 1 - j)] = y[U(start + low)]
                if waiting == 0:
                    break
                waiting -= 2
                first, stop, low, high = stop, pending[waiting], high + 1, pending[waiting + 1]
                continue
            middle, surplus, best, split = (low + high) >> 1, 0, 0, first
            if rows == distinct:
                for row in range(first, stop, 8):
                    byte = at_most(ranks, row, stop, middle)
                    peak = surplus + of_byte[byte, _PEAK]
                    split = either(peak >= best, row + of_byte[byte, _PEAK_ROWS], split)
                    best = max(best, peak)
                    surplus += of_byte[byte, _TOTAL]
            else:
                left, right, hits = ends[U(first)], ends[U(stop)], 0
                for row in range(left, right + 1, 8):
                    counted[U(row)] = hits
                    hits += Signed(popcount(at_most(ranks, row, right, middle)))
                for j in range(first + 1, stop + 1):
                    end = ends[U(j)]
                    row = end - (end - left & 7)
                    hits = counted[U(row)] + Signed(popcount(at_most(ranks, row, end, middle)))
                    surplus = hits * denominator - (end - left) * numerator
                    split, best = either(surplus >= best, j, split), max(best, surplus)
            pending[U(waiting)], pending[U(waiting + 1)] = stop, high
            waiting += 2
            stop, high = min(split, stop), middle
