"""Proofs from counts, held against the intervals that they stand for and against exact tests."""

import numpy as np
import pytest
from scipy.stats import binom, hypergeom

from qband_dist.stats.comparison import FlaggedRows, FlaggedUnits
from qband_dist.stats.groups import arrange
from qband_dist.stats.shares import Shares
from qband_dist.stats.stored_shares import upper_bound
from tests.support.batches import fitted


@pytest.mark.parametrize("bound", [0.01, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_share_is_proven_where_the_plain_interval_of_its_flags_is(bound, in_blocks):
    rng, count = np.random.default_rng(0), 120
    group = rng.permutation(np.repeat(np.arange(count), rng.choice([0, 3, 60, 2500], count)))
    block = rng.integers(0, 900, len(group)) if in_blocks else None
    flagged = rng.random(len(group)) < (bound * rng.choice([0, 0.5, 1, 1.1, 3], count))[group]
    shares = Shares.of(group, count, flagged, block)
    groups = arrange(group, count, 0 * group, flagged.astype(float), block)[0]
    interval, filled = fitted(groups, 1 - bound, has_x=False, alpha=0.1), groups.rows > 0

    over, under = shares.proven_over(bound, 0.05), shares.proven_under(bound, 0.05)
    assert over[filled].tolist() == (interval.lower == 1).tolist()
    assert under[filled].tolist() == (interval.upper == 0).tolist()
    assert over.any() and under.any() and not (over | under)[~filled].any()


@pytest.mark.parametrize(("blocks", "share"), [(10, 0.3), (40, 0.05), (1000, 0.01)])
def test_the_upper_bound_holds_for_blocks_of_identical_rows(blocks, share):
    flagged = np.arange(blocks + 1)
    bounds = upper_bound(flagged / blocks, np.full(blocks + 1, blocks), 0.2)
    assert 0.005 < binom.pmf(flagged, blocks, share)[bounds < share].sum() <= 0.2


def test_with_rows_as_units_more_flagged_rows_is_fishers_test():
    """Group k has k flagged rows among its 200 current ones, and 10 among 300 others."""
    group, row = np.divmod(np.arange(60 * 500), 500)
    flagged = np.where(row < 200, row < group, row >= 490)
    units = FlaggedUnits(FlaggedRows(group, row < 200, None, flagged), np.arange(60, dtype=np.uint64))
    p_value = hypergeom.sf(np.arange(60) - 1, 500, np.arange(60) + 10, 200)
    for level, surely, never in ((0.02, 0.008, 0.05), (1e-5, 1e-6, 1e-5)):
        proven = units.proven(1.0, level)
        assert proven[p_value < surely].all() and not proven[p_value > never].any()
    assert np.flatnonzero(units.proven(-1.0, 0.025)).tolist() in ([0], [0, 1])


@pytest.mark.parametrize("level", [0.025, 1e-4])
def test_units_that_fail_as_a_whole_are_no_proof(level):
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(400 * 40), 25)
    group, is_current, flagged = unit // 40, unit % 2 == 0, (rng.random(400 * 40) < 0.2)[unit]
    by_units, by_rows = (
        FlaggedUnits(FlaggedRows(group, is_current, labels, flagged), np.arange(400, dtype=np.uint64))
        for labels in (unit, None)
    )
    assert by_units.proven(1.0, level).sum() <= binom.ppf(0.999, 400, level)
    assert by_rows.proven(1.0, level).mean() > 0.1
