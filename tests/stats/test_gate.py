"""The gate's statistics, against their definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import binom

from qband_dist.stats.gate.levelling import Arm, level
from qband_dist.stats.gate.product_test import bar_for, rows_for_a_bound, widest_gaps
from tests.support import oracle


def weights_of(*sizes):
    errors = 1 / np.sqrt(sizes)
    return np.maximum(errors / errors.max(), 0.2)


def not_refuted(ours, theirs, p, alpha):
    """By the canary's rows under a quantile, and the control's at or under another: whether that pair may be true."""
    weights = weights_of(ours, theirs)
    evidence = -binom.logsf(np.arange(ours + 1) - 1, ours, p), -binom.logcdf(np.arange(theirs + 1), theirs, p)
    return weights[0] * evidence[0][:, None] + weights[1] * evidence[1] < bar_for(
        weights.min(keepdims=True), alpha
    )


def bound(canary, control, p, alpha=0.05, sign=0):
    starts = (np.array([0, len(each)]) for each in (canary, control))
    return widest_gaps(
        np.sort(canary), next(starts), np.sort(control), next(starts), p=p, alpha=alpha, sign=sign
    )[0]


@pytest.mark.parametrize("weight", [0.2, 0.7, 1.0])
@pytest.mark.parametrize("alpha", [0.3, 0.05, 1e-6])
def test_the_bar_is_exceeded_with_a_chance_of_alpha(weight, alpha):
    (bar,) = bar_for(np.array([weight]), alpha)
    chance = np.exp(-bar) + quad(lambda first: np.exp(-first - (bar - first) / weight), 0, bar, epsabs=0)[0]
    assert 0.999 * alpha < chance <= alpha


@pytest.mark.parametrize(
    ("ours", "theirs", "p"), [(30, 30, 0.5), (400, 100, 0.95), (150, 3000, 0.9), (900, 900, 0.1)]
)
def test_the_true_pair_is_refuted_with_a_chance_of_at_most_alpha(ours, theirs, p):
    chances = np.outer(binom.pmf(np.arange(ours + 1), ours, p), binom.pmf(np.arange(theirs + 1), theirs, p))
    assert 0.02 < chances[~not_refuted(ours, theirs, p, 0.05)].sum() <= 0.05


@settings(max_examples=150)
@given(
    st.integers(1, 150),
    st.integers(1, 400),
    st.sampled_from([0.1, 0.5, 0.9]),
    st.sampled_from([0.2, 0.05, 0.001]),
    st.sampled_from([0, 1, -1]),
    st.integers(0, 99),
)
def test_the_bound_is_the_widest_gap_of_any_pair_that_is_not_refuted(ours, theirs, p, alpha, sign, seed):
    rng = np.random.default_rng(seed)
    canary, control = (
        np.sort((sign or 1) * (1.0 + rng.integers(0, 5 + seed, rows))) for rows in (ours, theirs)
    )
    canary[ours - seed % 3 :] = np.inf
    under, at_or_under = np.nonzero(not_refuted(ours, theirs, p, alpha))
    upper, lower = np.append(canary, np.inf)[under], np.insert(control, 0, -np.inf)[at_or_under]
    right = np.inf
    if np.isfinite([upper, lower]).all():
        right = ((upper - lower) / (np.abs(lower) if sign else 1)).max()
    assert bound(canary, control, p, alpha, sign) == pytest.approx(right)


@pytest.mark.parametrize(("p", "times"), [(0.95, 1), (0.95, 20), (0.5, 1), (0.05, 2)])
def test_a_first_bound_comes_with_the_rows_that_are_named(p, times):
    rows = int(np.ceil(rows_for_a_bound(np.array([10]), np.array([10 * times]), p=p, alpha=0.05)[0]))
    assert [bound(np.ones(each), np.ones(each * times), p) for each in (rows - 1, rows)] == [np.inf, 0]


def levelled(canary, control, **options):
    usual = {"divide": True, "increasing": True, "worse_sign": 1, "shares_units": np.array([False])}
    return level(canary, control, seeds=np.array([5], np.uint64), **usual | options)


def arm(x, y, unit):
    return Arm(np.zeros(len(x), np.int64), np.array(x, float), np.array(y, float), np.array(unit))


@pytest.mark.parametrize("divide", [True, False])
def test_the_curve_comes_from_a_fifth_of_the_control_which_is_then_left_out(divide):
    rng = np.random.default_rng(0)
    x, row = rng.integers(0, 200, 500), np.arange(500)
    control = arm(x, (1 + x) * rng.lognormal(0, 0.3, 500), row)
    arms = levelled(control, control, divide=divide)
    held = control.filter(~np.isin(row, arms.control.unit))
    assert 75 < len(held.x) < 125
    curve = np.interp(x, np.unique(held.x), oracle.least_estimate(held.x, held.y, 0.5, "increasing"))
    np.testing.assert_allclose(arms.canary.y, control.y / curve if divide else control.y - curve)
    assert np.array_equal(arms.control.y, arms.canary.y[arms.control.unit])


def test_a_unit_that_is_held_out_is_left_out_of_both_arms():
    both = arm(np.arange(200) % 7, np.ones(200), np.arange(200) // 4)
    arms = levelled(both, both, shares_units=np.array([True]))
    assert set(arms.canary.unit) == set(arms.control.unit) < set(both.unit)


@pytest.mark.parametrize(
    ("increasing", "worse_sign", "x"), [(True, 1, 0), (False, 1, 9), (True, -1, 9), (False, -1, 0)]
)
def test_a_canary_row_that_the_flat_end_of_the_curve_would_flatter_is_missing(increasing, worse_sign, x):
    control = arm(1 + np.arange(80) % 8, np.ones(80), np.arange(80))
    canary = levelled(
        arm(np.arange(10), np.ones(10), np.arange(10)), control, increasing=increasing, worse_sign=worse_sign
    ).canary
    assert canary.x[np.isnan(canary.y)].tolist() == [x]
