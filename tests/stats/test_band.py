from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import qband_dist as qb
from qband_dist.stats.critical import build
from qband_dist.stats.groups import arrange
from qband_dist.stats.method import OUTCOMES
from tests.support import oracle
from tests.support.batches import fitted

FAMILIES = ["multiscale", "triangular", "fibonacci", "dyadic", "all", [1, 3, 10], [5]]
directions = st.sampled_from(["increasing", "decreasing"])
gammas = st.sampled_from([0.05, 0.25, 0.5, 0.7, 0.95])
values = st.one_of(st.integers(-5, 5).map(float), st.sampled_from([inf, -inf]), st.floats(-10, 10))
rows = st.lists(
    st.tuples(st.one_of(st.integers(0, 6), st.integers(0, 1000)), values), min_size=1, max_size=40
)


def assert_equals_definition(x, y, gamma, kappa, family, direction):
    band = qb.band(x, y, gamma, kappa=kappa, family=family, direction=direction)
    assert band.x.tolist() == sorted(set(x))
    at = sorted({*x, *(place + 0.5 for place in x), -1})
    expected = oracle.bounds(x, y, gamma, kappa, family, direction, at)
    assert tuple(side.tolist() for side in band.at(at)) == expected
    assert np.array_equal(band.at(band.x), [band.lower, band.upper])


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES, ids=str)
@given(rows, gammas, st.sampled_from([0.5, 0.3, 0.125, 0.02, 1e-3]), directions)
def test_bounds_equal_the_definition(family, rows, gamma, kappa, direction):
    assert_equals_definition(*map(list, zip(*rows, strict=True)), gamma, kappa, family, direction)


@pytest.mark.parametrize("family", FAMILIES, ids=str)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_tiny_groups(family, count):
    for x in ([3, 1, 2], [1, 1, 2], [1, 1, 1]):
        assert_equals_definition(x[:count], [2.0, 1.0, inf][:count], 0.5, 0.5, family, "increasing")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["multiscale", "fibonacci"])
@pytest.mark.parametrize(
    ("distinct", "slope", "gamma"), [(10**9, 0, 0.5), (10**9, 4, 0.9), (150, 0, 0.2), (30, -2, 0.5)]
)
def test_sizes_that_sleep_miss_nothing(family, distinct, slope, gamma):
    rng = np.random.default_rng(distinct + slope)
    x = rng.integers(0, distinct, 300)
    y = slope * x / distinct + rng.normal(size=300)
    assert_equals_definition(x.tolist(), y.tolist(), gamma, 1e-4, family, "increasing")


@pytest.mark.slow
@pytest.mark.parametrize(("distinct", "gamma"), [(10**12, 0.5), (10**12, 0.95), (10**12, 0.05), (9000, 0.5)])
@pytest.mark.parametrize("slope", [0, 1])
def test_a_large_group_equals_sorted_windows(distinct, gamma, slope):
    """Large enough for a tree of three tiers and for long sleeps; bursts of y try to slip past a sleeper."""
    rng = np.random.default_rng(1)
    x = np.sort(rng.integers(0, distinct, 20_000))
    y = slope * x / distinct + rng.normal(size=len(x)) + 3 * np.repeat(rng.random(500) < 0.03, 40)
    edges = np.append(np.unique(x, return_index=True)[1], len(x))
    counts, expected = (
        binom.ppf(1e-4, np.arange(1, len(x) + 1), gamma).astype(int),
        np.full(len(edges) - 1, -inf),
    )
    for size in (400, 1500):
        for last in range(size, len(edges)):
            window = y[edges[last - size] : edges[last]]
            rank = counts[len(window) - 1] - 1
            expected[last - 1] = max(expected[last - 1], np.partition(window, rank)[rank])
    band = qb.band(x, y, gamma, kappa=1e-4, family=[400, 1500])
    assert np.array_equal(band.lower, np.maximum.accumulate(expected))


