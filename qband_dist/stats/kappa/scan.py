"""One pass over simulated walks that finds how large κ may be before too many of them miss.

The pass holds descending candidates for κ and watches the largest one at which fewer than `allowed`
walks have missed so far. That candidate only falls, so larger ones need not be told apart, and an
interval that is well inside its critical values can sleep.

In a tail few draws are ones, so a count changes far more slowly than sleeping allows for. There a size *leaps*:
its next intervals all lie within one run of rows and all hold another, and those two runs clear them together.
"""

from math import isqrt

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Ints
from qband_dist.stats.families import halved, sizes
from qband_dist.stats.intrinsics import LANES, all_within, extremes, outside, popcount
from qband_dist.stats.jit import lean_kernel
from qband_dist.stats.kappa.walks import Sums
from qband_dist.stats.method import Family, Signed, U

_SLEEP_FROM = 80
_ONES_A_LEAP = 0.45  # that a leap is expected to take in, for each count of slack


class Scan:
    """A pass over the distinct x of a design, from the left, that can be read on the way.

    `p` is the chance of a one, at most ½. With `room`, the pass lists up to that many misses at the candidate just
    above the one that it finds.
    """

    def __init__(
        self,
        sums: Sums,
        ends: Ints,
        *,
        p: float,
        family: Family,
        corridor: Sums,
        allowed: int,
        room: int = 0,
    ) -> None:
        self._sums, self._ends, self._corridor, self._allowed = sums, ends, corridor, allowed
        self._halved, distinct = halved(family), len(ends) - 1
        if family == "all" and distinct == ends[-1]:
            self._spans, self._widths = _bundles(distinct)
        else:
            self._spans = sizes(family, distinct)
            self._widths = np.ones_like(self._spans)
        # The rows of a leap for each count of slack; 0 where there are ties, or too many ones.
        self._reach = min(int(_ONES_A_LEAP / p), distinct) if distinct == ends[-1] else 0
        self._usual_rows = ends[-1] * self._spans // distinct
        self._wake = np.tile(self._spans, (len(sums), 1))  # where each block next looks at each size
        self._walks_at = np.zeros(len(corridor) + 1, np.int64)  # how many walks have each value of `cleared`
        self._missing = 0  # walks that have missed at `step`

        self.step = 0  # the first candidate with too few misses; their number if there is none
        # For each walk, the first candidate at which it has not missed; or less, where that is at most `step`.
        self.cleared = np.zeros(len(sums) * LANES, np.int32)
        # Rows of (walk, m, sum), among which is each missing walk's worst interval if `recorded` of them fit.
        self.misses = np.empty((room, 3), np.int64) if room else None
        self.recorded = 0

    def advance(self, stop: int) -> int:
        """Go on to the design's first `stop` distinct x, and return `step`."""
        ends, distinct = self._ends, len(self._ends) - 1
        used = self._spans.searchsorted((stop + 1) // 2 if self._halved else stop, side="right")
        # Sleeping costs more than it saves where a corridor is only a few points wide.
        least, most = self._corridor[min(self.step, len(self._corridor) - 1), self._usual_rows[:used]].T
        narrow = (most - least) * (distinct / ends[-1]) < _SLEEP_FROM
        self.step, self._missing, self.recorded = _advance(
            sums=self._sums,
            ends=None if distinct == ends[-1] else ends,
            stop=stop,
            spans=self._spans,
            widths=self._widths,
            wakeful=narrow & (self._widths[:used] == 1) & (self._reach == 0),
            reach=self._reach,
            wake=self._wake,
            corridor=self._corridor,
            allowed=self._allowed,
            cleared=self.cleared,
            walks_at=self._walks_at,
            misses=self.misses,
            progress=(self.step, self._missing, self.recorded),
        )
        return self.step


def _bundles(rows: int) -> tuple[Ints, Ints]:
    """All sizes, cut into runs so narrow that one look mostly clears a whole run."""
    starts = [1]
    while starts[-1] <= rows:
        starts.append(starts[-1] + max(1, isqrt(starts[-1]) // 3))
    edges = np.array(starts, np.int64)
    return edges[:-1], np.diff(edges)


@lean_kernel
def _advance(
    sums: Sums,
    ends: Ints | None,  # None for a tie-free design. numba compiles no branch that a None rules out.
    stop: int,
    spans: Ints,
    widths: Ints,
    wakeful: Flags,
    reach: int,
    wake: Ints,
    corridor: Sums,
    allowed: int,
    cleared: NDArray[np.int32],
    walks_at: Ints,
    misses: Ints | None,
    progress: tuple[int, int, int],
) -> tuple[int, int, int]:
    # One function on purpose: passing arrays to helpers would cost more than a look at an interval.
    step, missing, recorded = progress
    points, candidates, above = sums.shape[1], len(corridor), int(misses is not None)
    watched = U(min(max(step - above, 0), candidates - 1))
    for block in range(len(sums)):
        for s in range(len(wakeful)):
            shortest, width, restless, last = spans[s], widths[s], wakeful[s], wake[block, s]
            while last <= stop:
                while restless and last < stop:
                    m = U(shortest if ends is None else ends[U(last)] - ends[U(last - shortest)])
                    right = (block * points + last) * LANES
                    least, most = corridor[watched, m, 0], corridor[watched, m, 1]
                    if not all_within(sums, right, right - shortest * LANES, least, most):
                        break
                    last += 1
                span, sleep = shortest, stop if ends is None else ends[-1]
                while span < shortest + width and span <= last:
                    m = U(span if ends is None else ends[U(last)] - ends[U(last - span)])
                    right, left = (block * points + last) * LANES, (block * points + last - span) * LANES
                    least, most = corridor[watched, m, 0], corridor[watched, m, 1]
                    low, high = extremes(sums, right, left)
                    over_least, under_most = low - np.int64(least), np.int64(most) - high
                    if ends is None and width == 1:  # m is fixed, so a side that cannot miss stays so
                        over_least = over_least if least else stop
                        under_most = under_most if most < m else stop
                    slack, first_lane = min(over_least, under_most), 0
                    while slack < 0 and first_lane < LANES:
                        lanes = outside(sums, right + first_lane, left + first_lane, least, most)
                        while lanes:
                            lane = U(first_lane) + popcount(~lanes & (lanes - U(1)))
                            lanes &= lanes - U(1)
                            total = sums[U(block), U(last), lane] - sums[U(block), U(last - span), lane]
                            walk = U(block * LANES) + lane
                            old = Signed(cleared[walk])
                            new = max(old - above, Signed(watched))
                            while new < candidates and not (
                                corridor[U(new), m, 0] <= total <= corridor[U(new), m, 1]
                            ):
                                new += 1
                            if misses is not None and new >= old:
                                if recorded < len(misses):
                                    misses[recorded, 0], misses[recorded, 1] = walk, m
                                    misses[recorded, 2] = total
                                recorded += 1
                            if new > old:
                                cleared[walk] = new
                                walks_at[U(old)] -= 1
                                walks_at[U(new)] += 1
                                missing += old <= step < new
                        first_lane += 64
                    while missing >= allowed:
                        step += 1
                        missing -= walks_at[step]
                        watched = U(min(step - above, candidates - 1))
                    # Slack also clears that many longer sizes, at each of that many shifts.
                    slack = max(slack, 0)
                    span += slack + 1
                    sleep = min(sleep, slack)
                if ends is None:
                    last += sleep + 1
                    longest, leap = shortest + width - 1, min(sleep + 1, stop) * reach
                    while (leap > 1) & (longest <= last) & (last <= stop):
                        leap, here = min(leap, points - 1 - last), (block * points + last) * LANES
                        # Both ends of the corridor ascend with m.
                        least, most = corridor[watched, U(longest), 0], corridor[watched, U(shortest), 1]
                        around = extremes(sums, here + leap * LANES, here - longest * LANES)[1]
                        slack = np.int64(most) - around
                        if least:
                            within = extremes(sums, here, here - max(shortest - leap, 0) * LANES)[0]
                            slack = min(slack, within - np.int64(least))
                        if slack < 0:
                            leap >>= 1
                        else:
                            last += leap + slack + 1
                            leap += slack * reach
                else:
                    right_end, left_end = ends[U(last)] + sleep, ends[U(last - shortest)] + sleep
                    last += 1
                    while last <= stop and (ends[U(last)] <= right_end) & (
                        ends[U(last - shortest)] <= left_end
                    ):
                        last += 1
            wake[block, s] = last
    return step, missing, recorded
