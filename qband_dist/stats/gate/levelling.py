"""Taking x out of both arms: each y is held against a median curve that was fitted to other units of the control."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints, Words
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.hashing import scramble
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import U

_ONE_IN = 5  # of the control's units are held out for the curve
# Of the held-out rows. A few zeros pull an end of the estimate down to 0, however many rows there are.
_MOST_UNDER_ZERO = 0.1


class Arm(NamedTuple):
    """The rows of one arm, in any order."""

    group: Ints
    x: Floats  # NaN for a row that the bands drop
    y: Floats  # NaN for such a row, and for a time-out
    # The row's unit. Within a group, its number depends on the rows alone, and is the same in both arms.
    unit: Ints

    def filter(self, wanted: Flags) -> "Arm":
        return Arm._make(values[wanted] for values in self)


class Levelled(NamedTuple):
    """The arms without the units that were held out, with y over the curve, or less the curve."""

    canary: Arm
    control: Arm
    has_curve: Flags  # for each group; false if the curve should divide, and is not positive


def level(
    canary: Arm,
    control: Arm,
    *,
    seeds: Words,
    divide: bool,
    increasing: bool,
    worse_sign: int,
    shares_units: Flags,
) -> Levelled:
    """`seeds` has one for each group, and `shares_units` says whether some unit of it has rows in both arms."""
    count = len(seeds)
    is_held = _drawn(seeds, control.group, control.unit)
    held = control.filter(is_held & np.isfinite(control.y))
    if shares_units.any():
        # Their canary rows would depend on the curve. All units are drawn alike, so that their mix stays.
        canary = canary.filter(~(shares_units[canary.group] & _drawn(seeds, canary.group, canary.unit)))

    groups, order = arrange(held.group, count, held.x, held.y)
    points, heights = held.x[order[groups.first_row[:-1]]], isotonic_quantiles(groups, 0.5, increasing)
    has_curve = np.ones(count, np.bool_)
    if divide:
        heights, has_curve = _positive(heights, groups)

    def against_curve(arm: Arm) -> Arm:
        # A group without a row for its curve has a flat one.
        curve = _heights_at(groups.first_point, points, heights, arm.group, arm.x, float(divide))
        with np.errstate(all="ignore"):
            return arm._replace(y=arm.y / curve if divide else arm.y - curve)

    # Past its ends the curve is flat. On the side where y is better, that would flatter the canary.
    towards_worse = worse_sign if increasing else -worse_sign
    best_x = np.full(count, np.inf)
    np.fmin.at(best_x, control.group, towards_worse * control.x)
    canary = canary._replace(y=np.where(towards_worse * canary.x < best_x[canary.group], np.nan, canary.y))
    return Levelled(against_curve(canary), against_curve(control.filter(~is_held)), has_curve)


def _positive(heights: Floats, groups: Groups) -> tuple[Floats, Flags]:
    """Each curve, raised to its least positive height; and whether few enough rows lie where it had to be."""
    group, is_under = np.repeat(np.arange(len(groups)), groups.distinct), heights <= 0
    least = np.full(len(groups), np.inf)
    np.minimum.at(least, group[~is_under], heights[~is_under])
    rows_under = np.bincount(group, is_under * np.diff(groups.first_row), len(groups))
    has_curve = rows_under <= _MOST_UNDER_ZERO * groups.rows
    return np.where(has_curve[group], np.maximum(heights, least[group]), 1.0), has_curve


@kernel
def _drawn(seeds: Words, group: Ints, unit: Ints) -> Flags:
    drawn = np.empty(len(group), np.bool_)
    for row in range(len(group)):
        drawn[row] = scramble(scramble(seeds[group[row]]) + U(unit[row])) % U(_ONE_IN) == 0
    return drawn


@kernel
def _heights_at(
    first_point: Ints, points: Floats, heights: Floats, group: Ints, x: Floats, flat: float
) -> Floats:
    """Each group's curve at these x, read between its points."""
    found = np.full(len(x), flat)
    for row in range(len(x)):
        left, right = first_point[group[row]], first_point[group[row] + 1] - 1
        if left > right:
            continue
        if not points[left] < x[row] < points[right]:
            found[row] = heights[left if x[row] <= points[left] else right]
            continue
        while right - left > 1:
            middle = (left + right) >> 1
            left, right = (middle, right) if points[middle] <= x[row] else (left, middle)
        part = (x[row] - points[left]) / (points[right] - points[left])
        found[row] = heights[left] + part * (heights[right] - heights[left])
    return found
