import numpy as np
import pytest
from scipy.stats import binom

import qband_dist as qb
from qband_dist.stats import bonferroni, grid, shared
from qband_dist.stats.method import Method
from qband_dist.stats.walks import draw
from tests.support import oracle

rng = np.random.default_rng(0)
DESIGNS = {
    "tie-free": np.arange(90),
    "few": rng.integers(0, 7, 200),
    "many": rng.integers(0, 60, 150),
    "half": np.concatenate([np.arange(50), np.full(50, 20)]),
}
FAMILIES = ["multiscale", "triangular", "dyadic", "all"]


def kappa(x, gamma, **settings):
    return qb.band(x, np.zeros(len(x)), gamma, **settings).kappa


def ends_of(x):
    return np.concatenate([[0], np.unique(x, return_counts=True)[1].cumsum()])


def plain_walks(p, walks, rows, seed=0):
    """Partial sums by row and walk, straight from the bit generator."""
    blocks = []
    for block in range(-(-walks // 128)):
        coarse, fine = (np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(block, k))) for k in (0, 1))
        uniform = np.frombuffer(coarse.random_raw(16 * rows).astype("<u8"), np.uint8) / 256
        undecided = (uniform <= p) & (p < uniform + 1 / 256)
        uniform[undecided] += fine.random_raw(undecided.sum()) / 2**72
        blocks.append(uniform.reshape(rows, 128) < p)
    draws = np.hstack(blocks)[:, :walks]
    return np.vstack([np.zeros(walks, int), draws.cumsum(axis=0)])


