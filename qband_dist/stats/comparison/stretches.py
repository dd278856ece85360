"""The seven stretches of x on which a change is sought, and the standardised score of each."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.jit import kernel

QUARTERS = 4  # of a group's pooled rows, in ascending x
STRETCHES = 7
WHOLE = 0  # the stretch that has every row
FIRST_QUARTER = np.array([0, 0, 2, 0, 1, 2, 3])
STOP_QUARTER = np.array([4, 2, 4, 1, 2, 3, 4])
SHARES = np.array([0.5, 0.15, 0.15, 0.05, 0.05, 0.05, 0.05])  # of the attention that each stretch gets
# What a stretch's standardised score must exceed to count as much as another's.
HANDICAPS = np.sqrt(-2 * np.log(0.05 * SHARES))
NO_SPREAD = 1e-12  # a sum of squared scores up to this is rounding


class Kinds(NamedTuple):
    """The units of some groups, by kind. A *kind* is a set of units with the same scores in the same quarters."""

    first_kind: Ints  # for each group, and one more
    units: Ints  # for each kind
    current_units: Ints
    scores: Floats  # by kind and quarter: the sum over the rows of one unit
    rows: Floats  # by kind and quarter: the number of those rows


class Standardised(NamedTuple):
    """Each array is by group and stretch."""

    mean: Floats  # the score of a row
    squares: Floats  # the sum over the units of (score − rows × mean)²
    z: Floats  # how far the current units' score is above its share; NaN where no labelling could tell


@kernel
def standardise(kinds: Kinds) -> Standardised:
    """Measure the current units' score on each stretch against the spread that shuffling would give it."""
    groups = len(kinds.first_kind) - 1
    means, squares = np.zeros((groups, STRETCHES)), np.zeros((groups, STRETCHES))
    z = np.full((groups, STRETCHES), np.nan)
    for group in range(groups):
        first, stop = kinds.first_kind[group], kinds.first_kind[group + 1]
        score, rows, current_rows = np.zeros(STRETCHES), np.zeros(STRETCHES), np.zeros(STRETCHES)
        square, surplus = np.zeros(STRETCHES), np.zeros(STRETCHES)
        for kind in range(first, stop):
            own_scores, own_rows = by_stretch(kinds.scores, kind), by_stretch(kinds.rows, kind)
            for stretch in range(STRETCHES):
                score[stretch] += kinds.units[kind] * own_scores[stretch]
                rows[stretch] += kinds.units[kind] * own_rows[stretch]
                current_rows[stretch] += kinds.current_units[kind] * own_rows[stretch]
        for stretch in range(STRETCHES):
            means[group, stretch] = score[stretch] / max(rows[stretch], 1.0)
        for kind in range(first, stop):
            own_scores, own_rows = by_stretch(kinds.scores, kind), by_stretch(kinds.rows, kind)
            for stretch in range(STRETCHES):
                centred = own_scores[stretch] - means[group, stretch] * own_rows[stretch]
                square[stretch] += kinds.units[kind] * centred**2
                surplus[stretch] += kinds.current_units[kind] * centred
        for stretch in range(STRETCHES):
            squares[group, stretch], part = square[stretch], current_rows[stretch] / rows[stretch]
            if square[stretch] > NO_SPREAD and 0 < part < 1:
                z[group, stretch] = surplus[stretch] / np.sqrt(part * (1 - part) * square[stretch])
    return Standardised(means, squares, z)


@kernel
def by_stretch(by_quarter: Floats, kind: int) -> tuple[float, ...]:
    """A kind's sum on each stretch, in the order of FIRST_QUARTER."""
    first = by_quarter[kind, 0]
    second = by_quarter[kind, 1]
    third = by_quarter[kind, 2]
    fourth = by_quarter[kind, 3]
    return first + second + third + fourth, first + second, third + fourth, first, second, third, fourth
