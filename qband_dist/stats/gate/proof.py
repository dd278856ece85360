"""The least margin that each group's rows prove, and how many more would prove the wanted one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.bounds.independent_blocks import GIANT_SHARE, IndependentBlocks
from qband_dist.stats.gate.levelling import Arm, Levelled
from qband_dist.stats.gate.parts_of_x import PartsOfX, lacks_x, looks_worse
from qband_dist.stats.gate.product_test import gaps, rows_for_a_bound, widest_gaps
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.stats.order import order_within

_POWER = 0.8  # that the estimate of the rows needed aims at
# About how many times as far from its estimate a bound lies as a normal approximation would put it.
_REACH_OF_PRODUCT, _REACH_OF_BETS = 1.25, 2.3
_LEAST_GROWTH, _MOST_GROWTH = 1.5, 1000


class Proof(NamedTuple):
    """Each array has a value for each group. Margins are shares of the control's quantile, or in units of y."""

    worse_at_most: Floats  # NaN where no margin is proven
    estimate: Floats  # NaN where the rows do not tell
    obstacle: NDArray[np.str_]  # why no margin is proven; "too-few" also where one is
    # How many times the rows would give a first bound, or else decide. NaN where no number would.
    growth: Floats


class _Sorted(NamedTuple):
    """One arm's values in ascending badness within each group. A missing row's is infinite."""

    values: Floats
    starts: Ints  # for each group, and one more
    dropped: Ints  # for each group: its rows that the bands drop
    by_unit: Groups | None  # None if each row is a unit

    @classmethod
    def of(cls, arm: Arm, count: int, worse_sign: int, by_unit: bool) -> "_Sorted":
        values = np.where(np.isnan(arm.y), np.inf, worse_sign * arm.y)
        starts = np.concatenate([[0], np.bincount(arm.group, minlength=count).cumsum()])
        dropped = np.bincount(arm.group[np.isnan(arm.x)], minlength=count)
        if by_unit:
            groups = arrange(arm.group, count, np.zeros(len(values)), values, arm.unit)[0]
            return cls(groups.y, starts, dropped, groups)
        return cls(values[order_within(arm.group, count, values)[0]], starts, dropped, None)

    @property
    def rows(self) -> Ints:
        return np.diff(self.starts)

    @property
    def infinite_share(self) -> Floats:
        """Of each group's values, missing ones among them."""
        infinite = np.diff(np.flatnonzero(self.values == np.inf).searchsorted(self.starts))
        return np.asarray(infinite / np.maximum(self.rows, 1))

    def quantile(self, p: float, *, with_dropped: bool = True) -> Floats:
        """NaN for a group without rows."""
        rows = self.rows if with_dropped else self.rows - self.dropped
        rank = np.maximum(np.ceil(p * rows - 1e-9).astype(np.int64), 1)
        found = np.full(len(rank), np.nan)
        found[rows > 0] = self.values[(self.starts[:-1] + rank - 1)[rows > 0]]
        return found


