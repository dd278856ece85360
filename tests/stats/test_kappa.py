import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import qband_dist as qb
from qband_dist.engine.stages import calibrate
from qband_dist.stats.groups import Designs
from qband_dist.stats.kappa import bonferroni, grid, ladders, own_intervals, routes
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.kappa.walks import draw
from qband_dist.stats.kappa.worst_first import worst_first
from qband_dist.stats.method import Method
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


def batch_of(designs):
    counts = [np.diff(ends) for ends in designs]
    return Designs(np.cumsum([0, *map(len, counts)]), np.cumsum([0, *np.concatenate(counts)]))


def union_step(ends, p, method):
    return grid.step_below(bonferroni.largest_kappa(ends, p, method) * (1 + 2e-9))  # it may lie on the grid


def union_steps(designs, rivals, p, method):
    return bonferroni.union_steps(
        batch_of(designs), np.arange(len(designs)), np.array(rivals), p, method
    ).tolist()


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


def tolerated_kappa(ends, p, walks, family):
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
def test_intervals_that_are_not_counted_are_still_paid_for(monkeypatch, family):
    x = np.random.default_rng(1).integers(0, 8000, 20_000)
    exact = kappa(x, 0.5, kappa="bonferroni", family=family)
    monkeypatch.setattr(bonferroni, "_COUNTED", 1)
    assert (
        0.5 * exact < grid.kappa_at(union_steps([ends_of(x)], [10**6], 0.5, Method(family=family))[0]) < exact
    )


@pytest.mark.parametrize("family", [*FAMILIES, (2, 70)])
@pytest.mark.parametrize(("p", "alpha"), [(0.5, 0.05), (0.05, 1e-6), (0.01, 0.6)])
def test_a_batch_gets_bonferronis_kappa_rounded_down_or_a_larger_rival(family, p, alpha):
    generator, method = np.random.default_rng(2), Method(alpha=alpha, family=family)
    designs = [
        ends_of(generator.integers(0, distinct, rows)) for rows in (1, 9, 400) for distinct in (2, 90, 10**9)
    ]
    exact = [union_step(ends, p, method) for ends in designs]
    for offset in (-3, 0, 1, 30, 10**6):
        rivals = np.maximum(np.add(exact, offset), 0)
        assert union_steps(designs, rivals, p, method) == np.minimum(exact, rivals).tolist()


def test_simple():
    assert kappa([1, 1, 2, 3], 0.5, kappa="simple", family="all") == 0.05 / 12
    assert kappa([1, 1, 2, 3], 0.5, kappa="simple") == 0.05 / 24


def test_packed_walks_equal_plain_ones():
    ends = np.array([0, 1, 15, 16, 17, 600, 700])
    packed = draw(0.3, 5, range(2), 700).at(ends)
    assert np.array_equal(np.hstack(packed), plain_walks(0.3, 256, 700, seed=5)[ends])


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("gamma", [0.5, 0.9])
def test_monte_carlo_is_the_order_statistic_of_its_walks(design, family, gamma):
    x, p = DESIGNS[design], round(1 - gamma, 12)
    worst = oracle.worst_levels(ends_of(x), plain_walks(p, 4999, len(x))[ends_of(x)], p, family)
    found = kappa(x, gamma, kappa="monte-carlo", simulations=4999, family=family)
    assert found == pytest.approx(np.sort(worst)[249], rel=1e-10)


@pytest.mark.slow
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


