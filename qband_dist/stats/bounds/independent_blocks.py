"""The block band, which holds if blocks are independent, however the rows within a block depend on each other."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.blocks import largest_over_median
from qband_dist.stats.bounds.base import Needs
from qband_dist.stats.bounds.bets import STAKE, best_cases
from qband_dist.stats.bounds.beyond import Excess, rows_beyond
from qband_dist.stats.bounds.block_sweep import Side, block_excess, block_sweep
from qband_dist.stats.groups import Groups
from qband_dist.stats.kappa.choice import Chosen, Kappas
from qband_dist.stats.method import KAPPA_METHODS, OUTCOMES, Method, Outcomes

GIANT_SHARE = 0.5  # a block with more than this share of its group's rows calls for a cap


@dataclass(frozen=True)
class IndependentBlocks:
    """Tests each interval of x with bets on its blocks. It needs no κ and no simulation."""

    method: Method

    def needs(self, groups: Groups) -> Needs:
        return Needs()

    def calibrate(self, groups: Groups, gamma: float, kappas: Kappas) -> "CalibratedBlocks":
        source = np.where(groups.rows > 0, KAPPA_METHODS.index("blocks"), -1).astype(np.int8)
        chosen = Chosen(kappa=np.full(len(groups), np.nan), source=source)
        return CalibratedBlocks(groups=groups, gamma=gamma, method=self.method, chosen=chosen)


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedBlocks:
    """A batch of groups with their blocks, at one γ. Each side of a band has half of α."""

    groups: Groups
    gamma: float
    method: Method
    chosen: Chosen

    def band(self, wanted: Ints, increasing: bool) -> tuple[Floats, Floats]:
        return self.bound(wanted, increasing, upper=False), self.bound(wanted, increasing, upper=True)

    def bound(self, wanted: Ints, increasing: bool, *, upper: bool, y: Floats | None = None) -> Floats:
        """One side of the band, for the groups' own y unless another is given."""
        groups, side = self.groups, self._side(increasing, upper=upper)
        y = groups.y if y is None else y
        with_rows = wanted[groups.rows[wanted] > 0]
        bound = np.full(len(groups.first_row) - 1, np.inf if upper else -np.inf)
        block_sweep(groups.offsets, y, groups.block_layout, wanted=with_rows, side=side, out=bound)
        return bound

    def excess(self, residual: Floats, first: Ints, stop: Ints, upper: bool) -> Excess:
        groups, layout, found = self.groups, self.groups.block_layout, Excess.unproven(len(self.groups))
        first, stop = np.array(first, np.int64), np.array(stop, np.int64)
        beyond = rows_beyond(groups, layout.place, residual, first, stop, upper)
        side = self._side(self.method.increasing, upper=upper)
        block_excess(groups.offsets, layout, side, first=first, stop=stop, beyond=beyond, out=found)
        return found

    def rows_needed(self, outcome: Outcomes) -> Ints:
        return np.full(len(outcome), -1, np.int64)

    def blocks_needed(self, outcome: Outcomes) -> Ints:
        needed = np.full(len(outcome), -1, np.int64)
        for upper, name in ((False, "no-lower"), (True, "no-upper")):
            lacking = np.isin(outcome, [OUTCOMES.index(name), OUTCOMES.index("unbounded")]).nonzero()[0]
            if len(lacking):
                lacking = self._for_want_of_blocks(lacking, upper)
                needed[lacking] = np.maximum(needed[lacking], self._blocks_for_a_bound(lacking, upper))
        return needed

    def _p(self, upper: bool) -> float:
        """An upper bound on a γ-quantile is a lower bound on a (1 − γ)-quantile of −y."""
        return 1 - self.gamma if upper else self.gamma

    def _side(self, increasing: bool, *, upper: bool) -> Side:
        return Side(p=self._p(upper), alpha=self.method.alpha / 2, leftwards=increasing == upper, upper=upper)

    def _for_want_of_blocks(self, lacking: Ints, upper: bool) -> Ints:
        """Those of the groups without a bound that would have none with finite y either."""
        groups = self.groups
        starts = groups.first_row[groups.first_point]
        has_infinite = np.isinf(groups.y[starts[lacking]]) | np.isinf(groups.y[starts[lacking + 1] - 1])
        if not has_infinite.any():
            return lacking
        flat_y = np.zeros(len(groups.y))
        bound = self.bound(lacking[has_infinite], self.method.increasing, upper=upper, y=flat_y)
        at_ends = bound[groups.first_point[lacking]], bound[groups.first_point[lacking + 1] - 1]
        return lacking[np.isinf(at_ends).all(axis=0)]

    def _blocks_for_a_bound(self, lacking: Ints, upper: bool) -> Ints:
        """For these groups, how many blocks like their own let a bet on all rows win; −1 if a cap is the cure."""
        layout, counts, p = self.groups.block_layout, self.groups.block_counts, self._p(upper)
        n_blocks, log_goal = counts.n_blocks[lacking], np.log(2 / self.method.alpha)
        best_case = best_cases(layout.first_block, layout.sizes, lacking, p)
        at_this_bet = (n_blocks * log_goal / np.maximum(best_case, 1e-100)).clip(n_blocks + 1, 2.0**62)
        # More blocks bring a larger one, which lowers the bet. Their sizes are taken to be log-normal at the top,
        # and the largest to be that of three times as many, so that the number suffices more often than not.
        spread = np.log(largest_over_median(layout, lacking)) / _rarest(n_blocks)
        needed = at_this_bet
        for _ in range(4):
            needed = at_this_bet * np.exp(spread * (_rarest(3 * needed) - _rarest(n_blocks)))
        needed = np.ceil(needed - 1e-9).clip(max=2.0**62)
        enough_if_equal = n_blocks * np.log1p(STAKE * p / (1 - p)) > log_goal
        has_giant = counts.largest_block_share[lacking] > GIANT_SHARE
        return np.where(enough_if_equal & has_giant, -1, needed.astype(np.int64))


def _rarest(draws: Floats | Ints) -> Floats:
    """About the largest of so many standard normal draws."""
    return np.asarray(-ndtri(0.5 / (draws + 1)))
