"""κ by importance sampling, for designs that are too long or an α that is too small for plain walks.

An interval's *level* is the least κ at which it misses. A walk misses at κ if and only if its worst interval
has a level under κ, and no interval beats the worst one. So

    P(miss at κ) ≤ Σ over intervals and sides of P(its level is under κ, and no interval near it beats it).

We draw the misses that a great many walks would have, without the walks: an interval, a total in its tail, and
then only as many rows around its two ends as it takes to find an interval that beats it. The levels of the
unbeaten ones are a Poisson process, whose mean under κ is the number of walks times the sum above. The sampled κ is
its k-th point. docs/internals/kappa.md has the proof.
"""

from bisect import bisect_left
from functools import lru_cache
from math import log, sqrt

import numpy as np
from scipy.special import gammainccinv

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.binomial import ERROR, State, draw_count, lower_quantile, lower_tail, uniform
from qband_dist.stats.families import sizes
from qband_dist.stats.jit import kernel
from qband_dist.stats.kappa import grid
from qband_dist.stats.kappa.long_runs import long_run_bound
from qband_dist.stats.method import Method, Signed, U

# These decide where to look for a better interval. They bear on speed and tightness, never on validity.
_REACH = 16.0  # an end moves by up to this many times m / −log(tail) rows
_MARGIN = 2  # and outwards by up to this many times the longest sampled size
_NEAR = 0.5  # an interval's level is computed if it seems within this many counts of being better


def sampled_step(ends: Ints, rank: int, p: float, method: Method) -> int:
    """The grid step of this design's κ, from up to `rank` unbeaten misses."""
    spans, sampled = sizes(method.family, len(ends) - 1), _sampled_sizes(ends, p, method)
    walks = _walks_for(rank, method.alpha)
    levels = lowest_unbeaten(ends, sampled, rank, walks, p, method)
    shortest = int(np.min(ends[spans[sampled] :] - ends[: -spans[sampled]])) if sampled < len(spans) else None
    return _first_valid_step(levels, walks, int(ends[-1]), shortest, p, method)


def stretched_step(rows: int, rank: int, p: float, method: Method) -> int:
    """The like for a tie-free design, from a simulation that serves every number of rows in (N, 2N].

    It samples N rows, but draws each size as often as if it had the starts of 2N. An interval of a longer design
    has at least as many neighbours to beat it. And n rows have at most n / 2N of those starts, at any size.
    """
    base = 1 << (rows - 1).bit_length() - 1
    sampled, walks, levels = _stretched_sample(base, rank, p, method)
    longer = sizes(method.family, rows)[sampled:]
    shortest = int(longer[0]) if len(longer) else None
    return _first_valid_step(levels, walks * 2 * base / rows, rows, shortest, p, method)


@lru_cache(maxsize=256)
def _stretched_sample(base: int, rank: int, p: float, method: Method) -> tuple[int, float, Floats]:
    """How many sizes are sampled, for how many walks, and the levels."""
    ends = np.arange(base + 1, dtype=np.int64)
    sampled, walks = _sampled_sizes(ends, p, method), _walks_for(rank, method.alpha) / 2
    return sampled, walks, lowest_unbeaten(ends, sampled, rank, walks, p, method, extra_starts=base)


def _sampled_sizes(ends: Ints, p: float, method: Method) -> int:
    """How many sizes are sampled. The longer one is, the more of its misses are beaten and the fewer count.

    The bound on the others is loose on runs that expect few of the rarer outcome, and on a short list of sizes.
    """
    distinct = len(ends) - 1
    longest = max(8192, min(distinct / 2, 16_384), min(160 / p * distinct / int(ends[-1]), 65_536))
    spans = sizes(method.family, distinct)
    is_cut = distinct > longest and isinstance(method.family, str)
    return int(spans.searchsorted(longest, side="right")) if is_cut else len(spans)


def _walks_for(rank: int, alpha: float) -> float:
    """So many that `rank` − 1 unbeaten misses just show α to be kept."""
    return _upper_mean(rank - 1) / (alpha * (1 - 11 * ERROR))


def _first_valid_step(
    levels: Floats, walks: float, rows: int, shortest: int | None, p: float, method: Method
) -> int:
    """Where the confidence bound for the sampled sizes and the bound on runs of `shortest` rows or more fit in α."""
    ascending = sorted((levels * (1 - 3 * ERROR)).tolist())
    step = grid.step_below(ascending[-1])
    while True:
        kappa = grid.kappa_at(step)
        left = method.alpha * (1 - 10 * ERROR) - _upper_mean(bisect_left(ascending, kappa)) / walks
        if left > 0 and (
            shortest is None or long_run_bound(rows, shortest, p, kappa, method.weighted) <= left
        ):
            return step
        step += 1


