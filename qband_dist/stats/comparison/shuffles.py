"""The permutation test proper: how often shuffled labels look as extreme as the true ones."""

from math import ceil

import numpy as np

from qband_dist.arrays import Flags, Floats, Words
from qband_dist.stats.binomial import log_choose
from qband_dist.stats.comparison.labellings import PickedSums, enumerate_labellings, shuffle_labellings
from qband_dist.stats.comparison.stretches import (
    FIRST_QUARTER,
    HANDICAPS,
    NO_SPREAD,
    QUARTERS,
    STOP_QUARTER,
    STRETCHES,
    Kinds,
    Standardised,
)
from qband_dist.stats.hashing import scramble
from qband_dist.stats.jit import kernel

MOST_SHUFFLES = 4096
# Under this level, too few shuffles would be as extreme for their count to mean much.
LEAST_LEVEL = 4 / MOST_SHUFFLES
FEW_ROWS = 64  # more single rows than this are shuffled within their quarters of x

_EXPECTED = 24  # shuffles as extreme, where the p-value is just the level
_FEWEST_LANES, _MOST_LANES = 64, 512
_TIE = 1e-7  # a statistic this close to the true one counts as extreme


def shuffles_for(level: float) -> int:
    """How many shuffles a test at this level makes, unless it is settled early."""
    return min(ceil(_EXPECTED / level), MOST_SHUFFLES)


@kernel
def shuffle_test(
    kinds: Kinds, standardised: Standardised, sign: Floats, seeds: Words, level: float, shuffles: int
) -> Flags:
    """For each group, whether the p-value of a change up (sign 1) or down (−1) is at most the level.

    Where there are no more labellings than shuffles, each is made once, and the p-value is exact.
    """
    proven = np.zeros(len(sign), np.bool_)
    for group in range(len(sign)):
        observed = -np.inf
        for stretch in range(STRETCHES):
            candidate = sign[group] * standardised.z[group, stretch] - HANDICAPS[stretch]
            if candidate > observed:
                observed = candidate
        if observed == -np.inf:
            continue
        first, stop = kinds.first_kind[group], kinds.first_kind[group + 1]
        units, current, all_rows = 0, 0, np.zeros(QUARTERS)
        for kind in range(first, stop):
            units, current = units + kinds.units[kind], current + kinds.current_units[kind]
            for quarter in range(QUARTERS):
                all_rows[quarter] += kinds.units[kind] * kinds.rows[kind, quarter]
        labellings = np.rint(np.exp(log_choose(units, current)))
        exact = labellings <= shuffles
        within_quarters = units > FEW_ROWS and units == all_rows.sum()
        # The true labelling is among all labellings, but is one more beside random ones.
        total = int(labellings) if exact else shuffles
        allowed = int(level * total + 1e-9) if exact else int(level * (total + 1) + 1e-9) - 1
        # The smaller set is the quicker to enumerate, and the baseline's surplus is minus the current one's.
        picked = np.arange(min(current, units - current) if exact else 0)
        side = -sign[group] if exact and len(picked) < current else sign[group]
        done, extreme = 0, 0
        while done < total and extreme <= allowed < extreme + total - done:
            likely_needed = (allowed + 1 - extreme) * done // (extreme + 1)
            lanes = min((likely_needed // _FEWEST_LANES + 1) * _FEWEST_LANES, _MOST_LANES, total - done)
            seed = scramble(seeds[group] + np.uint64(done))
            if exact:
                sums = enumerate_labellings(kinds, group, units, picked, lanes)
            else:
                sums = shuffle_labellings(kinds, group, within_quarters, seed, lanes)
            extreme += _count_extreme(standardised, group, side, observed, all_rows, sums)
            done += lanes
        proven[group] = extreme <= allowed
    return proven


@kernel
def _count_extreme(
    standardised: Standardised, group: int, sign: float, observed: float, all_rows: Floats, sums: PickedSums
) -> int:
    """How many of the labellings have a statistic of at least `observed`."""
    lanes = sums.rows.shape[1]
    scores = np.zeros((QUARTERS + 1, lanes))  # before each quarter
    rows = np.zeros((QUARTERS + 1, lanes), np.int32)
    for quarter in range(QUARTERS):
        for lane in range(lanes):
            scores[quarter + 1, lane] = scores[quarter, lane] + sums.scores[quarter, lane]
        for lane in range(lanes):
            rows[quarter + 1, lane] = rows[quarter, lane] + sums.rows[quarter, lane]
    is_extreme = np.zeros(lanes, np.int64)
    for stretch in range(STRETCHES):
        mean, squares = standardised.mean[group, stretch], standardised.squares[group, stretch]
        if squares <= NO_SPREAD:
            continue
        first, stop = FIRST_QUARTER[stretch], STOP_QUARTER[stretch]
        total = all_rows[first:stop].sum()
        needed = observed + HANDICAPS[stretch] - _TIE
        bar = needed * abs(needed) * squares / total**2  # z ≥ needed is tested on signed squares
        for lane in range(lanes):
            score = scores[stop, lane] - scores[first, lane]
            count = np.float64(np.int32(rows[stop, lane] - rows[first, lane]))
            surplus, balance = sign * (score - mean * count), count * (total - count)
            is_extreme[lane] |= (balance > 0) & (surplus * abs(surplus) >= bar * balance)
    return int(is_extreme.sum())
