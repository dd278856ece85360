"""Shared walks in the order of their worst run of rows, so that a tied design need read only the first few.

A design's intervals are runs of rows. So a walk none of whose runs misses at some κ misses on no design there.
The order changes the time that a design takes, and never its κ.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.stats.intrinsics import LANES
from qband_dist.stats.kappa.corridors import OFF_GRID
from qband_dist.stats.kappa.ladders import Ladder, rungs
from qband_dist.stats.kappa.walks import Walks, shared_walks

# With more rows, or more rows a point, most walks have some run that misses, and the order is of little use.
_HEIGHTS, _MOST_ROWS_A_POINT = rungs(4, 12, 3).tolist(), 24
_ORDERED_A_MISS = 7  # walks that are put in order, for each that may miss; the others are not told apart
# Reading so many takes a quarter as long as ordering the walks for one row. One large batch is a sign of more.
_INTERVALS_A_ROW = 100


class Ordered(NamedTuple):
    """Blocks of walks: the worst few in order, or all as they were drawn."""

    walks: Walks
    cleared: Ints  # for each block, and for the walks left out: a step at which no walk from there on misses


class WorstFirst:
    """So many shared walks, of which `rank` may miss. They are put in order once enough designs pay for it."""

    def __init__(self, *, p: float, walks: int, rank: int, weighted: bool, seed: int) -> None:
        blocks = min(-(-_ORDERED_A_MISS * rank // LANES), walks // LANES - 1)
        self._ladder = Ladder(p, walks, blocks * LANES + 1, "all", weighted, seed)
        self._unordered = np.append(np.full(walks // LANES, OFF_GRID, np.int64), 0)
        self._orders: list[Ordered] = []  # for the first of the _HEIGHTS
        self._intervals_read = 0

    def expect(self, rows: Ints, distinct: Ints, intervals: Ints) -> None:
        """Note that these designs are about to be read."""
        ordered_rows = max(_HEIGHTS[: len(self._orders)], default=0)
        helped = (ordered_rows < rows) & (rows <= np.minimum(_HEIGHTS[-1], _MOST_ROWS_A_POINT * distinct))
        self._intervals_read += int(intervals[helped].sum())
        if helped.any() and self._intervals_read >= _INTERVALS_A_ROW * rows[helped].max():
            self.put_in_order(int(rows[helped].max()))

    def put_in_order(self, rows: int) -> None:
        """Order the walks for each height, up to one of at least so many rows."""
        heights = _HEIGHTS[: bisect_left(_HEIGHTS, rows) + 1]
        scan, walks, orders = self._ladder.scan(heights[-1]), self._drawn(heights[-1]), []
        for height in heights:
            # For each walk, a step at which none of its runs misses.
            cleared = np.maximum(scan.advance(height), scan.cleared).astype(np.int64)
            order = np.argsort(-cleared, kind="stable")[: self._ladder.rank]
            orders.append(Ordered(walks.reordered(order[:-1], height), cleared[order[::LANES]]))
        self._orders, self._intervals_read = orders, 0

    def worst(self, rows: int) -> Ordered:
        """The worst walks over at least so many rows; all walks, if they are not in order that far."""
        orders, place = self._orders, bisect_left(_HEIGHTS, rows)
        return orders[place] if place < len(orders) else self.every(rows)

    def every(self, rows: int) -> Ordered:
        return Ordered(self._drawn(rows), self._unordered)

    def _drawn(self, rows: int) -> Walks:
        return shared_walks(self._ladder.p, self._ladder.seed, self._ladder.walks, rows)


# Those that the process keeps, of a few MB each once they are in order.
worst_first = lru_cache(maxsize=24)(WorstFirst)
