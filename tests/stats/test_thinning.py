from collections import Counter

import numpy as np
from scipy.stats import chisquare

from qband_dist.stats.thinning import rows_to_keep


def keep(group, block, x, y, cap, seed=0, labels=None):
    """`labels` are other numbers for the groups and the blocks, whose values stay the same."""
    hashes = (group * 100_003 + block).astype(np.uint64)
    group, block = labels or (group, block)
    return rows_to_keep(group=group, block=block, block_hash=hashes, x=x, y=y, max_block_rows=cap, seed=seed)


def sample():
    rng = np.random.default_rng(0)
    y = rng.choice([-0.0, 0.0, 1.0, 2.5, np.inf], 3000)
    return rng.integers(0, 4, 3000), rng.geometric(0.1, 3000), rng.integers(-3, 3, 3000), y


def kept_rows(columns, flags):
    return Counter(zip(*(column[flags].tolist() for column in columns), strict=True))


def test_each_block_keeps_the_cap_or_all_that_it_has():
    columns = sample()
    before = kept_rows(columns[:2], slice(None))
    for cap in (1, 7, 200, 10**12):
        after = kept_rows(columns[:2], keep(*columns, cap))
        assert after == {cell: min(size, cap) for cell, size in before.items()}


def test_only_the_seed_and_a_blocks_own_rows_decide():
    columns = sample()
    expected = kept_rows(columns, keep(*columns, 5) & (columns[0] == 2))
    rows = np.random.default_rng(1).permutation(np.flatnonzero(columns[0] == 2))
    alone = [column[rows] for column in columns]
    assert kept_rows(alone, keep(*alone, 5, labels=(0 * alone[0], 999 - alone[1]))) == expected
    assert kept_rows(alone, keep(*alone, 5, seed=2**70)) != expected


def test_every_set_of_ranks_is_as_likely():
    block, rank = np.divmod(np.arange(5 * 20_000), 5)
    kept = keep(0 * block, block, 0 * block, rank.astype(float), 2)
    sets = Counter(np.bincount(block, kept * 2**rank).tolist())
    assert len(sets) == 10
    assert chisquare(list(sets.values())).pvalue > 0.001


def test_a_repeated_value_is_drawn_as_often_as_is_due():
    block, rank = np.divmod(np.arange(20 * 5000), 20)
    y = np.where(rank < 15, 0.0, rank)
    assert abs(np.mean(y[keep(0 * block, block, 0 * block, y, 3)] == 0) - 0.75) < 0.015