def lowest_unbeaten(
    ends: Ints, sampled: int, rank: int, walks: float, p: float, method: Method, extra_starts: int = 0
) -> Floats:
    """The `rank` lowest levels of the unbeaten misses that so many walks have at the first `sampled` sizes.

    Where there are fewer, or finding them takes too long, the rest are the level up to which all were found.
    Each size is drawn as often as if it had `extra_starts` more intervals.
    """
    # Some interval alone mostly has `rank` misses under this level, so higher ones are not worth a look.
    ceiling = 4 * rank / walks / (sqrt(ends[-1]) if method.weighted else 1.0)
    spans, lowest = sizes(method.family, len(ends) - 1), np.full(rank, min(ceiling, 0.5))
    longest = int(spans[sampled - 1]) if sampled else 0
    points = min(len(ends), (1 + 2 * _MARGIN) * longest + 1)
    reached = _sample(
        ends,
        family=spans,
        sampled=sampled,
        extra_starts=extra_starts,
        p=p,
        weighted=method.weighted,
        walks=walks,
        most_draws=rank * (4096 + 8 * sampled**2 + 8 * longest),
        state=_first_state(method.seed),
        lowest=lowest,
        sums=np.empty(points, np.int64),
        gains=np.empty((2, points)),
    )
    return np.minimum(lowest, reached)


@lru_cache(maxsize=1024)
def _upper_mean(count: int) -> float:
    """The mean at which a Poisson variable is this low or lower with probability RISK."""
    return float(gammainccinv(count + 1, grid.RISK))


@lru_cache(maxsize=16)
def _first_state(seed: int) -> State:
    return State(np.random.PCG64(seed).random_raw())


@kernel
def _sample(
    ends: Ints,
    family: Ints,
    sampled: int,
    extra_starts: int,
    p: float,
    weighted: bool,
    walks: float,
    most_draws: int,
    state: State,
    lowest: Floats,
    sums: Ints,
    gains: Floats,
) -> float:
    """Lower the heap `lowest`, highest first, to the levels of unbeaten misses. Returns how far the search got.

    A total is the quantile of a uniform share. Each walk offers every interval and side one such share, so
    shares divided by their interval's weight arrive at a constant rate, and we take them in ascending order.
    A total's level is at least that quotient, so the search is over once it passes all of `lowest`.
    """
    distinct, spans = len(ends) - 1, family[:sampled]
    if not sampled:
        return 0.5
    heaviest = sqrt(_most_rows(ends, spans[-1])) if weighted else 1.0
    reached = 0.0
    # For each side: the first size that can still have a level under the cutoff, and its most rows.
    live_below = live_above = Signed(0)
    rows_below = rows_above = _most_rows(ends, spans[0])
    slots_below = slots = 0.0
    cutoff = 1.0
    for _ in range(most_draws):
        if lowest[0] < cutoff:
            cutoff = lowest[0]
            live_below, rows_below = _first_live(ends, spans, live_below, rows_below, p, weighted, cutoff)
            live_above, rows_above = _first_live(ends, spans, live_above, rows_above, 1 - p, weighted, cutoff)
            slots_below = _slots(spans, live_below, distinct + extra_starts)
            slots = slots_below + _slots(spans, live_above, distinct + extra_starts)
            if slots == 0:
                return cutoff
        state, u = uniform(state)
        reached -= log(u) / (walks * heaviest * slots)
        if reached >= cutoff:
            break
        state, u = uniform(state)
        live, chance = (live_below, p) if u * slots < slots_below else (live_above, 1 - p)
        state, u = uniform(state)
        size = live + int(u * (len(spans) - live))
        state, u = uniform(state)
        starts = distinct + 1 - spans[size]
        share = u * (distinct + extra_starts + 1 - spans[live]) / (starts + extra_starts)
        first = int(share * starts)
        if first >= starts:
            continue
        m = ends[first + spans[size]] - ends[first]
        weight = sqrt(m) if weighted else 1.0
        state, u = uniform(state)
        if u * heaviest > weight or reached * weight >= 0.5:
            continue
        total, tail = lower_quantile(m, chance, reached * weight)
        if tail >= min(cutoff * weight, 0.5 + ERROR):
            continue
        before = min(first, _MARGIN * spans[-1])
        near = ends[first - before : first + spans[size] + _MARGIN * spans[-1] + 1]
        state, beaten = _beaten(near, family, size, before, total, tail, chance, weighted, state, sums, gains)
        if not beaten:
            _replace_highest(lowest, tail / weight)
    return reached


@kernel
def _replace_highest(heap: Floats, value: float) -> None:
    place, child = 0, 1
    while child < len(heap):
        child += child + 1 < len(heap) and heap[child + 1] > heap[child]
        if heap[child] <= value:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = value


@kernel
def _first_live(
    ends: Ints, spans: Ints, size: int, most_rows: int, p: float, weighted: bool, cutoff: float
) -> tuple[int, int]:
    """The first size from this one on at which a total of 0 has a level under the cutoff, and its most rows."""
    while size < len(spans):
        weight = sqrt(most_rows) if weighted else 1.0
        if np.exp(most_rows * np.log1p(-p)) < cutoff * (1 - ERROR) * weight:
            break
        size += 1
        if size < len(spans):
            most_rows = _most_rows(ends, spans[size])
    return size, most_rows


@kernel
def _most_rows(ends: Ints, span: int) -> int:
    """The rows of the fullest interval of this size."""
    if ends[-1] == len(ends) - 1:
        return span
    most = 0
    for last in range(span, len(ends)):
        most = max(most, ends[U(last)] - ends[U(last - span)])
    return most


