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
from qband_dist.stats.method import CHANCE, U

# A flag needs a dispersion or a correlation above these, and too high to be chance.
CLEARLY_HIGH = 1.5
CLEARLY_CORRELATED = 0.1

_STRATA = 8  # a run of the estimate is cut at each such part of the group's rows


class _Surpluses(NamedTuple):
    """The first two have a value for each block, by group and number, and the others one for each group."""

    surplus: Floats
    variance: Floats  # of the surplus, if rows are independent
    expected_squares: Floats  # the sum of the squared surpluses, if rows are independent
    fourth_cumulant: Floats  # summed over the rows


def dispersion(groups: Groups, estimate: Floats) -> tuple[Floats, Flags]:
    """For each group, the dispersion (NaN where it cannot be measured) and whether it is clearly too high.

    The dispersion is the variance of the count of rows under the estimate as the blocks show it, over its
    variance for independent rows: what survey statistics calls a design effect.
    """
    layout = groups.block_layout
    found, owner = _surpluses(groups, layout, estimate), _group_of_each_block(layout)
    squares = np.bincount(owner, found.surplus**2, len(groups))
    variance = np.bincount(owner, found.variance, len(groups))
    variance_of_squares = np.bincount(owner, 2 * found.variance**2, len(groups)) + found.fourth_cumulant
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(found.expected_squares > 1e-9, squares / found.expected_squares, np.nan)
        freedom = np.clip(2 * variance**2 / variance_of_squares - 1, 1, None)  # Satterthwaite's
        return ratio, (ratio > CLEARLY_HIGH) & (chdtrc(freedom, ratio * freedom) < CHANCE)


def neighbours_alike(groups: Groups, estimate: Floats) -> tuple[Floats, Flags]:
    """For each group, the correlation of blocks with consecutive labels, and whether it is clearly positive.

    The correlation is that of the blocks' standardised surpluses, and NaN where it cannot be measured.
    The sum of the neighbours' products is held against the root of their squares, so that two wild blocks
    which happen to be neighbours prove nothing. It therefore takes 11 blocks or more to raise the flag.
    """
    layout = groups.block_layout
    found, owner = _surpluses(groups, layout, estimate), _group_of_each_block(layout)
    by_label = layout.first_block[owner] + layout.numbers
    score = found.surplus[by_label] / np.sqrt(layout.sizes)
    products = np.where(owner[1:] == owner[:-1], score[1:] * score[:-1], 0.0)
    together = np.bincount(owner[1:], products, len(groups))
    scatter = np.sqrt(np.bincount(owner[1:], products**2, len(groups)))
    squares = np.bincount(owner, score**2, len(groups))
    with np.errstate(divide="ignore", invalid="ignore"):
        measurable = (np.diff(layout.first_block) > 2) & (squares > 1e-9)
        correlation = np.where(measurable, together / squares, np.nan)
        return correlation, (correlation > CLEARLY_CORRELATED) & (ndtr(-together / scatter) < CHANCE)


def _group_of_each_block(layout: BlockLayout) -> Ints:
    return np.repeat(np.arange(len(layout.first_block) - 1), np.diff(layout.first_block))


def _surpluses(groups: Groups, layout: BlockLayout, estimate: Floats) -> _Surpluses:
    blocks = len(layout.sizes)
    found = _Surpluses(np.zeros(blocks), np.zeros(blocks), np.zeros(len(groups)), np.zeros(len(groups)))
    _add_surpluses(groups.offsets, groups.y, layout, estimate, out=found)
    return found


@kernel
def _add_surpluses(
    offsets: Offsets, y: Floats, layout: BlockLayout, estimate: Floats, out: _Surpluses
) -> None:
    """With ties in y the share under the estimate is not γ and changes along x, so each run has its own.

    Long runs of the estimate are cut, so that blocks which only differ in x do not look dependent.
    """
    first_point, first_row = offsets
    place, block_at, first_block = layout.place, layout.block_at, layout.first_block
    surplus, variance, expected_squares, fourth_cumulant = out
    for group in range(len(first_point) - 1):
        point, stop_point = first_point[group], first_point[group + 1]
        start, rows = first_row[point], first_row[stop_point] - first_row[point]
        blocks, y_at = block_at[start : start + rows], np.empty(rows)
        for row in range(start, start + rows):
            y_at[U(place[U(row)])] = y[U(row)]
        rows_in_run = np.zeros(first_block[group + 1] - first_block[group], np.int64)
        under_in_run = np.zeros_like(rows_in_run)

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
                own_rows, block = rows_in_run[number], U(first_block[group]) + number
                surplus[block] += under_in_run[number] - share * own_rows
                variance[block] += row_variance * own_rows
                pairs_apart += own_rows * (size - own_rows)
                rows_in_run[number] = under_in_run[number] = 0  # the block's later rows add nothing
            # Centring on a run's own share takes away what a block has of that run.
            expected_squares[group] += row_variance * pairs_apart / max(size - 1, 1)
            fourth_cumulant[group] += size * row_variance * (1 - 6 * row_variance)
