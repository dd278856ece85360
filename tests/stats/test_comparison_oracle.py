"""The comparison against full enumerations of the labellings, and against exact tails."""

from collections import Counter
from itertools import combinations
from math import comb, log

import numpy as np
import pytest
from scipy.special import i0e
from scipy.stats import binom, hypergeom

from qband_dist.stats.comparison import trials
from qband_dist.stats.comparison.shuffles import shuffles_for
from qband_dist.stats.comparison.tails import log_tail_bound, peak_bound
from tests.support import comparison_oracle as oracle
from tests.support.comparing import compare_rows, names, pooled_from

SIGNS = {"undecided": set(), "none": set(), "up": {1}, "down": {-1}, "both": {1, -1}}


def small_case(rng, units):
    """x, y, the current flags and the units, with ties, infinite y and units of several rows now and then."""
    unit = np.repeat(np.arange(units), rng.integers(1, rng.choice([2, 4]), units))
    current = rng.permutation(np.arange(units) < rng.integers(1, units))[unit]
    x = rng.integers(0, rng.choice([1, 3, 12]), len(unit))
    shift = rng.choice([0, 2, -2, 6, -6]) * (x - x.mean() if rng.random() < 0.3 else 1)
    y = np.round(0.3 * x + rng.normal(size=len(x)) + shift * current, rng.choice([0, 3]))
    if rng.random() < 0.2:
        y[rng.integers(len(y), size=2)] = rng.choice([np.inf, -np.inf])
    return x.tolist(), y.tolist(), current.tolist(), unit.tolist()


@pytest.mark.slow
def test_small_cases_equal_the_enumeration():
    rng, seen = np.random.default_rng(1), Counter()
    for _ in range(500):
        x, y, current, unit = small_case(rng, rng.integers(2, 10))
        settings = {
            "gamma": rng.choice([0.1, 0.5, 0.8]).item(),
            "alpha": rng.choice([0.05, 0.15, 0.35]).item(),
        }
        margin = [(0, 0), (0, 0), (1, 0), (0, 0.5)][rng.integers(4)]
        direction = rng.choice(["increasing", "decreasing"])
        result = compare_rows(
            x, y, current, unit=unit, margin=margin, increasing=direction == "increasing", **settings
        )
        (change,) = names(result)
        expected = oracle.directions(x, y, current, unit, margin=margin, direction=direction, **settings)
        assert SIGNS[change] == expected
        seen[change] += 1
        if expected and np.isfinite(effect := result.effect[0]):
            still = oracle.directions(
                x, y, current, unit, margin=(effect, 0), direction=direction, strictly=False, **settings
            )
            assert np.sign(result.shift[0]) in still or result.shift[0] == 0
    assert min(seen[name] for name in ("undecided", "none", "up", "down")) >= 20


def share_proven(pooled, seeds, *, gamma, alpha):
    """For each group, the share of seeds under which its rows, as they stand, are proven to be up."""
    testers = [
        trials.Tester(pooled=pooled, gamma=gamma, increasing=True, level=alpha / 2, seed=seed)
        for seed in range(seeds)
    ]
    scored = testers[0].score(np.arange(len(pooled)), np.zeros(len(pooled)))
    return np.mean([tester.test(scored, np.ones(len(pooled))).proven for tester in testers], axis=0)


def chance_proven(p_value, level):
    """The chance that few enough random labellings are as extreme as one with this p-value."""
    shuffles = shuffles_for(level)
    return binom.cdf(int(level * (shuffles + 1) + 1e-9) - 1, shuffles, p_value)


def test_shuffles_of_units_find_the_enumerated_p_value():
    rng, tested = np.random.default_rng(2), 0
    while tested < 8:
        x, y, current, unit = small_case(rng, 15)
        if not 5 <= len({one for one, flag in zip(unit, current, strict=True) if flag}) <= 10:
            continue
        p_value = oracle.p_value(x, y, current, unit, gamma=0.5, sign=1)
        if 0.01 < p_value < 0.2:
            tested += 1
            # At a level just over the p-value, a p-value that is off by a tenth moves the share by 0.2.
            level = 1.03 * p_value
            share = share_proven(pooled_from(x, y, current, unit=unit), 150, gamma=0.5, alpha=2 * level)
            assert share[0] == pytest.approx(chance_proven(p_value, level), abs=0.13)