@pytest.mark.parametrize("p", [1e-4, 0.05, 0.5, 0.99, 1 - 1e-5])
@pytest.mark.parametrize(("kappa", "weighted"), [(1e-3, False), (1e-7, True), (1e-30, False), (0.01, True)])
def test_critical_values_equal_scipys(p, kappa, weighted):
    m = np.unique(np.concatenate([np.arange(1, 500), np.geomspace(500, 300_000, 500).astype(int)]))
    level = (np.minimum(kappa * np.sqrt(m), 0.5) if weighted else kappa) * (1 - 1e-9)
    table = build(300_000, p, kappa, weighted)
    below = binom.cdf(table.count[m] - 1, m, p)
    assert np.all((below < level) & (level <= binom.cdf(table.count[m], m, p)))
    assert np.all(np.abs(table.tail[m] - below) <= 1e-9 * level)


@pytest.mark.slow
@settings(max_examples=150)
@given(rows, gammas, directions)
def test_estimate_is_the_least_isotonic_quantile_in_the_band(rows, gamma, direction):
    x, y = zip(*rows[:25], strict=True)
    band = qb.band(x, y, gamma, kappa=0.1, direction=direction)
    expected = oracle.least_estimate(x, y, gamma, direction)
    if band.outcome != "crossed":
        expected = np.clip(expected, band.lower, band.upper).tolist()
    assert band.estimate.tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.1, 0.5, 0.95])
@pytest.mark.parametrize("slope", [0, 0.02])
def test_estimate_on_many_tie_free_rows(gamma, slope):
    y = (slope * np.arange(140) + np.random.default_rng(0).normal(size=140)).tolist()
    band = qb.band(range(140), y, gamma, kappa=1e-100)
    assert band.estimate.tolist() == oracle.least_estimate(range(140), y, gamma, "increasing")


def test_outcomes():
    x = np.arange(200)
    crossed = qb.band(x, -x, 0.5)
    assert (crossed.outcome, crossed.crossed_x) == ("crossed", x[np.argmax(crossed.lower - crossed.upper)])
    assert qb.band(x, -x, 0.5, direction="decreasing").outcome == "ok"
    assert qb.band(x, x, 0.99).outcome == "no-upper"
    assert qb.band(x, x, 0.01).outcome == "no-lower"
    assert qb.band(x[:3], x[:3], 0.5).outcome == "unbounded"
    assert qb.band([None], [1.0], 0.5).outcome == "empty"
    timed_out = qb.band(x, np.where(x % 2, inf, 1.0), 0.7)
    assert (timed_out.outcome, timed_out.rows_needed) == ("no-upper", None)


def test_each_group_of_a_batch_is_judged_and_clipped_by_its_own_bounds():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(60), rng.choice([0, 2, 8, 150], 60))
    x = rng.integers(0, 40, len(group))
    groups, _ = arrange(group, 60, x, np.round(x * (group % 3 - 1) / 4 + rng.normal(size=len(x))))
    found = fitted(groups, 0.7, kappa=0.01)
    outcomes = [OUTCOMES[code] for code in found.outcome]
    assert {"empty", "crossed", "unbounded", "no-upper", "ok"} <= set(outcomes)
    for number, outcome in enumerate(outcomes):
        points = groups.points(number)
        lower, upper, estimate = found.lower[points], found.upper[points], found.estimate[points]
        if (lower > upper).any():
            assert (outcome, found.crossed_at[number]) == ("crossed", points.start + np.argmax(lower - upper))
            continue
        sides = np.isfinite(lower).any(), np.isfinite(upper).any()
        by_sides = {(1, 1): "ok", (1, 0): "no-upper", (0, 1): "no-lower", (0, 0): "unbounded"}
        assert (outcome, found.crossed_at[number]) == (by_sides[sides] if len(lower) else "empty", -1)
        assert ((lower <= estimate) & (estimate <= upper)).all()


@pytest.mark.parametrize("family", ["multiscale", "triangular"])
@pytest.mark.parametrize("gamma", [0.95, 0.99, 0.02])
@pytest.mark.parametrize("distinct", [10, 10**9])
def test_rows_needed_is_about_right(family, gamma, distinct):
    def band(rows):
        return qb.band(np.arange(int(rows)) % distinct, np.zeros(int(rows)), gamma, family=family)

    needed = band(40).rows_needed
    assert band(0.75 * needed).outcome != "ok"
    assert band(1.25 * needed).outcome == "ok"