def tolerance_limit(ends, p, walks, family):
    worst = oracle.worst_levels(ends, plain_walks(p, walks, ends[-1])[ends], p, family)
    rank = max(k for k in range(walks // 20) if binom.cdf(k - 1, walks, 0.05) <= 0.001)
    return np.sort(worst)[rank - 1]


@pytest.mark.parametrize(
    ("family", "at_median", "at_quartile"),
    [
        ("triangular", 6.483539e-6, 7.757336e-6),
        ("fibonacci", 1.877855e-5, 1.905660e-5),
        ("dyadic", 2.938702e-5, 3.800758e-5),
        ("all", 3.433559e-7, 3.691224e-7),
    ],
)
def test_bonferroni_on_500_tie_free_rows(family, at_median, at_quartile):
    found = [kappa(np.arange(500), gamma, kappa="bonferroni", family=family) for gamma in (0.5, 0.25, 0.75)]
    assert found == pytest.approx([at_median, at_quartile, at_quartile], rel=3e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", DESIGNS)
def test_bonferroni_is_the_largest_kappa_within_alpha(design, family):
    x = DESIGNS[design].tolist()
    found = kappa(x, 0.8, kappa="bonferroni", family=family)
    assert (
        oracle.union_bound(x, 0.8, found, family)
        <= 0.05
        < oracle.union_bound(x, 0.8, found * (1 + 1e-7), family)
    )


@pytest.mark.parametrize("family", ["multiscale", "triangular", "all"])
def test_long_intervals_that_are_not_counted_are_still_paid_for(monkeypatch, family):
    ends = ends_of(np.random.default_rng(1).integers(0, 8000, 20_000))
    exact = bonferroni.UnionBound(ends, family, exact=True).largest(0.5, 0.05)
    monkeypatch.setattr(bonferroni, "_COUNTED", 1)
    assert 0.85 * exact < bonferroni.UnionBound(ends, family, exact=False).largest(0.5, 0.05) < exact


def test_simple():
    assert kappa([1, 1, 2, 3], 0.5, kappa="simple", family="all") == 0.05 / 12
    assert kappa([1, 1, 2, 3], 0.5, kappa="simple") == 0.05 / 24


def test_packed_walks_equal_plain_ones():
    ends = np.array([0, 1, 15, 16, 17, 600, 700])
    packed = draw(0.3, 5, range(2), 700).at(ends)
    assert np.array_equal(np.hstack(packed), plain_walks(0.3, 256, 700, seed=5)[ends])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("gamma", [0.5, 0.9])
def test_monte_carlo_is_the_order_statistic_of_its_walks(design, family, gamma):
    x, p = DESIGNS[design], round(1 - gamma, 12)
    worst = oracle.worst_levels(ends_of(x), plain_walks(p, 4999, len(x))[ends_of(x)], p, family)
    found = kappa(x, gamma, kappa="monte-carlo", simulations=4999, family=family)
    assert found == pytest.approx(np.sort(worst)[249], rel=1e-10)


def test_monte_carlo_past_16_bit_sums():
    ends = np.array([0, 30_000, 70_000])
    sums = plain_walks(0.5, 199, 70_000)[ends]
    totals = [(sums[b] - sums[a], ends[b] - ends[a]) for a, b in ((0, 1), (1, 2), (0, 2))]
    worst = np.min([binom.cdf(np.minimum(total, m - total), m, 0.5) for total, m in totals], axis=0)
    found = kappa((np.arange(70_000) >= 30_000) * 1, 0.5, kappa="monte-carlo", simulations=199, family="all")
    assert found == pytest.approx(np.sort(worst)[9], rel=1e-9)


def test_monte_carlo_needs_enough_simulations():
    with pytest.raises(qb.JobError, match="at least 999"):
        kappa([1, 2], 0.5, kappa="monte-carlo", simulations=998, alpha=0.001)


def assert_is_rounded_down(step, limit):
    assert grid.kappa_at(step) * (1 - 1e-9) <= limit
    assert step == 0 or limit < grid.kappa_at(step - 1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", ["few", "many", "half"])
def test_shared_walks_give_the_tolerance_limit(design, family):
    ends = ends_of(DESIGNS[design])
    assert_is_rounded_down(
        shared.own_step(ends, 1024, 0.2, Method(family=family)), tolerance_limit(ends, 0.2, 1024, family)
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_each_rung_of_a_ladder_is_the_tolerance_limit_of_its_size(family):
    ladder = shared.Ladder.on(shared.TIE_FREE_LADDER, 1024, 0.1, Method(family=family))
    steps = ladder.simulate(256)
    for rows in (1, 9, 64, 256):
        assert_is_rounded_down(
            steps[shared.rung_of(rows)], tolerance_limit(np.arange(rows + 1), 0.1, 1024, family)
        )
    assert np.array_equal(ladder.simulate(5000)[: len(steps)], steps)


def test_the_ladder_of_all_runs_is_under_any_tied_designs_own_limit():
    steps = shared.Ladder.on(shared.ALL_RUNS_LADDER, 2048, 0.5, Method()).simulate(200)
    for x in DESIGNS.values():
        assert steps[shared.rung_of(len(x))] >= shared.own_step(ends_of(x), 2048, 0.5, Method())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("gamma", [0.5, 0.9])
def test_auto_is_honest_and_no_worse_than_bonferroni(design, gamma):
    x = DESIGNS[design]
    found = kappa(x, gamma)
    assert found >= kappa(x, gamma, kappa="bonferroni") / 2 ** (1 / 8)
    assert found == kappa(x, 1 - gamma)
    sums = np.vstack(
        [np.zeros(20_000, int), (np.random.default_rng(7).random((len(x), 20_000)) < gamma).cumsum(axis=0)]
    )
    assert (
        0.025
        < np.mean(oracle.worst_levels(ends_of(x), sums[ends_of(x)], gamma, "multiscale") < found)
        <= 0.05
    )


def test_auto_names_its_source():
    def source(x, **settings):
        return qb.band(x, np.zeros(len(x)), 0.5, **settings).kappa_method

    assert source(np.arange(500)) == "ladder"
    assert source(np.arange(500) // 5) == "walks"
    assert source(np.minimum(np.arange(2000), 1900)) == "ladder"
    assert source(np.arange(40_000)) == "bonferroni"
    assert source(np.arange(500), alpha=1e-5) == "bonferroni"
