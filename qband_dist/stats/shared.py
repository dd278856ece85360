"""The simulations that `auto` shares between groups: ladders, and walks that any design can read."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qband_dist.stats import grid
from qband_dist.stats.critical import capacity, cdf
from qband_dist.stats.families import interval_counts
from qband_dist.stats.intrinsics import LANES
from qband_dist.stats.method import Family, Ints, Method
from qband_dist.stats.scan import Sums, corridors, scan
from qband_dist.stats.walks import Walks, draw

RISK = 0.001  # the chance, over the seed, that a limit is too large
NO_LIMIT = 30 * grid.STEPS_PER_HALVING  # the step that stands for "smaller than anything simulated"
RUNGS = np.unique(np.ceil(2 ** (np.arange(15 * 16 + 1) / 16) - 1e-9).astype(np.int64))

# Small groups get more walks: they cost less, and their width depends more on κ.
_SHORT_ROWS, _SHORT_WALKS = 1 << 12, 8192
_LONG_ROWS, _LONG_WALKS = 1 << 15, 2048

# Where a group's limit comes from.
NOWHERE, OWN_INTERVALS, TIE_FREE_LADDER, ALL_RUNS_LADDER = range(4)


@lru_cache(maxsize=64)
def tolerance_rank(walks: int, alpha: float) -> int:
    """The largest k with P(Bin(walks, α) < k) ≤ RISK; 0 where α is too small to simulate."""
    return int(np.sum(cdf(walks, alpha, np.arange(walks)) <= RISK))


def routes(rows: Ints, distinct: Ints, family: Family) -> tuple[Ints, Ints]:
    """For each design, the source of its limit and the number of walks: chosen before any draw is seen."""
    intervals = interval_counts(family, distinct)
    # The more ties a design has, the more the ladder of all runs overstates it, and the more its own is worth.
    own = intervals <= np.maximum(4096, np.where(distinct <= 0.7 * rows, 100, 30) * rows)
    route = np.select(
        [(rows == 0) | (rows > _LONG_ROWS), rows == distinct, own],
        [NOWHERE, TIE_FREE_LADDER, OWN_INTERVALS],
        ALL_RUNS_LADDER,
    )
    # Reading costs intervals × walks for each group, and the ladder of all runs is the dearest.
    affordable = np.select([intervals <= 512, intervals <= 1024, intervals <= 4096], [8192, 4096, 2048], 1024)
    walks = np.select([route == OWN_INTERVALS, route == ALL_RUNS_LADDER], [affordable, 2048], _SHORT_WALKS)
    return route, np.minimum(walks, np.where(rows <= _SHORT_ROWS, _SHORT_WALKS, _LONG_WALKS))


@dataclass(frozen=True)
class Ladder:
    """The limit for a tie-free design of each rung's size. The family "all" serves tied designs too."""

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
        rungs = RUNGS[: rung_of(rows) + 1]
        ends = np.arange(rungs[-1] + 1, dtype=np.int64)
        walks, corridor = _material(self.p, self.seed, self.weighted, int(rungs[-1]))
        allowed = np.full(self.walks // LANES, self.rank)
        return scan(walks.first(self.walks).at(ends), ends, self.family, corridor, allowed, rungs).steps


def rung_of(rows: int) -> int:
    return int(RUNGS.searchsorted(rows))


def own_step(ends: Ints, walks: int, p: float, method: Method) -> int:
    """The limit for this very design."""
    drawn, corridor = _material(p, method.seed, method.weighted, int(ends[-1]))
    sums, stops = drawn.first(walks).at(ends, reuse=True), np.array([len(ends) - 1], np.int64)
    return int(scan(sums, ends, method.family, corridor, _paced(walks, method.alpha), stops).steps[0])


@lru_cache(maxsize=64)
def _paced(walks: int, alpha: float) -> Ints:
    """The misses to allow after each block: their share and four standard deviations, so κ settles early."""
    rank, done = tolerance_rank(walks, alpha), np.arange(LANES, walks + 1, LANES) / walks
    return np.minimum(rank * done + 4 * np.sqrt(rank * done * (1 - done)) + 2, rank).astype(np.int64)


def _material(p: float, seed: int, weighted: bool, rows: int) -> tuple[Walks, Sums]:
    """Walks and corridors for at least this many rows; a longer set replaces a shorter one."""
    walks = _SHORT_WALKS if rows <= _SHORT_ROWS else _LONG_WALKS
    held = _held(p, seed, weighted, walks)
    material = held[0] if held else None
    if material is None or material[1].shape[1] <= rows:
        rows = capacity(rows)
        kappas = [grid.kappa_at(step) for step in range(NO_LIMIT)]
        material = draw(p, seed, range(walks // LANES), rows), corridors(rows, p, kappas, weighted)
        held[:] = [material]
    return material


@lru_cache(maxsize=6)  # up to 17 MB for short walks, 57 MB for long ones
def _held(p: float, seed: int, weighted: bool, walks: int) -> list[tuple[Walks, Sums]]:
    return []
