"""κ from the union bound. A design is given by `ends`: 0, then the rows up to each distinct x."""

from math import sqrt

import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.critical import EDGE, build, critical
from qband_dist.stats.families import sizes
from qband_dist.stats.jit import kernel
from qband_dist.stats.kappa import grid
from qband_dist.stats.method import Family

# `auto` counts this many intervals of a tied design one by one, and bounds the longer ones together.
_COUNTED = 1 << 26


def simple_kappa(rows: Ints, distinct: Ints, alpha: float, weighted: bool) -> Floats:
    """α shared evenly between both sides of every possible interval."""
    return alpha / (distinct * (distinct + 1.0)) / (np.sqrt(rows) if weighted else 1.0)


def exceeds_alpha(ends: Ints, family: Family, gamma: float, alpha: float, step: int) -> bool:
    """Whether the union bound at this step of the grid is soon seen to exceed α, as it mostly is near a simulated κ."""
    rows, kappa, weighted = int(ends[-1]), grid.kappa_at(step), family == "multiscale"
    one_side, other_side = critical(rows, gamma, kappa, weighted), critical(rows, 1 - gamma, kappa, weighted)
    return _exceeds(ends, sizes(family, len(ends) - 1), one_side.tail, other_side.tail, alpha)


class UnionBound:
    """The sum of the miss probabilities of a design's intervals, as a function of κ."""

    def __init__(self, ends: Ints, family: Family, exact: bool) -> None:
        distinct, self.rows = len(ends) - 1, int(ends[-1])
        self.weighted = family == "multiscale"
        spans = sizes(family, distinct)
        self._uncounted = 0.0
        if distinct == self.rows:
            self._lengths, self._intervals = spans, (distinct + 1 - spans).astype(np.float64)
            return
        counted = len(spans) if exact else max(64, _COUNTED // distinct)
        intervals = _count_by_length(ends, spans[:counted])
        self._lengths = intervals.nonzero()[0]
        self._intervals = intervals[self._lengths].astype(np.float64)
        if len(long := spans[counted:]):
            # A tail is below its level, and is within a percent or so of it on such long intervals.
            # The sum of √m is at most the count times the root of the mean m (Jensen).
            count = distinct + 1.0 - long
            sums = np.concatenate([[0], ends.cumsum()])
            rows = sums[-1] - sums[long] - sums[distinct + 1 - long]
            self._uncounted = float(np.sum(np.sqrt(count * rows) if self.weighted else count))

    def largest(self, gamma: float, alpha: float) -> float:
        """The largest κ whose sum is at most α."""
        low, high = self._surely_valid(alpha), 1.0
        while high > low * (1 + EDGE / 100):
            middle = sqrt(low) * sqrt(high)
            low, high = (middle, high) if self._sum(gamma, middle, shared=False) <= alpha else (low, middle)
        return low * (1 - EDGE)

    def _exceeds_at(self, gamma: float, alpha: float, step: int) -> bool:
        """Whether the sum at this step of the grid is over α. No step lies before 0."""
        return step < 0 or self._sum(gamma, grid.kappa_at(step), shared=True) > alpha

    def best_step(self, gamma: float, alpha: float, rival: int | None = None) -> int:
        """The step of the largest κ on the grid whose sum is at most α, or the rival's if that is no worse."""
        good, stride = grid.step_below(self._surely_valid(alpha)) if rival is None else rival, 1
        while not self._exceeds_at(gamma, alpha, good - stride):
            good, stride = good - stride, 2 * stride
        while stride := stride // 2:
            if not self._exceeds_at(gamma, alpha, good - stride):
                good -= stride
        return good

    def _surely_valid(self, alpha: float) -> float:
        weights = self._intervals * np.sqrt(self._lengths) if self.weighted else self._intervals
        return alpha / (2 * max(weights.sum() + self._uncounted, 1.0))

    def _sum(self, gamma: float, kappa: float, *, shared: bool) -> float:
        table = critical if shared else build
        longest = int(self._lengths[-1]) if len(self._lengths) else 0
        tails = [table(longest, p, kappa, self.weighted).tail for p in {gamma, 1 - gamma}]
        counted = self._intervals * (tails[0][self._lengths] + tails[-1][self._lengths])
        return float(counted.sum()) + 2 * kappa * self._uncounted


@kernel
def _exceeds(ends: Ints, spans: Ints, one_side: Floats, other_side: Floats, alpha: float) -> bool:
    total, counted = 0.0, 0
    for size in range(len(spans) - 1, -1, -1):
        for last in range(spans[size], len(ends)):
            m = np.uint64(ends[np.uint64(last)] - ends[np.uint64(last - spans[size])])
            total += one_side[m] + other_side[m]
        counted += len(ends) - spans[size]
        if total > alpha or counted > _COUNTED:
            break
    return total > alpha


@kernel
def _count_by_length(ends: Ints, spans: Ints) -> Ints:
    intervals = np.zeros(ends[-1] + 1, np.int64)
    for span in spans:
        for last in range(span, len(ends)):
            intervals[np.uint64(ends[np.uint64(last)] - ends[np.uint64(last - span)])] += 1
    return intervals
