"""A second look along x, since a bound on all rows together dilutes a regression on some, and ignores absent x.

It only withholds a margin, so it costs no α, and takes rows to be independent without harm.
"""

import numpy as np
from scipy.special import ndtri

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.comparison.stretches import FIRST_QUARTER, QUARTERS, STOP_QUARTER
from qband_dist.stats.gate.levelling import Arm

_DOUBT = -ndtri(0.05)  # standard errors
# Of the share past the quantile. Where y has few values the margin may move no row, and chance alone would often hold
# up an equal canary, however many rows it has.
_LEAST_EXCESS = 0.1
# By quarter and stretch, whether the one is in the other. The first stretch is all of x, which the bound is about.
_QUARTER = np.arange(QUARTERS)[:, None]
_PARTS = ((FIRST_QUARTER[1:] <= _QUARTER) & (STOP_QUARTER[1:] > _QUARTER)).astype(np.int64)
_MOST_UNSEEN = 0.2  # of the control's rows may lie outside the canary's range of x


class PartsOfX:
    """The rows of one arm that are not missing, by group and quarter."""

    def __init__(self, arm: Arm, edges: Floats, worse_sign: int) -> None:
        """`edges` has, for each group, the x at which its second, third and fourth quarter start."""
        arm = arm.filter(~np.isnan(arm.y))
        self._group, self._badness, self._count = arm.group, worse_sign * arm.y, len(edges)
        self._cell = QUARTERS * arm.group + sum(arm.x >= edge[arm.group] for edge in edges.T)
        self.rows = self._by_stretch(self._cell)

    def over(self, threshold: Floats) -> Ints:
        """By group and stretch, the rows that are worse than their group's threshold."""
        return self._by_stretch(self._cell[self._badness > threshold[self._group]])

    def _by_stretch(self, cells: Ints) -> Ints:
        return np.bincount(cells, minlength=QUARTERS * self._count).reshape(-1, QUARTERS) @ _PARTS


def looks_worse(canary: PartsOfX, control: PartsOfX, *, quantile: Floats, margin: Floats | float) -> Flags:
    """Whether, on some stretch, clearly more of the canary is past the control's quantile plus the margin than of the
    control is past that quantile."""
    ours, theirs = canary.over(quantile + margin), control.over(quantile)
    with np.errstate(all="ignore"):
        pooled = (ours + theirs) / (canary.rows + control.rows)
        error = np.sqrt(pooled * (1 - pooled) * (1 / canary.rows + 1 / control.rows))
        least = np.maximum(_DOUBT * error, _LEAST_EXCESS * np.minimum(pooled, 1 - pooled))
        return np.asarray((ours / canary.rows - theirs / control.rows > least).any(axis=1))


def lacks_x(canary: Arm, control: Arm, count: int) -> Flags:
    """For each group, whether much of the control lies past the ends of the canary's x, where nothing is proven."""
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.fmin.at(lowest, canary.group, canary.x)
    np.fmax.at(highest, canary.group, canary.x)
    is_unseen = (control.x < lowest[control.group]) | (control.x > highest[control.group])
    unseen = np.bincount(control.group[is_unseen], minlength=count)
    return np.asarray(unseen > _MOST_UNSEEN * np.bincount(control.group, minlength=count))
