"""The least margin that each group's rows prove, and how many more would prove the wanted one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.bounds.independent_blocks import IndependentBlocks
from qband_dist.stats.gate.levelling import Arm, Levelled
from qband_dist.stats.gate.parts_of_x import PartsOfX, looks_worse
from qband_dist.stats.gate.product_test import gaps, rows_for_a_bound, widest_gaps
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.stats.order import order_within

# Why no margin is proven.
OBSTACLES = ("too-few", "not-positive", "infinite", "some-x")
_TOO_FEW, _NOT_POSITIVE, _INFINITE, _SOME_X = range(len(OBSTACLES))

_POWER = 0.8  # that the estimate of the rows needed aims at
# About how many times as far from its estimate a bound lies as a normal approximation would put it.
_REACH_OF_PRODUCT, _REACH_OF_BETS = 1.25, 2.3
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 1000


class Proof(NamedTuple):
    """Each array has a value for each group. Margins are shares of the control's quantile, or in units of y."""

    worse_at_most: Floats  # NaN where no margin is proven
    estimate: Floats  # NaN where the rows do not tell
    obstacle: NDArray[np.int8]  # index into OBSTACLES; meaningless where a margin is proven
    # How many times the rows would give a first bound, or else decide. NaN where no number would.
    growth: Floats


class _Sorted(NamedTuple):
    """One arm's values in ascending badness within each group. A missing row's is infinite."""

    values: Floats
    starts: Ints  # for each group, and one more
    by_unit: Groups | None  # None if each row is a unit

    @classmethod
    def of(cls, arm: Arm, count: int, worse_sign: int, by_unit: bool) -> "_Sorted":
        values = np.where(np.isnan(arm.y), np.inf, worse_sign * arm.y)
        starts = np.concatenate([[0], np.bincount(arm.group, minlength=count).cumsum()])
        if by_unit:
            groups = arrange(arm.group, count, np.zeros(len(values)), values, arm.unit)[0]
            return cls(groups.y, starts, groups)
        return cls(values[order_within(arm.group, count, values)[0]], starts, None)

    @property
    def rows(self) -> Ints:
        return np.diff(self.starts)

    def quantile(self, p: float) -> Floats:
        """NaN for a group without rows."""
        rank = np.maximum(np.ceil(p * self.rows - 1e-9).astype(np.int64), 1)
        found = np.full(len(rank), np.nan)
        found[self.rows > 0] = self.values[(self.starts[:-1] + rank - 1)[self.rows > 0]]
        return found


class Prover:
    """Sorts the two arms once, for all γ."""

    def __init__(
        self, arms: Levelled, *, worse_sign: int, relative: bool, by_unit: bool, quarters: Floats | None
    ) -> None:
        """`worse_sign` is 1 if a higher y is worse, and else −1. `quarters` are as in `PartsOfX`; None without x."""
        self._parts = (
            []
            if quarters is None
            else [PartsOfX(arm, quarters, worse_sign) for arm in (arms.canary, arms.control)]
        )
        self._has_curve, self._sign, self._relative = arms.has_curve, worse_sign, relative
        self._canary, self._control = (
            _Sorted.of(arm, len(arms.has_curve), worse_sign, by_unit) for arm in (arms.canary, arms.control)
        )

    def prove(self, gamma: float, *, alpha: float, margin: float, alpha_of_worse: float) -> Proof:
        """Each bound fails with a chance of at most α. `alpha_of_worse` is that of the test for the opposite."""
        p = gamma if self._sign > 0 else round(1 - gamma, 12)
        bound, first_growth = self._by_units(p, alpha) if self._canary.by_unit else self._by_rows(p, alpha)
        now, before = self._canary.quantile(p), self._control.quantile(p)
        estimate = gaps(now, before, self._sign * self._relative)
        is_positive = np.ones(len(now), np.bool_)
        if self._relative:
            # A control whose lower bound has the wrong sign, but not its estimate, only lacks rows.
            is_positive = self._has_curve & ~((self._sign * before <= 0) & np.isfinite(before))
        obstacle = np.select(
            [~is_positive, ~self._has_curve | np.isinf(now) | np.isinf(before)],
            [_NOT_POSITIVE, _INFINITE],
            _TOO_FEW,
        )
        if self._parts:
            size = margin * (np.abs(np.nan_to_num(before)) if self._relative else np.ones(len(before)))
            is_diluted = (bound <= margin) & looks_worse(*self._parts, quantile=before, margin=size)
            obstacle[is_diluted & (obstacle == _TOO_FEW)] = _SOME_X
        is_proven = np.isfinite(bound) & (obstacle == _TOO_FEW)
        bound = np.where(is_proven, bound + 0.0, np.nan)
        estimate = np.where(np.isfinite(estimate) & (obstacle == _TOO_FEW), estimate + 0.0, np.nan)
        reach = -ndtri(alpha) * (_REACH_OF_BETS if self._canary.by_unit else _REACH_OF_PRODUCT)
        growth = _growth(bound, estimate, margin=margin, reach=reach, alpha_of_worse=alpha_of_worse)
        growth = np.where(is_proven, growth, np.where(obstacle == _TOO_FEW, first_growth, np.nan))
        return Proof(bound, estimate, obstacle.astype(np.int8), np.maximum(growth, _LEAST_GROWTH))

    def _by_rows(self, p: float, alpha: float) -> tuple[Floats, Floats]:
        """The bounds, and how many times the rows would give a first one."""
        canary, control = self._canary, self._control
        bound = widest_gaps(
            canary.values,
            canary.starts,
            control.values,
            control.starts,
            p=p,
            alpha=alpha,
            sign=self._sign * self._relative,
        )
        return bound, rows_for_a_bound(canary.rows, control.rows, p=p, alpha=alpha) / np.maximum(
            canary.rows, 1
        )

    def _by_units(self, p: float, alpha: float) -> tuple[Floats, Floats]:
        """As `_by_rows`, from two bounds at α / 2 each. Those hold also if a unit has rows in both arms."""
        bounds, growth = [], []
        for arm, side, lacking in ((self._canary, 1, "no-upper"), (self._control, 0, "no-lower")):
            assert arm.by_unit
            bets = IndependentBlocks(Method(alpha=alpha, has_x=False)).calibrate(arm.by_unit, p, Kappas())
            filled, bound = np.flatnonzero(arm.rows), np.full(len(arm.rows), np.nan)
            bound[filled] = bets.band(filled, True)[side]
            outcome = np.where(np.isinf(bound), OUTCOMES.index(lacking), OUTCOMES.index("ok")).astype(np.int8)
            bounds.append(bound)
            growth.append(bets.blocks_needed(outcome) / np.maximum(arm.by_unit.block_counts.n_blocks, 1))
        return gaps(bounds[0], bounds[1], self._sign * self._relative), np.maximum(*growth)


def _growth(bound: Floats, estimate: Floats, *, margin: float, reach: float, alpha_of_worse: float) -> Floats:
    """How many times the rows would probably decide, as the bound's distance from the estimate shrinks.

    A bound lies `reach` standard errors from its estimate. One within the margin that has left a gate open is more
    likely too high than too low, and so is moved a standard error towards 0.
    """
    error = (bound - estimate) / reach
    likely = np.where(
        estimate > margin, estimate, np.sign(estimate) * np.maximum(np.abs(estimate) - error, 0)
    )
    needed = ndtri(_POWER) + np.where(likely < margin, reach, -ndtri(alpha_of_worse / 2))
    with np.errstate(all="ignore"):
        growth = (needed * error / (margin - likely)) ** 2
    return np.where(growth <= _MOST_GROWTH, growth, np.nan)
