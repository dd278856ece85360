from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qband_dist.stats.fit import fit
from qband_dist.stats.groups import arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import KAPPA_METHODS, OUTCOMES, Method
from tests.support import block_oracle
from tests.support.batches import fitted, one_group

BLOCKINGS = {
    "one block": lambda rng, n: np.zeros(n, int),
    "blocks of one row": lambda rng, n: rng.permutation(n),
    "one giant block": lambda rng, n: np.where(rng.random(n) < 0.4, 7, 8 + np.arange(n)),
    "even": lambda rng, n: rng.integers(0, n // 3 + 1, n) * 1000,
    "uneven": lambda rng, n: rng.geometric(min(5 / n, 1), n),
}


def outcome(found, group=0):
    return OUTCOMES[found.outcome[group]]


def assert_equals_definition(x, y, block, gamma, alpha, direction):
    found = fitted(one_group(x, y, block), gamma, alpha=alpha, direction=direction)
    rows = list(zip(map(float, x), map(float, y), map(int, block), strict=True))
    expected = block_oracle.band(rows, gamma, alpha, direction == "increasing")
    assert (found.lower.tolist(), found.upper.tolist()) == expected
    return found


@pytest.mark.slow
@pytest.mark.parametrize("blocking", BLOCKINGS)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 90),
    distinct=st.sampled_from([1, 3, 12, 10**9]),
    y_step=st.sampled_from([1e-9, 1.0]),
    infinite=st.sampled_from([0, 0.1, 0.7]),
    gamma=st.sampled_from([0.1, 0.3, 0.5, 0.75, 0.95]),
    alpha=st.sampled_from([0.5, 0.2, 0.05]),
    direction=st.sampled_from(["increasing", "decreasing"]),
)
def test_bounds_equal_the_definition(blocking, seed, n, distinct, y_step, infinite, gamma, alpha, direction):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, distinct, n)
    y = np.round((rng.normal(size=n) + rng.normal() * 3 * x / distinct) / y_step)
    y = np.where(rng.random(n) < infinite, rng.choice([inf, inf, -inf], n), y)
    assert_equals_definition(x, y, BLOCKINGS[blocking](rng, n), gamma, alpha, direction)


@pytest.mark.slow
@pytest.mark.parametrize(("gamma", "alpha", "blocks"), [(0.5, 0.05, 25), (0.9, 0.05, 200), (0.5, 1e-30, 600)])
def test_larger_groups_equal_the_definition(gamma, alpha, blocks):
    rng = np.random.default_rng(0)
    x, block = rng.integers(0, 40, 700), rng.integers(0, blocks, 700)
    y = np.round(x / 10 + rng.normal(size=700) + rng.normal(size=blocks)[block], 1)
    found = assert_equals_definition(x, y, block, gamma, alpha, "increasing")
    assert outcome(found) == "ok"