@kernel
def _slots(spans: Ints, live: int, distinct: int) -> float:
    """The pairs of a live size and a start that the shortest of them could have."""
    return float(len(spans) - live) * float(distinct + 1 - spans[live]) if live < len(spans) else 0.0


@kernel
def _beaten(
    ends: Ints,
    spans: Ints,
    size: int,
    first: int,
    total: int,
    tail: float,
    p: float,
    weighted: bool,
    state: State,
    sums: Ints,
    gains: Floats,
) -> tuple[State, bool]:
    """Draw the walk around an interval's ends, given its total, until an interval turns up that beats it.

    To beat it is to have a clearly lower level; or the same rows and a lower total; or both the same and an
    earlier start. The radius doubles, since most intervals are beaten by a close neighbour.
    """
    last, distinct = first + spans[size], len(ends) - 1
    m = ends[last] - ends[first]
    # The totals that have this level lie near total + p (rows − m) − bend (√(rows / m) − 1). An end's *gain* is
    # how far under that curve the total comes if that end alone moves there.
    share, bend = (total + 0.5) / (m + 0.5), 0.0
    if share < p:
        per_row = log((1 - share) / (1 - p))
        bend = 2 * (m * p - (m * per_row + 0.5 * weighted) / (per_row + log(p / share)))
    offset, per_root = total - p * m + bend, bend / sqrt(m)
    sums[first], sums[last], gains[0, first], gains[1, last], best_gain = 0, total, 0.0, 0.0, 0.0
    start_low, start_high, end_low, end_high = first, first, last, last  # how far the walk is drawn
    shortest, longest = size, size
    none = Signed(0)  # no urn; a literal 0 would have numba compile `draw_count` a second time
    radius, reach = 1 + m // spans[size], int(m * _REACH / -log(tail)) + 1
    while True:
        while start_low > 0 and ends[first] - ends[U(start_low - 1)] <= radius:
            start_low -= 1
            state, count = draw_count(state, ends[U(start_low + 1)] - ends[U(start_low)], p, none, none)
            sums[U(start_low)] = sums[U(start_low + 1)] - count
            rows = ends[last] - ends[U(start_low)]
            gains[0, U(start_low)] = offset + p * rows - per_root * sqrt(rows) - (total - sums[U(start_low)])
        while start_high + 1 < last and ends[U(start_high + 1)] - ends[first] <= radius:
            known, start_high = U(start_high), start_high + 1
            if start_high < end_low:
                urn, marked = ends[U(end_low)] - ends[known], sums[U(end_low)] - sums[known]
                state, count = draw_count(state, ends[U(start_high)] - ends[known], p, urn, marked)
                sums[U(start_high)] = sums[known] + count
            rows = ends[last] - ends[U(start_high)]
            gains[0, U(start_high)] = offset + p * rows - per_root * sqrt(rows) - total + sums[U(start_high)]
        while end_low - 1 > first and ends[last] - ends[U(end_low - 1)] <= radius:
            known, end_low = U(end_low), end_low - 1
            if end_low > start_high:
                urn, marked = ends[known] - ends[U(start_high)], sums[known] - sums[U(start_high)]
                state, count = draw_count(state, ends[known] - ends[U(end_low)], p, urn, marked)
                sums[U(end_low)] = sums[known] - count
            rows = ends[U(end_low)] - ends[first]
            gains[1, U(end_low)] = offset + p * rows - per_root * sqrt(rows) - sums[U(end_low)]
            best_gain = max(best_gain, gains[1, U(end_low)])
        while end_high < distinct and ends[U(end_high + 1)] - ends[last] <= radius:
            end_high += 1
            state, count = draw_count(state, ends[U(end_high)] - ends[U(end_high - 1)], p, none, none)
            sums[U(end_high)] = sums[U(end_high - 1)] + count
            rows = ends[U(end_high)] - ends[first]
            gains[1, U(end_high)] = offset + p * rows - per_root * sqrt(rows) - sums[U(end_high)]
            best_gain = max(best_gain, gains[1, U(end_high)])
        while shortest > 0 and spans[shortest - 1] >= end_low - start_high:
            shortest -= 1
        while longest + 1 < len(spans) and spans[longest + 1] <= end_high - start_low:
            longest += 1

        for start in range(start_low, start_high + 1):
            wanted = -_NEAR - gains[0, U(start)]
            for other in range(shortest, longest + 1 if best_gain > wanted else 0):
                end = start + spans[U(other)]
                if end < end_low or end > end_high or gains[1, U(end)] <= wanted:
                    continue
                rows, count = ends[U(end)] - ends[U(start)], sums[U(end)] - sums[U(start)]
                if rows == m:
                    if count < total or (count == total and start < first):
                        return state, True
                elif count < rows * p:
                    to_beat = min(tail * sqrt(rows / m) if weighted else tail, 0.5) * (1 - 2 * ERROR)
                    if lower_tail(rows, p, count)[0] < to_beat:
                        return state, True
        if radius >= reach:
            return state, False
        radius = min(2 * radius, reach)
