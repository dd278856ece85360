"""κ from the union bound: the sum of the chances that each of a design's intervals misses."""

from math import sqrt

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.critical import EDGE, build, critical
from qband_dist.stats.families import halved, interval_counts, sizes
from qband_dist.stats.groups import Designs, Offsets
from qband_dist.stats.jit import kernel, lean_kernel
from qband_dist.stats.kappa import grid
from qband_dist.stats.method import Method, U

# `auto` counts this many intervals of a tied design one by one, and bounds the shorter ones by their level.
_COUNTED = 1 << 26


def simple_kappa(rows: Ints, distinct: Ints, alpha: float, weighted: bool) -> Floats:
    """α shared evenly between both sides of every possible interval."""
    return alpha / (distinct * (distinct + 1.0)) / (np.sqrt(rows) if weighted else 1.0)


def largest_kappa(ends: Ints, p: float, method: Method) -> float:
    """The largest κ whose union bound is at most α. `ends` is 0, then the rows up to each distinct x."""
    intervals = _count_by_length(ends, sizes(method.family, len(ends) - 1))
    lengths = intervals.nonzero()[0]
    intervals, longest = intervals[lengths], int(lengths.max(initial=0))

    def union_bound(kappa: float) -> float:
        tails = [build(longest, chance, kappa, method.weighted).tail[lengths] for chance in {p, 1 - p}]
        return float(np.sum(intervals * (tails[0] + tails[-1])))

    weights = intervals * np.sqrt(lengths) if method.weighted else intervals
    low, high = method.alpha / (2 * max(weights.sum(), 1.0)), 1.0
    while high > low * (1 + EDGE / 100):
        middle = sqrt(low) * sqrt(high)
        low, high = (middle, high) if union_bound(middle) <= method.alpha else (low, middle)
    return low * (1 - EDGE)


def union_steps(designs: Designs, wanted: Ints, rivals: Ints, p: float, method: Method) -> Ints:
    """For each wanted group, the grid step of the largest κ whose union bound is at most α.

    Where that κ is no larger than its rival's, the rival's step is returned. That mostly takes one look.
    """
    rows, distinct = designs.rows[wanted], designs.distinct[wanted]
    tests = 2.0 * interval_counts(method.family, distinct).clip(min=1)
    surely_valid = method.alpha / tests / (np.sqrt(rows) if method.weighted else 1.0)
    good = np.minimum(rivals, [grid.step_below(kappa) for kappa in surely_valid.tolist()])
    bad = np.full(len(wanted), -1)  # no step lies before 0
    stride = np.where(good == rivals, 1, grid.STEPS_PER_HALVING)
    while len(unsettled := (good - bad > 1).nonzero()[0]):
        # Strides double until one goes too far, and then the rest is halved.
        tried = np.maximum(good - stride, (good + bad) // 2)
        for step in np.unique(tried[unsettled]).tolist():
            alike = unsettled[tried[unsettled] == step]
            exceeds = _exceed_alpha(designs, wanted[alike], grid.kappa_at(step), p, method)
            bad[alike[exceeds]], good[alike[~exceeds]] = step, step
        stride *= 2
    return good


def _exceed_alpha(designs: Designs, wanted: Ints, kappa: float, p: float, method: Method) -> Flags:
    """For each wanted group, whether its union bound at this κ is over α."""
    starts, stops = designs.first_point[wanted], designs.first_point[wanted + 1]
    longest = int(np.max(designs.first_row[stops] - designs.first_row[starts]))
    tails = [critical(longest, chance, kappa, method.weighted).tail for chance in {p, 1 - p}]
    exceeds = np.empty(len(wanted), np.bool_)
    _add_up(
        designs.offsets,
        wanted,
        spans=sizes(method.family, int(np.max(stops - starts))),
        half=halved(method.family),
        tails=tails[0][: longest + 1] + tails[-1][: longest + 1],
        kappa=kappa,
        weighted=method.weighted,
        alpha=method.alpha,
        most_counted=_COUNTED,
        exceeds=exceeds,
    )
    return exceeds


@lean_kernel
def _add_up(
    offsets: Offsets,
    wanted: Ints,
    spans: Ints,
    half: bool,
    tails: Floats,
    kappa: float,
    weighted: bool,
    alpha: float,
    most_counted: int,
    exceeds: Flags,
) -> None:
    """The kernel of `_exceed_alpha`. `tails` has the chance that an interval misses, by its rows."""
    first_point, first_row = offsets
    for place, group in enumerate(wanted):
        point, stop = first_point[group], first_point[group + 1]
        distinct, rows = stop - point, first_row[stop] - first_row[point]
        total, counted = 0.0, 0
        for size in range(len(spans) - 1, -1, -1):  # the longest weigh most
            span = spans[size]
            if span > ((distinct + 1) >> 1 if half else distinct):
                continue
            intervals = distinct + 1 - span
            if rows == distinct:
                total += intervals * tails[span]
            elif counted < most_counted:
                for last in range(point + span, stop + 1):
                    total += tails[U(first_row[U(last)] - first_row[U(last - span)])]
                counted += intervals
            else:
                # A tail is under its level. A row is in at most `span` intervals, which bounds their Σ√m (Jensen).
                total += 2 * kappa * (sqrt(float(intervals) * span * rows) if weighted else intervals)
            if total > alpha:
                break
        exceeds[place] = total > alpha


@kernel
def _count_by_length(ends: Ints, spans: Ints) -> Ints:
    intervals, distinct = np.zeros(ends[-1] + 1, np.int64), len(ends) - 1
    for span in spans:
        if ends[-1] == distinct:
            intervals[span] = distinct + 1 - span
            continue
        for last in range(span, len(ends)):
            intervals[U(ends[U(last)] - ends[U(last - span)])] += 1
    return intervals
