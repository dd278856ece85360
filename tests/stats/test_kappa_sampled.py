"""The κ that `auto` samples for long designs and a tiny α, beside exact and plainly simulated probabilities."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binom, hypergeom, poisson

from qband_dist.stats import binomial
from qband_dist.stats.groups import Designs
from qband_dist.stats.kappa import grid, importance
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.kappa.long_runs import long_run_bound
from qband_dist.stats.method import Method
from tests.support import oracle
from tests.support.rare_misses import rare_miss_probability


def ends_of(counts):
    return np.cumsum([0, *counts])


def auto(ends, gamma, **settings):
    return Kappas().choose(Designs(np.array([0, len(ends) - 1]), ends), gamma, Method(**settings)).kappa[0]


def all_outcomes(counts, p, family):
    """The worst level and the probability of every possible outcome of a design."""
    totals = np.indices(np.add(counts, 1)).reshape(len(counts), -1)
    chances = np.prod(
        [binom.pmf(np.arange(m + 1), m, p)[t] for m, t in zip(counts, totals, strict=True)], axis=0
    )
    sums = np.vstack([np.zeros_like(totals[0]), totals.cumsum(axis=0)])
    return oracle.worst_levels(ends_of(counts), sums, p, family), chances


@pytest.mark.parametrize("p", [1e-6, 0.01, 0.5, 0.95, 1 - 1e-6])
@pytest.mark.parametrize("m", [1, 7, 300, 1024, 50_000, 2_000_000_000])
def test_quantiles_and_tails_are_scipys(m, p):
    for share in (1e-100, 1e-12, 3e-5, 0.02, 0.49):
        k, tail = binomial.lower_quantile(m, p, share)
        assert tail == pytest.approx(binom.cdf(k, m, p), rel=binomial.ERROR / 2, abs=0)
        assert binom.cdf(k - 1, m, p) < share * (1 + binomial.ERROR) and share <= tail
        if k < m * p:
            assert binomial.lower_tail(m, p, k)[0] == pytest.approx(tail, rel=binomial.ERROR / 2, abs=0)


@pytest.mark.parametrize("rows", [1, 16, 17, 900])
@pytest.mark.parametrize(("urn", "marked"), [(0, 0), (900, 300), (1000, 995), (5000, 0), (10**9, 10**7)])
def test_counts_have_their_distribution(rows, urn, marked):
    state, counts = 1, np.zeros(rows + 1)
    for _ in range(10_000):
        state, count = binomial.draw_count(np.uint64(state), rows, 0.1, urn, marked)
        counts[count] += 1
    chances = (hypergeom(urn, marked, rows).logpmf if urn else binom(rows, 0.1).logpmf)(np.arange(rows + 1))
    assert counts[chances == -np.inf].sum() == 0
    assert np.abs((counts / 10_000 - np.exp(chances)).cumsum()).max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("family", ["multiscale", "triangular", "all", (2, 3)])
@pytest.mark.parametrize(
    ("counts", "p", "alpha"),
    [
        ([1] * 16, 0.3, 0.01),
        ([3, 1, 1, 9, 2, 1, 4, 2], 0.1, 1e-5),
        ([20, 2, 40, 1, 30], 0.5, 1e-7),
        ([18, 25, 19, 22], 0.25, 0.02),
    ],
)
def test_unbeaten_misses_are_at_least_as_many_as_the_walks_that_miss(counts, p, alpha, family):
    worst, chances = all_outcomes(counts, p, family)
    sizes, walks = len(oracle.family_sizes(family, len(counts))), 20_000 / alpha
    levels = importance.lowest_unbeaten(ends_of(counts), sizes, 20_000, walks, p, Method(family=family))
    for kappa in levels.max() * np.array([0.999, 0.3, 0.1]):
        expected = walks * chances[worst < kappa].sum()
        assert (
            poisson.ppf(1e-5, expected) <= np.sum(levels < kappa) <= poisson.isf(1e-5, 1.5 * expected + 1e-9)
        )


@pytest.mark.parametrize("risk", [0.001, 0.2])
def test_a_sampled_kappa_is_too_large_for_at_most_its_risk_of_the_seeds(monkeypatch, risk):
    monkeypatch.setattr(grid, "RISK", risk)
    monkeypatch.setattr(importance, "_upper_mean", importance._upper_mean.__wrapped__)
    counts, seeds = [18, 25, 19, 22], 1000
    worst, chances = all_outcomes(counts, 0.4, "multiscale")
    steps = [
        importance.sampled_step(ends_of(counts), 32, 0.4, Method(alpha=1e-6, seed=s)) for s in range(seeds)
    ]
    missing = {step: chances[worst < grid.kappa_at(step)].sum() for step in set(steps)}
    too_large = sum(missing[step] > 1e-6 for step in steps)
    assert binom.ppf(1e-4, seeds, risk / 4) <= too_large <= binom.isf(1e-4, seeds, risk)


@pytest.mark.parametrize("gamma", [0.5, 0.95])
@pytest.mark.parametrize(
    "counts",
    [[1] * 300, np.arange(100) % 9 + 1, [1] * 80 + [400] + [1] * 80],
    ids=["tie-free", "tied", "heap"],
)
@pytest.mark.parametrize(("alpha", "least_share"), [(2e-4, 1 / 3), (1e-6, 1 / 8)])
def test_a_tiny_alpha_is_kept_and_a_good_share_of_it_used(counts, gamma, alpha, least_share):
    ends = ends_of(counts)
    missed, error = rare_miss_probability(ends, gamma, auto(ends, gamma, alpha=alpha), runs=2000)
    assert least_share * alpha < missed < alpha - 2 * error


@pytest.mark.parametrize("gamma", [0.5, 0.99])
def test_a_million_rows_on_few_x_miss_a_little_under_alpha(gamma):
    counts = np.array([1, 200, 30, 30, 5, 300, 100, 34, 150, 150]) * 1000
    ends, missed = ends_of(counts), np.zeros(100_000, bool)
    sums = np.random.default_rng(0).binomial([0, *counts], gamma, (len(missed), len(ends))).cumsum(axis=1)
    kappa = auto(ends, gamma)
    for first, last in combinations(range(len(ends)), 2):
        if last - first in (1, 2, 4, 7):
            m, total = ends[last] - ends[first], sums[:, last] - sums[:, first]
            missed |= total < binom.ppf(kappa * m**0.5, m, gamma)
            missed |= m - total < binom.ppf(kappa * m**0.5, m, 1 - gamma)
    assert 0.033 < missed.mean() < 0.05


@pytest.mark.parametrize(
    ("p", "weighted", "kappa"), [(0.5, True, 1e-5), (0.03, True, 2e-5), (0.2, False, 1e-4)]
)
def test_the_bound_on_long_runs_is_over_their_chance_of_missing(p, weighted, kappa):
    rows, shortest, missed = 500, 60, np.zeros(4000, bool)
    sums = np.zeros((rows + 1, len(missed)), np.int16)
    sums[1:] = (np.random.default_rng(0).random((rows, len(missed))) < p).cumsum(axis=0)
    for m in range(shortest, rows + 1):
        level, totals = kappa * m**0.5 if weighted else kappa, sums[m:] - sums[:-m]
        missed |= totals.min(axis=0) < binom.ppf(level, m, p)
        missed |= m - totals.max(axis=0) < binom.ppf(level, m, 1 - p)
    assert missed.mean() < long_run_bound(rows, shortest, p, kappa, weighted) < 30 * missed.mean()


@pytest.mark.slow
@pytest.mark.parametrize("rows", [9, 12, 16])
@pytest.mark.parametrize("p", [0.5, 0.2])
def test_one_stretched_sample_has_enough_misses_for_twice_its_rows(rows, p):
    method, walks = Method(family=(3, 5, 8)), 1e6
    worst, chances = all_outcomes([1] * rows, p, method.family)
    levels = importance.lowest_unbeaten(np.arange(9), 3, 100_000, walks, p, method, extra_starts=8)
    for kappa in levels.max() * np.array([0.999, 0.3]):
        expected = walks * 16 / rows * chances[worst < kappa].sum()
        assert poisson.ppf(1e-5, expected) <= np.sum(levels < kappa) <= 8 * expected


@pytest.mark.parametrize("rows", [257, 380, 512])
def test_a_stretched_kappa_keeps_alpha(rows):
    method = Method(alpha=1e-4, family=tuple(oracle.family_sizes("multiscale", 100)))
    kappa = grid.kappa_at(importance.stretched_step(rows, 2000, 0.5, method))
    missed, error = rare_miss_probability(np.arange(rows + 1), 0.5, kappa, 3000, sizes=method.family)
    assert 0.5e-4 < missed < 1e-4 + 2 * error


def test_sizes_that_are_not_sampled_are_still_paid_for(monkeypatch):
    monkeypatch.setattr(importance, "_sampled_sizes", lambda *_: 9)  # most misses are then at longer sizes
    ends = np.arange(301)
    kappa = grid.kappa_at(importance.sampled_step(ends, 160, 0.5, Method(alpha=1e-4)))
    assert 1e-6 < rare_miss_probability(ends, 0.5, kappa, runs=2000)[0] < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "rows_a_point"), [(32_768, 1), (32_768, 32), (8192 * 50, 50), (2**21, 1)])
def test_kappa_has_no_cliff_where_its_source_changes(rows, rows_a_point):
    before, after = (auto(np.arange(0, n + 1, rows_a_point), 0.5) for n in (rows, rows + 70 * rows_a_point))
    assert 1 / 1.6 < after / before < 1.6  # which is 3% of the width


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.9, 1e-4, 1e-90, 1e-200])
@pytest.mark.parametrize("gamma", [0.5, 1e-8, 1e-11])
@pytest.mark.parametrize("family", ["multiscale", (5000,)])
def test_extreme_settings_give_at_least_bonferronis_kappa(alpha, gamma, family):
    ends, settings = ends_of([1] * 30 + [40_000, 2] * 2), {"alpha": alpha, "family": family}
    least = min(auto(ends, gamma, kappa="bonferroni", **settings), 0.5) / 2 ** (1 / 8)
    assert least <= auto(ends, gamma, **settings) <= 0.5