def assert_is_rounded_down(step, exact_kappa):
    assert grid.kappa_at(step) * (1 - 1e-9) <= exact_kappa
    assert step == 0 or exact_kappa < grid.kappa_at(step - 1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("design", ["few", "many", "half"])
def test_shared_walks_give_the_tolerated_kappa(design, family):
    ends, method = ends_of(DESIGNS[design]), Method(family=family)
    exact_kappa = tolerated_kappa(ends, 0.2, 1024, family)
    assert_is_rounded_down(own_intervals.own_steps([ends], 1024, 0.2, method)[0], exact_kappa)


@pytest.mark.parametrize(
    ("gamma", "method"),
    [(0.5, Method()), (0.99, Method(alpha=0.05 / 3)), (0.8, Method(family="dyadic", alpha=0.6))],
)
def test_neither_other_groups_nor_the_order_of_the_walks_change_a_kappa(gamma, method):
    generator = np.random.default_rng(3)
    shapes = zip(generator.integers(2, 700, 150), generator.choice([1, 3, 40, 200], 150), strict=True)
    designs = [ends_of(generator.integers(0, distinct, rows)) for rows, distinct in shapes]
    p, rank = round(1 - gamma, 12), routes.tolerance_rank(2048, method.alpha)
    alone = []
    for ends in designs:
        worst_first.cache_clear()
        alone += own_intervals.own_steps([ends], 2048, p, method)
    walks = worst_first(p=p, walks=2048, rank=rank, weighted=method.weighted, seed=0)
    walks.put_in_order(700)
    assert len(walks.worst(500).walks.bits) < len(walks.every(500).walks.bits)
    assert own_intervals.own_steps(designs, 2048, p, method) == alone


def test_many_tied_designs_put_the_walks_in_order_and_a_few_do_not():
    generator, rank = np.random.default_rng(4), routes.tolerance_rank(2048, 0.05)
    designs = [ends_of(generator.integers(0, 200, 600)) for _ in range(150)]
    for count, is_ordered in ((5, False), (150, True)):
        worst_first.cache_clear()
        own_intervals.own_steps(designs[:count], 2048, 0.5, Method())
        walks = worst_first(p=0.5, walks=2048, rank=rank, weighted=True, seed=0)
        assert (len(walks.worst(600).walks.bits) < len(walks.every(600).walks.bits)) == is_ordered


def test_a_batch_gives_each_group_the_kappa_that_it_has_alone():
    xs = [*DESIGNS.values(), np.arange(91), np.arange(40_000) // 400, np.zeros(30), DESIGNS["few"]]
    batch = batch_of(map(ends_of, xs))
    for alpha in (0.05, 1e-5, 1e-6):
        together = Kappas().choose(batch, 0.9, Method(alpha=alpha)).kappa
        assert together.tolist() == [kappa(x, 0.9, alpha=alpha) for x in xs]


@pytest.mark.parametrize("family", FAMILIES)
def test_each_rung_of_a_ladder_is_the_tolerated_kappa_of_its_size(family):
    ladder = ladders.Ladder.on(routes.TIE_FREE_LADDER, 1024, 0.1, Method(family=family))
    steps = ladder.simulate(256)
    for rows in (1, 9, 64, 256):
        assert_is_rounded_down(
            steps[ladders.rung_of(rows)], tolerated_kappa(np.arange(rows + 1), 0.1, 1024, family)
        )
    assert np.array_equal(ladder.simulate(5000)[: len(steps)], steps)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["multiscale", "dyadic", "all"])
@pytest.mark.parametrize("p", [0.2, 0.05, 0.01])
def test_leaps_in_a_tail_pass_over_no_walks_worst_interval(family, p):
    rows, walks = 400, 256
    scan = ladders.Ladder(p, walks, 60, family, family == "multiscale", seed=0).scan(rows)
    for stop in (30, 31, 200, rows):
        scan.advance(stop)
    worst = oracle.worst_levels(np.arange(rows + 1), plain_walks(p, walks, rows), p, family)
    steps = np.array([grid.step_below(level * (1 + 1e-10)) for level in worst])
    assert scan.step == np.sort(steps)[-60]
    assert np.array_equal(np.maximum(scan.cleared, scan.step), np.maximum(steps, scan.step))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("gamma", [0.5, 0.99])
def test_each_tie_free_size_gets_the_larger_of_its_rung_and_its_own_union_bound(family, gamma):
    sizes, p, method = np.arange(1, 300), round(1 - gamma, 12), Method(family=family)
    designs = Designs(np.append(0, sizes.cumsum()), np.arange(sizes.sum() + 1))
    rungs = ladders.Ladder.on(routes.TIE_FREE_LADDER, 8192, p, method).simulate(300)
    expected = []
    for rows in sizes:
        own = union_step(np.arange(rows + 1), p, method)
        expected.append(grid.kappa_at(min(own, int(rungs[ladders.rung_of(rows)]))))
    assert Kappas().choose(designs, gamma, method).kappa.tolist() == expected


def test_a_ladder_that_the_first_release_stored_has_the_same_name_and_steps():
    ladder = ladders.Ladder.on(routes.TIE_FREE_LADDER, 8192, 0.5, Method())
    file = Path(__file__).parents[1] / "lake/format_1" / calibrate._file(calibrate._ladder_name(ladder))
    stored = json.loads(file.read_text())["steps"]
    assert ladder.simulate(100)[: len(stored)].tolist() == stored


def test_the_ladder_of_all_runs_is_under_any_tied_designs_own_kappa():
    steps = ladders.Ladder.on(routes.ALL_RUNS_LADDER, 2048, 0.5, Method()).simulate(200)
    for x in DESIGNS.values():
        assert steps[ladders.rung_of(len(x))] >= own_intervals.own_steps([ends_of(x)], 2048, 0.5, Method())[0]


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
    assert source(np.arange(40_000)) == "importance"
    assert source(np.arange(500), alpha=1e-5) == "importance"
    assert source(np.arange(4000) // 2) == "importance"
    assert source(np.arange(1000) // 5, alpha=1e-4) == "importance"
    assert source(np.arange(2000) // 2, alpha=1e-6) == "importance"
    assert source(np.arange(500) // 100, alpha=1e-5) == "bonferroni"


@pytest.mark.parametrize(("rows", "distinct"), [(1000, 200), (1000, 900), (50_000, 200), (50_000, 40_000)])
def test_tied_bands_that_divide_alpha_sample_a_bounded_number_of_misses(rows, distinct):
    for bands in (30, 3000, 300_000):
        route, misses = routes.routes(
            np.array([rows]), np.array([distinct]), "multiscale", 0.05, 0.05 / bands
        )
        assert route[0] == routes.SAMPLED and routes._FEWEST_SAMPLED <= misses[0] <= max(
            40_000 / bands, 6, rows / 2048
        )
