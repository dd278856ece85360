from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from qband_dist.stats.bounds import bets
from qband_dist.stats.dispersion import signs_of_dependence
from qband_dist.stats.groups import arrange
from tests.support.batches import fitted, one_group
from tests.support.whole_blocks import (
    SIMULATED,
    drifting_blocks,
    flagged_as_too_short,
    misses,
    year_of_flights,
)


@pytest.mark.slow
@pytest.mark.parametrize("has_x", [True, False])
def test_whole_days_of_flights_are_covered_by_blocks_and_not_by_rows(has_x):
    year, missed_by_rows = year_of_flights("LGA", has_x=has_x), []
    for (days, samples), gamma in product([(30, 100), (365, 20)], [0.5, 0.9]):
        missed = misses(year, days, gamma, samples, has_x=has_x)
        assert np.mean(missed["blocks"]) <= 0.05
        missed_by_rows += missed["rows"]
    assert np.mean(missed_by_rows) > 0.15


@pytest.mark.slow
@pytest.mark.parametrize("case", SIMULATED)
@pytest.mark.parametrize(("blocks", "gamma"), [(40, 0.5), (200, 0.9)])
def test_simulated_blocks_are_covered_by_blocks_and_not_by_rows(case, blocks, gamma):
    missed = misses(SIMULATED[case], blocks, gamma, 100)
    assert np.mean(missed["blocks"]) <= 0.05 < np.mean(missed["rows"])


@pytest.mark.parametrize("p", [0.01, 0.5, 0.95])
def test_a_factor_is_positive_and_rising_and_under_a_tangent_of_the_exponential(p):
    """All that the proof asks of it, at every bet that can be placed."""
    for multiple in (0.1, *bets.BOLDNESS):
        bet = multiple * bets.STAKE / ((1 - p) * 50)
        for size in range(1, 51):
            above, touching = np.arange(size + 1), bets.overhang(bet, size, p)
            factors = np.array([bets.factor(bet, size, count, p) for count in above.tolist()])
            tangent = np.exp(-touching) * (1 + touching + bet * (above - (1 - p) * size))
            assert np.all((factors > 0) & (factors <= tangent * (1 + 1e-12)))
            assert np.all(np.diff(factors) >= 0)


@pytest.mark.parametrize(
    ("gamma", "small", "large"), [(0.5, 12, 3), (0.5, 60, 2), (0.1, 90, 4), (0.1, 40, 0)]
)
def test_the_exact_chance_of_a_miss_on_blocks_of_identical_rows(gamma, small, large):
    """The worst case of the promise, with blocks of 2 and 3 rows. Each group is one outcome of the draws."""
    small_under, large_under = np.divmod(np.arange((small + 1) * (large + 1)), large + 1)
    block = np.repeat(np.arange(small + large), [2] * small + [3] * large)
    is_under = np.where(block < small, block < small_under[:, None], block - small < large_under[:, None])
    group, outcomes = np.repeat(np.arange(len(is_under)), len(block)), len(is_under)
    groups, _ = arrange(
        group, outcomes, 0 * group, np.where(is_under, 0.0, 1.0).ravel(), np.tile(block, outcomes)
    )
    chance = binom.pmf(small_under, small, gamma) * binom.pmf(large_under, large, gamma)
    assert 0.0005 < chance[fitted(groups, gamma, has_x=False).lower > 0].sum() <= 0.025


@pytest.mark.parametrize("x_is_time", [False, True])
def test_neighbours_are_flagged_where_blocks_are_too_short(x_is_time):
    def flagged(correlation):
        rng = np.random.default_rng(0)
        groups = drifting_blocks(rng, 300, 200, 5, correlation=correlation, x_is_time=x_is_time)
        return flagged_as_too_short(groups, 0.9).mean()

    assert flagged(0) <= 0.01
    assert flagged(0.8) >= 0.8


def test_the_correlation_of_neighbours_follows_the_labels():
    block = np.arange(60) // 2
    for labels, expected, flag in ((block, 27 / 30, True), (block % 15 * 7 + block // 15, -29 / 30, False)):
        correlation, alike = signs_of_dependence(
            one_group(0 * block, block, labels), np.array([14.0])
        ).neighbours
        assert (correlation[0], alike[0]) == (pytest.approx(expected), flag)
    assert np.isnan(
        signs_of_dependence(one_group(0 * block, block, block // 15), np.array([14.0])).neighbours.value[0]
    )
