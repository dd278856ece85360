"""Shared walks in the order of their worst run of rows, so that a tied design need read only the first few.

A design's intervals are runs of rows. So a walk none of whose runs misses at some κ misses on no design there.
The order changes the time that a design takes, and never its limit.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Ints
from qband_dist.stats.intrinsics import LANES
from qband_dist.stats.kappa.corridors import NO_LIMIT
from qband_dist.stats.kappa.ladders import Ladder, rungs
from qband_dist.stats.kappa.routes import tolerance_rank
from qband_dist.stats.kappa.walks import Walks, shared_walks
from qband_dist.stats.method import Method

# With more rows, or more rows a point, most walks have some run that misses, and the order is of little use.
HEIGHTS, _MOST_ROWS_A_POINT = rungs(4, 12, 3).tolist(), 24
_ORDERED_A_MISS = 7  # walks that are put in order, for each that may miss; the others are not told apart
INTERVALS_A_ROW = 400  # reading so many takes as long as ordering the walks for one row


class WalkSet(NamedTuple):
    """So many shared walks, of which `rank` may miss."""

    p: float
    walks: int
    rank: int
    weighted: bool
    seed: int

    @classmethod
    def of(cls, walks: int, p: float, method: Method) -> "WalkSet":
        return cls(p, walks, tolerance_rank(walks, method.alpha), method.weighted, method.seed)


def is_helped(rows: Ints, distinct: Ints) -> Flags:
    """Whether the order saves each design time."""
    return np.asarray(rows <= np.minimum(HEIGHTS[-1], _MOST_ROWS_A_POINT * distinct))


def heights_for(rows: int) -> list[int]:
    """The numbers of rows for which walks are ordered, up to at least this one."""
    return HEIGHTS[: bisect_left(HEIGHTS, rows) + 1]


class Ordered(NamedTuple):
    """Blocks of walks: the worst few in order, or all as they were drawn."""

    walks: Walks
    cleared: Ints  # for each block, and for the walks left out: a step at which no walk from there on misses


class WorstFirst:
    """A set of walks, which is put in order once enough designs pay for it."""

    def __init__(self, walk_set: WalkSet) -> None:
        p, walks, rank, weighted, seed = walk_set
        blocks = min(-(-_ORDERED_A_MISS * rank // LANES), walks // LANES - 1)
        self._ladder = Ladder(p, walks, blocks * LANES + 1, "all", weighted, seed)
        self._unordered = np.append(np.full(walks // LANES, NO_LIMIT, np.int64), 0)
        self._orders: list[Ordered] = []  # for the first of the HEIGHTS
        self._intervals_read = 0

    @property
    def ordered_rows(self) -> int:
        return max(HEIGHTS[: len(self._orders)], default=0)

    def expect(self, rows: Ints, distinct: Ints, intervals: Ints) -> None:
        """Note that these designs are about to be read."""
        helped = (self.ordered_rows < rows) & is_helped(rows, distinct)
        self._intervals_read += int(intervals[helped].sum())
        # A quarter of the cost is enough, since one large batch is a sign of more.
        if helped.any() and 4 * self._intervals_read >= INTERVALS_A_ROW * rows[helped].max():
            self.put_in_order(self.scan(int(rows[helped].max())))

    def scan(self, rows: int) -> Ints:
        """By height up to these rows, and by walk: a step at which no run of that walk misses."""
        heights = heights_for(rows)
        scan = self._ladder.scan(heights[-1])
        return np.array([np.maximum(scan.advance(height), scan.cleared) for height in heights], np.int64)

    def put_in_order(self, scanned: Ints) -> None:
        """Order the walks for each height, by what `scan` has found in this process or another."""
        heights = HEIGHTS[: len(scanned)]
        walks, orders = self._drawn(heights[-1]), []
        for height, cleared in zip(heights, scanned, strict=True):
            order = np.argsort(-cleared, kind="stable")[: self._ladder.rank]
            orders.append(Ordered(walks.reordered(order[:-1], height), cleared[order[::LANES]]))
        self._orders, self._intervals_read = orders, 0

    def worst(self, rows: int) -> Ordered:
        """The worst walks over at least so many rows; all walks, if they are not in order that far."""
        orders, place = self._orders, bisect_left(HEIGHTS, rows)
        return orders[place] if place < len(orders) else self.every(rows)

    def every(self, rows: int) -> Ordered:
        return Ordered(self._drawn(rows), self._unordered)

    def _drawn(self, rows: int) -> Walks:
        return shared_walks(self._ladder.p, self._ladder.seed, self._ladder.walks, rows)


# Those that the process keeps, of a few MB each once they are in order.
worst_first = lru_cache(maxsize=24)(WorstFirst)
