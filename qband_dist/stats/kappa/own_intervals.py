"""The simulated κ for a tied design, which reads its own intervals off the shared walks."""

from collections.abc import Sequence

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.stats.families import interval_counts, sizes
from qband_dist.stats.intrinsics import LANES, all_within, outside, popcount
from qband_dist.stats.jit import kernel
from qband_dist.stats.kappa import grid
from qband_dist.stats.kappa.corridors import OFF_GRID, grid_corridors
from qband_dist.stats.kappa.routes import tolerance_rank
from qband_dist.stats.kappa.walks import Sums, aligned, read_off, shared_walks
from qband_dist.stats.kappa.worst_first import Ordered, worst_first
from qband_dist.stats.method import Method, U

_WINDOW = 8  # steps of the grid that one pass tells apart


def own_steps(designs: Sequence[Ints], walks: int, p: float, method: Method) -> list[int]:
    """For the `ends` of each design, the first step of the grid at which too few of the walks miss."""
    rows, distinct = np.array([ends[-1] for ends in designs]), np.array([len(ends) - 1 for ends in designs])
    intervals = interval_counts(method.family, distinct)
    shared_walks(p, method.seed, walks, int(rows.max()))  # drawn once, for the longest
    reader = _Reader(walks, p, method, int(distinct.max()))
    reader.walks.expect(rows, distinct, intervals)

    # A guess from the design, corrected by how far it was off on the like designs before it, saves passes.
    tests = np.maximum(intervals, 1) ** 0.7 * (np.sqrt(rows) if method.weighted else 1)
    guesses = (grid.STEPS_PER_HALVING * np.log2(tests / method.alpha / 2)).tolist()
    steps, offset, gain = [0] * len(designs), 0.0, 1.0
    for place in np.lexsort((rows, distinct // 16)).tolist():
        steps[place] = reader.step(designs[place], round(guesses[place] + offset))
        offset, gain = offset + gain * (steps[place] - guesses[place] - offset), 0.4
    return steps


class _Reader:
    """Finds each design's step by looking at every interval, for a window of steps at a time."""

    def __init__(self, walks: int, p: float, method: Method, most_distinct: int) -> None:
        self._p, self._method, self._rank = p, method, tolerance_rank(walks, method.alpha)
        self.walks = worst_first(
            p=p, walks=walks, rank=self._rank, weighted=method.weighted, seed=method.seed
        )
        self._sums = aligned((most_distinct + 1, LANES), np.dtype(np.uint16))
        self._counts = np.empty(LANES + _WINDOW + 1, np.int64)

    def step(self, ends: Ints, guess: int) -> int:
        rows, spans = int(ends[-1]), sizes(self._method.family, len(ends) - 1)
        ordered = self.walks.worst(rows)
        low, high = 0, OFF_GRID  # the result is one of these steps, or between them
        first = guess - _WINDOW // 2
        while low < high:
            first = max(min(first, high - _WINDOW), low)
            stop = min(first + _WINDOW, high)
            corridor = grid_corridors(rows, self._p, self._method.weighted, first, stop)
            found = _read(
                ordered,
                ends,
                spans,
                self._p,
                corridor,
                first,
                rank=self._rank,
                sums=self._sums,
                counts=self._counts,
            )
            if found < min(stop, ordered.cleared[-1]):  # walks that were left out may miss too
                ordered = self.walks.every(rows)
                continue
            low, high = found if found > first else low, found if found < stop else high
            first = found - _WINDOW if found == first else found
        return low


@kernel
def _read(
    ordered: Ordered,
    ends: Ints,
    spans: Ints,
    p: float,
    corridor: Sums,
    first_step: int,
    rank: int,
    sums: Sums,
    counts: Ints,
) -> int:
    """The first of the corridor's steps at which fewer than `rank` walks miss, or the step after them."""
    (bits, before), blocks_cleared = ordered
    window = len(corridor)
    cleared = counts[:LANES]  # for each walk of a block, the first candidate at which it has not missed
    missing = counts[LANES:]  # for each candidate, the walks that have missed at it
    for candidate in range(window + 1):
        missing[candidate] = 0
    found = 0
    for block in range(len(bits)):
        if found == window or blocks_cleared[block] <= first_step + found:
            break
        read_off(bits[block], before[block], ends, sums)
        for lane in range(LANES):
            cleared[lane] = found
        for span in spans:
            for last in range(span, len(ends)):
                m, right, left = U(ends[U(last)] - ends[U(last - span)]), last * LANES, (last - span) * LANES
                least, most = corridor[U(found), m, 0], corridor[U(found), m, 1]
                if all_within(sums, right, left, least, most):
                    continue
                for first_lane in range(0, LANES, 64):
                    lanes = outside(sums, right + first_lane, left + first_lane, least, most)
                    while lanes:
                        walk = U(first_lane) + popcount(~lanes & (lanes - U(1)))
                        lanes &= lanes - U(1)
                        total, new = sums[U(last), walk] - sums[U(last - span), walk], cleared[walk]
                        while new < window and not corridor[U(new), m, 0] <= total <= corridor[U(new), m, 1]:
                            missing[U(new)] += 1
                            new += 1
                        if new == window > cleared[walk]:
                            # It has missed at every candidate. On the mean path it draws no more attention.
                            for point in range(len(ends)):
                                sums[point, walk] = int(p * ends[point])
                        cleared[walk] = new
        while missing[found] >= rank:
            found += 1
    return first_step + found
