"""One pass over simulated walks that finds how large κ may be before too many of them miss.

The pass holds descending candidates for κ and watches the largest one at which fewer than `allowed`
walks have missed so far. That candidate only falls, so larger ones need not be told apart, and an
interval that is well inside its critical values can sleep.
"""

from collections.abc import Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.critical import build
from qband_dist.stats.families import halved, sizes
from qband_dist.stats.intrinsics import LANES, all_within, extremes, outside, popcount
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Family, Ints

Sums = NDArray[np.unsignedinteger]
U = np.uint64  # numba skips its test for negative indices on these
_SLEEP_FROM = 80


class Scan(NamedTuple):
    steps: Ints  # for each stop, the first candidate with too few misses; their number if there is none
    misses: Ints  # rows of (walk, m, sum), among which is each missing walk's worst interval


def corridors(rows: int, p: float, kappas: Sequence[float], weighted: bool) -> Sums:
    """By candidate and m: the least and the greatest sum of m draws that is no miss."""
    table = np.empty((len(kappas), rows + 1, 2), np.uint16 if rows < 2**16 else np.uint32)
    for sides, kappa in zip(table, kappas, strict=True):
        sides[:, 0] = least = build(rows, p, kappa, weighted).count
        sides[:, 1] = np.arange(rows + 1) - (least if p == 0.5 else build(rows, 1 - p, kappa, weighted).count)
    return table


def scan(
    sums: Sums,
    ends: Ints,
    family: Family,
    corridor: Sums,
    allowed: Ints,
    stops: Ints,
    *,
    record: bool = False,
) -> Scan:
    """Judge the design's first `stop` distinct x for each of the ascending stops.

    `allowed` is for each block of walks: a smaller number for an early one can only lower the result.
    With `record`, also list the misses at the candidate just above the one that is found.
    """
    distinct = len(ends) - 1
    if family == "all" and distinct == ends[-1]:
        spans, widths = _bundles(distinct)
    else:
        spans = sizes(family, distinct)
        widths = np.ones_like(spans)
    room = 16 * LANES * len(sums) if record else 0
    while True:
        found = Scan(np.empty_like(stops), np.empty((room, 3), np.int64))
        count = _scan(sums, ends, spans, widths, halved(family), stops, corridor, allowed, *found)
        if count <= room:
            return Scan(found.steps, found.misses[:count])
        room = count


def _bundles(rows: int) -> tuple[Ints, Ints]:
    """All sizes, cut into runs so narrow that one look mostly clears a whole run."""
    starts = [1]
    while starts[-1] <= rows:
        starts.append(starts[-1] + max(1, isqrt(starts[-1]) // 3))
    edges = np.array(starts, np.int64)
    return edges[:-1], np.diff(edges)


@kernel
def _scan(
    sums: Sums,
    ends: Ints,
    spans: Ints,
    widths: Ints,
    half: bool,
    stops: Ints,
    corridor: Sums,
    allowed: Ints,
    steps: Ints,
    misses: Ints,
) -> int:
    # One function on purpose: passing arrays to helpers would cost more than a look at an interval.
    blocks, points, candidates = len(sums), len(ends), len(corridor)
    tie_free, record = points - 1 == ends[-1], len(misses) > 0
    cleared = np.zeros(blocks * LANES, np.int32)  # the first candidate at which a walk has not missed
    walks_at = np.zeros(candidates + 1, np.int64)  # how many walks have each value of `cleared`
    step, watched, missing, recorded = 0, 0, 0, 0  # `missing` walks have missed at `step`
    wakeful = np.empty(len(spans), np.bool_)
    wake = np.empty((blocks, len(spans)), np.int64)
    for block in range(blocks):
        for s in range(len(spans)):
            wake[block, s] = spans[s]
    for stop_number, stop in enumerate(stops):
        longest = (stop + 1) // 2 if half else stop
        used = 0
        while used < len(spans) and spans[used] <= longest:
            # Sleeping costs more than it saves where a corridor is only a few points wide.
            sides = corridor[watched, ends[-1] * spans[used] // (points - 1)]
            room = (np.int64(sides[1]) - np.int64(sides[0])) * (points - 1) // ends[-1]
            wakeful[used] = widths[used] == 1 and room < _SLEEP_FROM
            used += 1
        for block in range(blocks):
            for s in range(used):
                shortest, width, restless, last = spans[s], widths[s], wakeful[s], wake[block, s]
                while last <= stop:
                    while restless and last <= stop:
                        m = U(ends[U(last)] - ends[U(last - shortest)])
                        right = (block * points + last) * LANES
                        least, most = corridor[U(watched), m, 0], corridor[U(watched), m, 1]
                        if not all_within(sums, right, right - shortest * LANES, least, most):
                            break
                        last += 1
                    if last > stop:
                        break
                    span, sleep = shortest, stop if tie_free else ends[-1]
                    while span < shortest + width and span <= last:
                        m = U(ends[U(last)] - ends[U(last - span)])
                        right, left = (block * points + last) * LANES, (block * points + last - span) * LANES
                        least, most = corridor[U(watched), m, 0], corridor[U(watched), m, 1]
                        low, high = extremes(sums, right, left)
                        below, above = low - np.int64(least), np.int64(most) - high
                        if tie_free and width == 1:  # m is fixed, so a side with no limit stays so
                            below = below if least else stop
                            above = above if most < m else stop
                        slack = min(below, above)
                        for first_lane in range(0, LANES if slack < 0 else 0, 64):
                            lanes = outside(sums, right + first_lane, left + first_lane, least, most)
                            while lanes:
                                lane = U(first_lane) + popcount(~lanes & (lanes - U(1)))
                                lanes &= lanes - U(1)
                                total = sums[U(block), U(last), lane] - sums[U(block), U(last - span), lane]
                                walk = U(block * LANES) + lane
                                old = int(np.int64(cleared[walk]))
                                new = max(old - int(record), watched)
                                while new < candidates and not (
                                    corridor[U(new), m, 0] <= total <= corridor[U(new), m, 1]
                                ):
                                    new += 1
                                if record and new >= old:
                                    if recorded < len(misses):
                                        misses[recorded, 0], misses[recorded, 1] = walk, m
                                        misses[recorded, 2] = total
                                    recorded += 1
                                if new > old:
                                    cleared[walk] = new
                                    walks_at[U(old)] -= 1
                                    walks_at[U(new)] += 1
                                    missing += old <= step < new
                        while missing >= allowed[block]:
                            step += 1
                            missing -= walks_at[step]
                            watched = min(step - record, candidates - 1)
                        # Slack also clears that many longer sizes, at each of that many shifts.
                        slack = max(slack, 0)
                        span += slack + 1
                        sleep = min(sleep, slack)
                    if tie_free:
                        last += sleep + 1
                        continue
                    right_end, left_end = ends[U(last)] + sleep, ends[U(last - shortest)] + sleep
                    last += 1
                    while last <= stop and (ends[U(last)] <= right_end) & (
                        ends[U(last - shortest)] <= left_end
                    ):
                        last += 1
                wake[block, s] = last
        steps[stop_number] = step
    return recorded
