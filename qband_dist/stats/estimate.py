"""The point estimate: the least isotonic quantile regression, by halving the ranks of y."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.groups import Groups
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Floats, Ints

Counts = NDArray[np.int32]
U = np.uint64
_CHUNK = 32


def isotonic_quantiles(groups: Groups, gamma: float, increasing: bool) -> Floats:
    """The estimate at every point of every group."""
    # In whole numbers, so that 19 rows of 20 are exactly a share of 0.95.
    share = Fraction(gamma).limit_denominator(10**9)
    fitted = np.empty(len(groups.first_row) - 1)
    arrays = groups.first_point, groups.first_row, groups.y, groups.position
    _regress(*arrays, share.numerator, share.denominator, increasing, fitted)
    return fitted


@kernel
def _regress(
    first_point: Ints,
    first_row: Ints,
    y: Floats,
    position: Counts,
    numerator: int,
    denominator: int,
    increasing: bool,
    fitted: Floats,
) -> None:
    pending = np.empty((64, 4), np.int64)
    for group in range(len(first_point) - 1):
        point, distinct = first_point[group], first_point[group + 1] - first_point[group]
        start = first_row[point]
        rows = first_row[point + distinct] - start
        ranks, ends = np.empty(rows, np.int32), np.empty(distinct + 1, np.int32)
        hits = np.empty(rows // _CHUNK + 1, np.int32)
        for rank in range(rows):
            place = position[U(start + rank)]
            ranks[U(place if increasing else rows - 1 - place)] = rank
        for j in range(distinct + 1):
            ends[j] = (
                first_row[point + j] - start if increasing else start + rows - first_row[point + distinct - j]
            )

        # The points first..stop have estimates of rank low..high.
        first, stop, low, high, waiting = 0, distinct, 0, rows - 1, 0
        while True:
            if first == stop or low == high:
                for j in range(first, stop):
                    fitted[U(point + j if increasing else point + distinct - 1 - j)] = y[start + low]
                if waiting == 0:
                    break
                waiting -= 1
                first, stop = pending[waiting, 0], pending[waiting, 1]
                low, high = pending[waiting, 2], pending[waiting, 3]
                continue
            # The estimate is at most `middle` on the longest prefix with the greatest surplus of such rows.
            middle, surplus, best, split = (low + high) // 2, 0, 0, first
            if rows == distinct:
                split = first + _best_prefix(ranks[first:stop], middle, numerator, denominator, hits)
            else:
                for j in range(first, stop):
                    for row in range(ends[U(j)], ends[U(j + 1)]):
                        surplus += (ranks[U(row)] <= middle) * denominator - numerator
                    split = j + 1 if surplus >= best else split
                    best = max(best, surplus)
            pending[waiting, 0], pending[waiting, 1] = split, stop
            pending[waiting, 2], pending[waiting, 3] = middle + 1, high
            waiting += 1
            stop, high = split, middle


@kernel
def _best_prefix(ranks: Counts, middle: int, numerator: int, denominator: int, hits: Counts) -> int:
    """For tie-free rows. Counting a chunk at once is quick, and shows that most chunks cannot hold the answer."""
    chunks, limit, surplus, reached = len(ranks) // _CHUNK, np.int32(middle), 0, 0
    for chunk in range(chunks):
        count = np.int32(0)
        for row in range(_CHUNK):
            count = np.int32(count + np.int32(ranks[U(chunk * _CHUNK + row)] <= limit))
        hits[chunk] = count
        surplus += int(np.int64(count)) * denominator - _CHUNK * numerator
        reached = max(reached, surplus)
    surplus, best, split = 0, 0, 0
    for chunk in range(chunks + 1):
        if chunk < chunks and surplus + hits[chunk] * (denominator - numerator) < reached:
            surplus += hits[chunk] * denominator - _CHUNK * numerator
            continue
        for row in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, len(ranks))):
            surplus += (ranks[U(row)] <= limit) * denominator - numerator
            split = row + 1 if surplus >= best else split
            best = max(best, surplus)
    return split
