"""Signs of dependence: rows of a block that are alike, and neighbouring blocks that are alike.

Both look at each block's *surplus*: its rows at or under the estimate, less the number to be expected.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.blocks import BlockLayout
from qband_dist.stats.groups import Groups, Offsets
from qband_dist.stats.jit import kernel
from qband_dist.stats.method import CHANCE, Independent, U

# A flag needs a dispersion or a correlation above these, and too high to be chance.
CLEARLY_HIGH = 1.5
CLEARLY_CORRELATED = 0.1

_STRATA = 8  # a run of the estimate is cut at each such part of the group's rows


class Sign(NamedTuple):
    """One sign of dependence, for each group."""

    value: Floats  # NaN where it cannot be measured
    flagged: Flags  # whether it is clearly too high


class Signs(NamedTuple):
    # The variance of the count of rows under the estimate as the blocks show it, over its variance for
    # independent rows: what survey statistics calls a design effect.
    dispersion: Sign
    # The correlation of the standardised surpluses of blocks with consecutive labels.
    neighbours: Sign

    def against(self, independent: Independent) -> Sign:
        """The sign that speaks against this assumption."""
        return self.dispersion if independent == "rows" else self.neighbours


class _Sums(NamedTuple):
    """For each group, sums over its blocks. A *score* is a surplus over the root of the block's rows."""

    squares: Floats  # of the surpluses
    expected_squares: Floats  # if rows are independent, as are the next two
    variance: Floats  # of the surpluses
    variance_of_squares: Floats
    squared_scores: Floats
    products: Floats  # of the scores of neighbours
    squared_products: Floats


def signs_of_dependence(groups: Groups, estimate: Floats) -> Signs:
    """Both signs, around this estimate of each group's curve."""
    sums = _Sums(*np.zeros((len(_Sums._fields), len(groups))))
    _add_up(groups.offsets, groups.y, groups.block_layout, estimate, out=sums)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Signs(_dispersion(sums), _neighbours(sums, groups.block_counts.n_blocks))


def _dispersion(sums: _Sums) -> Sign:
    ratio = np.where(sums.expected_squares > 1e-9, sums.squares / sums.expected_squares, np.nan)
    freedom = np.clip(2 * sums.variance**2 / sums.variance_of_squares - 1, 1, None)  # Satterthwaite's
    return Sign(ratio, (ratio > CLEARLY_HIGH) & (chdtrc(freedom, ratio * freedom) < CHANCE))


def _neighbours(sums: _Sums, n_blocks: Ints) -> Sign:
    """The sum of the neighbours' products is held against the root of their squares.

    So two wild blocks which happen to be neighbours prove nothing, and it takes 11 blocks or more to raise the flag.
    """
    measurable = (n_blocks > 2) & (sums.squared_scores > 1e-9)
    correlation = np.where(measurable, sums.products / sums.squared_scores, np.nan)
    is_no_chance = ndtr(-sums.products / np.sqrt(sums.squared_products)) < CHANCE
    return Sign(correlation, (correlation > CLEARLY_CORRELATED) & is_no_chance)


@kernel
def _add_up(offsets: Offsets, y: Floats, layout: BlockLayout, estimate: Floats, out: _Sums) -> None:
    """With ties in y the share under the estimate is not γ and changes along x, so each run has its own.

    Long runs of the estimate are cut, so that blocks which only differ in x do not look dependent.
    """
    first_point, first_row = offsets
    place, block_at, first_block = layout.place, layout.block_at, layout.first_block
    for group in range(len(first_point) - 1):
        point, stop_point = first_point[group], first_point[group + 1]
        start, rows = first_row[point], first_row[stop_point] - first_row[point]
        blocks, y_at = block_at[start : start + rows], np.empty(rows)
        for row in range(start, start + rows):
            y_at[U(place[U(row)])] = y[U(row)]
        rows_in_run = np.zeros(first_block[group + 1] - first_block[group], np.int64)
        under_in_run = np.zeros_like(rows_in_run)
        surplus, variance = np.zeros(len(rows_in_run)), np.zeros(len(rows_in_run))  # by the block's number

        while point < stop_point:
            left, height = first_row[point] - start, estimate[point]
            stratum_end = (_STRATA * left // rows + 1) * rows
            point += 1
            while point < stop_point and estimate[point] == height:
                if _STRATA * (first_row[point] - start) >= stratum_end:
                    break
                point += 1
            right, under = first_row[point] - start, 0
            for at in range(left, right):
                is_under = y_at[U(at)] <= height
                rows_in_run[U(blocks[U(at)])] += 1
                under_in_run[U(blocks[U(at)])] += is_under
                under += is_under

            size, pairs_apart = right - left, 0
            share = under / size
            row_variance = share * (1 - share)
            for at in range(left, right):
                number = U(blocks[U(at)])
                own_rows = rows_in_run[number]
                surplus[number] += under_in_run[number] - share * own_rows
                variance[number] += row_variance * own_rows
                pairs_apart += own_rows * (size - own_rows)
                rows_in_run[number] = under_in_run[number] = 0  # the block's later rows add nothing
            # Centring on a run's own share takes away what a block has of that run.
            out.expected_squares[group] += row_variance * pairs_apart / max(size - 1, 1)
            out.variance_of_squares[group] += (
                size * row_variance * (1 - 6 * row_variance)
            )  # the fourth cumulant

        score = 0.0
        for block in range(first_block[group], first_block[group + 1]):  # in the order of their labels
            number = U(layout.numbers[U(block)])
            before, score = score, surplus[number] / np.sqrt(layout.sizes[U(block)])
            out.squares[group] += surplus[number] ** 2
            out.variance[group] += variance[number]
            out.variance_of_squares[group] += 2 * variance[number] ** 2
            out.squared_scores[group] += score**2
            out.products[group] += before * score
            out.squared_products[group] += (before * score) ** 2