def test_wealth_beyond_the_range_of_floats():
    """So many rows that the first wealth is above 1e308, where it has to come down without a loss."""
    y = np.round(np.random.default_rng(0).normal(size=12_000) * 2)
    assert_equals_definition(np.zeros(len(y)), y, np.arange(len(y)) // 2, 0.5, 1e-30, "increasing")


def test_a_band_depends_on_its_own_rows_alone():
    rng = np.random.default_rng(0)
    group, x, block = rng.integers(0, 4, 6000) * 2, rng.integers(0, 50, 6000), rng.integers(0, 300, 6000)
    y = np.round(x / 20 + rng.normal(size=6000), 1)
    groups, _ = arrange(group, 8, x, y, block)
    together = fitted(groups, 0.8)
    for number in range(0, 8, 2):
        rows = rng.permutation(np.flatnonzero(group == number))
        alone = fitted(one_group(x[rows], y[rows], 5 * block[rows] + 3), 0.8)
        assert np.array_equal(alone.lower, together.lower[groups.points(number)])
        assert np.array_equal(alone.upper, together.upper[groups.points(number)])
    assert [outcome(together, number) for number in range(8)] == ["ok", "empty"] * 4
    assert together.bounds.chosen.source.tolist() == [KAPPA_METHODS.index("blocks"), -1] * 4
    assert np.isnan(together.bounds.chosen.kappa).all()


def test_a_batch_without_rows():
    nothing = np.empty(0, np.int64)
    for count in (0, 2):
        groups, _ = arrange(nothing, count, nothing, np.empty(0), nothing)
        assert fitted(groups, 0.5).blocks_needed.tolist() == [-1] * count
        assert groups.block_counts.n_blocks.tolist() == [0] * count


def test_block_counts():
    group, block = np.array([0, 2, 0, 0, 2, 0]), np.array([9, 9, 4, 9, 70, 9])
    counts = arrange(group, 3, np.arange(6), np.zeros(6), block)[0].block_counts
    assert counts.n_blocks.tolist() == [2, 0, 2]
    assert np.array_equal(counts.largest_block_share, [0.75, np.nan, 0.5], equal_nan=True)


def test_a_shape_narrows_the_band_and_the_wrong_direction_crosses_it():
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(3000))
    groups = one_group(x, 5 * x**2 + rng.normal(size=3000), rng.integers(0, 500, 3000))
    plain = fitted(groups, 0.5)
    convex = fit(groups, x, 0.5, Method(independent="blocks", shape="convex"), Kappas())
    assert (convex.lower >= plain.lower).all() and (convex.upper <= plain.upper).all()
    assert np.median(convex.upper - convex.lower) < 0.9 * np.median(plain.upper - plain.lower)
    wrong = fitted(groups, 0.5, direction="decreasing")
    assert (outcome(wrong), wrong.fit_reversed) == ("crossed", 1)


@pytest.mark.parametrize(("gamma", "blocks"), [(0.5, 6), (0.9, 36), (0.95, 73), (0.99, 371), (0.1, 36)])
def test_equal_blocks_needed_without_x(gamma, blocks):
    def with_blocks(count):
        block = np.arange(4 * count) // 4
        return fitted(one_group(0 * block, np.arange(4 * count), block), gamma, has_x=False)

    few = with_blocks(2)
    assert (few.blocks_needed[0], few.rows_needed[0]) == (blocks, -1)
    assert outcome(with_blocks(blocks - 1)) != "ok"
    assert (outcome(with_blocks(blocks)), with_blocks(blocks).blocks_needed[0]) == ("ok", -1)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.5, 1.2])
def test_blocks_needed_allows_for_larger_blocks_to_come(spread):
    rng = np.random.default_rng(0)

    def with_blocks(count):
        block = np.repeat(np.arange(count), np.ceil(rng.lognormal(1, spread, count)).astype(int))
        return fitted(one_group(0 * block, rng.random(len(block)), block), 0.9, has_x=False)

    asked = [needed for _ in range(150) if (needed := with_blocks(25).blocks_needed[0]) > 0]
    assert 0.55 < np.mean([outcome(with_blocks(needed)) == "ok" for needed in asked]) < 0.9


@pytest.mark.parametrize("gamma", [0.9, 0.97])
@pytest.mark.parametrize("mean_size", [2, 30])
def test_blocks_needed_is_about_right_for_uneven_blocks(gamma, mean_size):
    def with_blocks(count):
        rng = np.random.default_rng(0)
        block = np.repeat(np.arange(int(count)), 1 + rng.poisson(mean_size - 1, int(count)))
        return fitted(one_group(rng.random(len(block)), rng.random(len(block)), block), gamma)

    needed = with_blocks(30).blocks_needed[0]
    assert outcome(with_blocks(0.7 * needed)) == "no-upper"
    assert outcome(with_blocks(1.4 * needed)) == "ok"


def test_more_blocks_are_not_the_cure_for_a_giant_block_or_for_time_outs():
    x = np.arange(3000)
    giant = fitted(one_group(x, x % 7, np.where(x % 10 < 6, -1, x)), 0.9)
    timed_out = fitted(one_group(x, np.where(x % 10, 1.0, inf), x // 3), 0.9)
    assert [(outcome(found), found.blocks_needed[0]) for found in (giant, timed_out)] == [
        ("no-upper", -1)
    ] * 2
    too_few_as_well = fitted(one_group(x, np.where(x == 5, inf, 1.0), x % 10), 0.9)
    assert too_few_as_well.blocks_needed[0] == 36
