"""The permutation test on a property of rows, such as being missing: does one set have more of it?"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Ints, Words
from qband_dist.stats.comparison.stretches import QUARTERS, Kinds, standardise
from qband_dist.stats.comparison.trials import run_test
from qband_dist.stats.shares import Cells


class FlaggedRows(NamedTuple):
    """The rows of both sets, in any order."""

    group: Ints
    is_current: Flags
    unit: NDArray[np.integer] | None  # None if each row is a unit
    flagged: Flags


class FlaggedUnits:
    """The units of some groups, each scored by its number of flagged rows."""

    def __init__(self, rows: FlaggedRows, seeds: Words) -> None:
        """`seeds` has one for each group."""
        self._groups, self._seeds = np.flatnonzero(np.bincount(rows.group)), seeds
        label = 2 * (rows.flagged if rows.unit is None else rows.unit).astype(np.int64) + rows.is_current
        cells = Cells.of(rows.group, len(seeds), label, rows.flagged)
        is_current, ones = cells.label % 2, np.ones(len(cells.rows), np.int64)
        if rows.unit is None:
            units, sizes, scores = cells.rows.astype(np.int64), ones, cells.label // 2
        else:
            units, sizes, scores = ones, cells.rows.astype(np.int64), cells.flagged.astype(np.int64)
        order = np.lexsort((is_current, scores, sizes, cells.group))  # so that labels leave no trace
        first_quarter = np.eye(QUARTERS)[0]  # x plays no part
        self._kinds = Kinds(
            first_kind=np.append(cells.group.searchsorted(self._groups), len(order)),
            units=units[order],
            current_units=(units * is_current)[order],
            scores=np.outer(scores[order], first_quarter),
            rows=np.outer(sizes[order], first_quarter),
        )
        self._standardised = standardise(self._kinds)

    def proven(self, sign: float, level: float) -> Flags:
        """For each group, whether the current set is proven to have a larger share (sign 1) or a smaller (−1)."""
        proven, signs = np.zeros(len(self._seeds), np.bool_), np.full(len(self._groups), sign)
        trial = run_test(self._kinds, self._standardised, signs, self._seeds[self._groups], level)
        proven[self._groups] = trial.proven
        return proven
