"""Proofs that the share of a group's rows with some property is over or under a bound. They need only counts.

Each is the test behind one side of the plain interval for a quantile: binomial for independent rows, and a bet for
independent blocks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr

from qband_dist.arrays import Counts, Flags, Floats, Ints
from qband_dist.stats.bounds.bets import MOST_BETS, log_wealth, place_bets
from qband_dist.stats.bounds.block_sweep import MARGIN
from qband_dist.stats.jit import kernel
from qband_dist.stats.order import order_within


class Cells(NamedTuple):
    """Rows counted by group and label, in that order."""

    group: Ints
    label: Ints
    rows: Counts
    flagged: Counts

    @classmethod
    def of(cls, group: Ints, count: int, label: NDArray[np.integer], flagged: Flags) -> "Cells":
        order = order_within(group, count, label)[0]
        group, label = group[order], label[order].astype(np.int64)
        starts = np.flatnonzero(np.diff(group, prepend=-1) | np.diff(label, prepend=-1))
        return cls(
            group=group[starts],
            label=label[starts],
            rows=np.diff(starts, append=len(order)).astype(np.int32),
            flagged=np.add.reduceat(flagged[order], starts, dtype=np.int32),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares:
    """For each group, its rows and those of them that are flagged."""

    rows: Ints
    flagged: Ints
    blocks: Cells | None  # None where rows are independent

    @classmethod
    def of(cls, group: Ints, count: int, flagged: Flags, block: NDArray[np.integer] | None) -> "Shares":
        """The arrays have a value for each row, in any order."""
        return cls(
            rows=np.bincount(group, minlength=count),
            flagged=np.bincount(group[flagged], minlength=count),
            blocks=None if block is None else Cells.of(group, count, block, flagged),
        )

    @property
    def observed(self) -> Floats:
        """0 for a group without rows."""
        return self.flagged / np.maximum(self.rows, 1)

    def proven_over(self, bound: float | Floats, level: float) -> Flags:
        """Where the true share is at most `bound`, which is over 0, this is true with a chance of at most `level`."""
        bounds = np.full(len(self.rows), bound)
        tested = np.flatnonzero(self.observed > bounds)
        proven = np.zeros(len(self.rows), np.bool_)
        if self.blocks is None:
            proven[tested] = (
                bdtr((self.rows - self.flagged)[tested], self.rows[tested], 1 - bounds[tested]) < level
            )
        else:
            first_block = self.blocks.group.searchsorted(np.arange(len(self.rows) + 1))
            proven[tested] = _bets_win(
                first_block, self.blocks.rows, self.blocks.flagged, tested, bounds, level
            )
        return proven

    def proven_under(self, bound: float, level: float) -> Flags:
        """The mirror image of `proven_over`."""
        blocks = self.blocks and self.blocks._replace(flagged=self.blocks.rows - self.blocks.flagged)
        others = Shares(rows=self.rows, flagged=self.rows - self.flagged, blocks=blocks)
        return others.proven_over(1 - bound, level)


@kernel
def _bets_win(
    first_block: Ints, rows: Counts, flagged: Counts, tested: Ints, bounds: Floats, level: float
) -> Flags:
    """For each tested group, whether the bets against its bound multiply their wealth by 1 / `level`."""
    won, bets = np.zeros(len(tested), np.bool_), np.empty(MOST_BETS)
    log_goal = np.log(1 / level) + MARGIN
    for place, group in enumerate(tested):
        own = slice(first_block[group], first_block[group + 1])
        of_size, p = np.zeros(rows[own].max() + 1, np.int32), 1 - bounds[group]
        bet_count, wealth = place_bets(rows[own], p, log_goal, of_size, bets), 0.0
        for bet in bets[:bet_count]:
            wealth += np.exp(log_wealth(bet, rows[own], flagged[own], p) - log_goal)
        won[place] = wealth >= bet_count
    return won