@pytest.mark.parametrize(
    ("current_counts", "baseline_counts"),
    [
        ((40, 0, 60), (110, 0, 90)),  # one table serves all lanes
        ((30, 14, 56), (80, 36, 84)),  # rows on the curve are drawn one by one
        ((950, 1000, 1050), (2050, 2000, 1950)),  # or all at once
    ],
)
def test_shuffles_of_rows_find_the_hypergeometric_p_value(current_counts, baseline_counts):
    """y is 0, 1 or 2, so a labelling comes down to two hypergeometric counts."""
    y = np.repeat([0, 1, 2, 0, 1, 2], current_counts + baseline_counts)
    current = np.arange(len(y)) < sum(current_counts)
    (_, on, above), drawn = np.add(current_counts, baseline_counts), sum(current_counts)
    owed = (len(y) / 2 - above) / on if on else 0
    highs, middles = np.arange(min(above, drawn) + 1)[:, None], np.arange(on + 1)
    extreme = highs + owed * middles >= current_counts[2] + owed * current_counts[1] - 1e-9
    fewest = np.where(extreme.any(axis=1), extreme.argmax(axis=1), on + 1)
    chances = hypergeom.pmf(highs[:, 0], len(y), above, drawn)
    p_value = np.nansum(chances * hypergeom.sf(fewest - 1, len(y) - above, on, drawn - highs[:, 0]))
    assert 0.001 < p_value < 0.2
    level = 1.03 * p_value
    share = share_proven(pooled_from(None, y, current), 150, gamma=0.5, alpha=2 * level)
    assert share[0] == pytest.approx(chance_proven(p_value, level), abs=0.13)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.05, 0.0019])
@pytest.mark.parametrize("with_x", [False, True])
def test_at_most_alpha_of_all_labellings_are_a_change(alpha, with_x):
    """Each labelling of 16 units is a group. The first α is shuffled for, and the second is bounded."""
    rng = np.random.default_rng(3)
    unit = np.repeat(np.arange(16), rng.integers(1, 4, 16))
    x, y = rng.integers(0, 3, len(unit)), 3 * rng.normal(size=16)[unit] + rng.normal(size=len(unit))
    current = np.concatenate([np.isin(unit, choice) for choice in combinations(range(16), 6)])
    count = comb(16, 6)
    result = compare_rows(
        np.tile(x, count) if with_x else None,
        np.tile(y, count),
        current,
        unit=np.tile(unit, count),
        group=np.repeat(np.arange(count), len(unit)),
        alpha=alpha,
    )
    slack = 3 * np.sqrt(0.1 * alpha / count) if alpha == 0.05 else 0  # random shuffles hold α on average
    assert (0.8 * alpha if alpha == 0.05 else 0) < result.proven.mean() <= alpha + slack


def test_the_bound_is_never_under_the_enumerated_tail():
    rng = np.random.default_rng(4)
    for _ in range(150):
        units = rng.integers(3, 15)
        values = [rng.normal(size=units), rng.integers(0, 3, units), rng.lognormal(0, 3, units)][
            rng.integers(3)
        ]
        values, current = values - values.mean(), int(rng.integers(1, units))
        sums = np.sort(values[list(combinations(range(units), current))].sum(axis=1))
        for observed in (sums[-1], *rng.choice(sums[-len(sums) // 4 :], 3)):
            exact = np.mean(sums >= observed - 1e-9)
            assert log(exact) <= log_tail_bound(values, np.ones(units), current, observed, 0.0, np.inf)


@pytest.mark.parametrize(
    ("rows", "events", "current", "seen"),
    [(100_000, 100, 100, 6), (100_000, 100, 100, 100), (1000, 500, 500, 300), (10**7, 10**5, 10**6, 10_600)],
)
def test_the_bound_is_near_the_hypergeometric_tail(rows, events, current, seen):
    """The first case is a small canary and a rare event, where a normal tail would be 1e-77 for 1e-9."""
    share = events / rows
    values, units = np.array([1 - share, -share]), np.array([events, rows - events], float)
    bound = log_tail_bound(values, units, current, seen - share * current, 0.0, np.inf)
    assert 0 <= bound - hypergeom.logsf(seen - 1, rows, events, current) < log(20)


def test_the_peak_bound_is_over_the_bessel_function():
    for variance in [0, *np.geomspace(1e-6, 1e9, 500)]:
        assert i0e(variance) <= peak_bound(float(variance))