class Prover:
    """Sorts the two arms once, for all γ."""

    def __init__(
        self, arms: Levelled, *, worse_sign: int, relative: bool, by_unit: bool, quarters: Floats | None
    ) -> None:
        """`worse_sign` is 1 if a higher y is worse, and else −1. `quarters` are as in `PartsOfX`; None without x."""
        count, both = len(arms.has_curve), (arms.canary, arms.control)
        self._has_curve, self._worse_sign = arms.has_curve, worse_sign
        self._sign = worse_sign if relative else 0  # as `gaps` takes it
        self._canary, self._control = (_Sorted.of(arm, count, worse_sign, by_unit) for arm in both)
        self._parts = None if quarters is None else [PartsOfX(arm, quarters, worse_sign) for arm in both]
        self._lacks_x = np.zeros(count, np.bool_) if quarters is None else lacks_x(*both, count)

    def prove(self, gamma: float, *, alpha: float, margin: float, alpha_of_worse: float) -> Proof:
        """Each bound fails with a chance of at most α. `alpha_of_worse` is that of the test for the opposite."""
        canary, control = self._canary, self._control
        p = gamma if self._worse_sign > 0 else round(1 - gamma, 12)
        rows = rows_for_a_bound(canary.rows, control.rows, p=p, alpha=alpha, infinite=canary.infinite_share)
        first_growth = rows / np.maximum(canary.rows, 1)
        if canary.by_unit:
            bound, growth_of_units = self._by_units(p, alpha)
            first_growth, reach = np.maximum(first_growth, growth_of_units), _REACH_OF_BETS
        else:
            bound = widest_gaps(
                canary.values,
                canary.starts,
                control.values,
                control.starts,
                p=p,
                alpha=alpha,
                sign=self._sign,
            )
            reach = _REACH_OF_PRODUCT

        obstacles = self._obstacles(p, would_pass=bound <= margin, margin=margin)
        obstacles["giant-unit"] = np.isnan(first_growth)
        obstacle = np.select(list(obstacles.values()), list(obstacles), "too-few")
        is_clear, estimate = obstacle == "too-few", gaps(canary.quantile(p), control.quantile(p), self._sign)
        bound, estimate = (
            np.where(is_clear & np.isfinite(each), each + 0.0, np.nan) for each in (bound, estimate)
        )
        growth = _growth(
            bound, estimate, margin=margin, reach=-ndtri(alpha) * reach, alpha_of_worse=alpha_of_worse
        )
        growth = np.where(is_clear & np.isnan(bound), first_growth, growth)
        return Proof(bound, estimate, obstacle, np.maximum(growth, _LEAST_GROWTH))

    def _obstacles(self, p: float, *, would_pass: Flags, margin: float) -> dict[str, Flags]:
        """What else than a want of rows keeps a margin from being granted. The first that holds is named."""
        now, before = self._canary.quantile(p), self._control.quantile(p)
        # A control whose lower bound has the wrong sign, but not its estimate, only lacks rows.
        has_wrong_sign = np.isfinite(before) & (np.sign(before) != self._sign) & (self._sign != 0)
        now_usable, before_usable = (
            arm.quantile(p, with_dropped=False) for arm in (self._canary, self._control)
        )
        found = {
            "not-positive": ~self._has_curve | has_wrong_sign,
            "infinite": np.isinf(now) | np.isinf(before),
            # Its missing rows raise the control's quantile, though they may be no failures.
            "baseline-missing": would_pass & (gaps(now_usable, before_usable, self._sign) > margin),
            "other-x": would_pass & self._lacks_x,
        }
        if self._parts:
            size = margin * np.abs(np.nan_to_num(before, posinf=0, neginf=0)) if self._sign else margin
            found["some-x"] = would_pass & looks_worse(*self._parts, quantile=before, margin=size)
        return found

    def _by_units(self, p: float, alpha: float) -> tuple[Floats, Floats]:
        """The bounds, and how many times the units would give a first one; NaN if one unit has most of the rows.

        They come from a bound for each arm at α / 2, and so hold also if a unit has rows in both.
        """
        bounds, growth = [], []
        for arm, upper, lacking in ((self._canary, True, "no-upper"), (self._control, False, "no-lower")):
            assert arm.by_unit
            bets = IndependentBlocks(Method(alpha=alpha, has_x=False)).calibrate(arm.by_unit, p, Kappas())
            filled, bound = np.flatnonzero(arm.rows), np.full(len(arm.rows), np.nan)
            bound[filled] = bets.bound(filled, increasing=True, upper=upper)
            outcome = np.where(np.isinf(bound), OUTCOMES.index(lacking), OUTCOMES.index("ok")).astype(np.int8)
            bounds.append(bound)
            needed, units = bets.blocks_needed(outcome), arm.by_unit.block_counts
            has_giant = np.isinf(bound) & (needed < 0) & (units.largest_block_share > GIANT_SHARE)
            growth.append(np.where(has_giant, np.nan, needed / np.maximum(units.n_blocks, 1)))
        return gaps(bounds[0], bounds[1], self._sign), np.maximum(*growth)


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
