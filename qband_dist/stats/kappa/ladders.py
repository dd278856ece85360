"""Ladders: one simulation that gives κ for every number of rows on a geometric scale."""

from dataclasses import dataclass

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.stats.kappa import grid
from qband_dist.stats.kappa.corridors import OFF_GRID, corridors
from qband_dist.stats.kappa.routes import TIE_FREE_LADDER, tolerance_rank
from qband_dist.stats.kappa.scan import Scan
from qband_dist.stats.kappa.walks import shared_walks
from qband_dist.stats.method import Family, Method


def rungs(first: int, last: int, per_doubling: int) -> Ints:
    """Numbers of rows from 2**first to 2**last, on a geometric scale."""
    powers = np.arange(first * per_doubling, last * per_doubling + 1) / per_doubling
    return np.unique(np.ceil(2**powers - 1e-9).astype(np.int64))


RUNGS = rungs(0, 15, 16)
# For the sampler. They are sparse where each costs a dear simulation of its own.
SAMPLED_RUNGS = np.concatenate([rungs(0, 15, 4), rungs(15, 31, 32)[1:]])


@dataclass(frozen=True)
class Ladder:
    """The simulated κ for a tie-free design of each rung's size. The family "all" serves tied designs too."""

    p: float
    walks: int
    rank: int
    family: Family
    weighted: bool
    seed: int

    @classmethod
    def on(cls, route: int, walks: int, p: float, method: Method) -> "Ladder":
        family = method.family if route == TIE_FREE_LADDER else "all"
        return cls(p, walks, tolerance_rank(walks, method.alpha), family, method.weighted, method.seed)

    def simulate(self, rows: int) -> Ints:
        """The grid step at each rung that `rows` rows need. More rows only add rungs."""
        heights = RUNGS[: rung_of(rows) + 1].tolist()
        scan = self.scan(heights[-1])
        return np.array([scan.advance(height) for height in heights], np.int64)

    def scan(self, rows: int) -> Scan:
        """A pass that has not yet begun, over this many rows."""
        ends = np.arange(rows + 1, dtype=np.int64)
        sums = shared_walks(self.p, self.seed, self.walks, rows).at(ends)
        corridor = corridors(rows, self.p, [grid.kappa_at(step) for step in range(OFF_GRID)], self.weighted)
        return Scan(sums, ends, p=self.p, family=self.family, corridor=corridor, allowed=self.rank)


def rung_of(rows: int) -> int:
    return int(RUNGS.searchsorted(rows))
