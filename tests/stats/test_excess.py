from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qband_dist.stats.groups import arrange
from tests.support import block_oracle, oracle
from tests.support.batches import fitted, in_order_of_y, one_group

CASES = {
    "seed": st.integers(0, 2**32),
    "distinct": st.sampled_from([1, 4, 15, 10**9]),
    "gamma": st.sampled_from([0.2, 0.5, 0.9]),
    "upper": st.booleans(),
    "direction": st.sampled_from(["increasing", "decreasing"]),
}


def assert_equals_definition(by_interval, seed, distinct, gamma, upper, **settings):
    """`by_interval` gives, from a group's x, residuals and blocks, the bound that each interval proves."""
    rng, n, sign = np.random.default_rng(seed), 150, -1 if upper else 1
    group, x, block = rng.choice([0, 2, 3], n), rng.integers(0, distinct, n), rng.integers(0, 90, n)
    residual = np.round(
        rng.normal(size=n) + sign * rng.normal(1) + np.sin(9 * x / distinct), rng.choice([0, 9])
    )
    residual[rng.random(n) < rng.choice([0, 0.1, 0.8])] = sign * inf
    groups, order = arrange(group, 4, x, rng.normal(size=n), block)
    cuts = np.sort(rng.integers(0, groups.distinct + 1, (2, 4)), axis=0)
    cuts[:, 0] = 0, groups.distinct[0]
    first, stop = groups.first_point[:-1] + cuts
    bounds = fitted(groups, gamma, **settings).bounds
    found = bounds.excess(in_order_of_y(groups, order, residual), first, stop, upper)

    point_x = x[order][groups.first_row[:-1]].tolist()
    for number in range(4):
        own, covered = group == number, point_x[first[number] : stop[number]]
        proven = by_interval(x[own].tolist(), residual[own].tolist(), block[own].tolist()) if covered else {}
        proven = {ends: sign * y for ends, y in proven.items() if set(ends) <= set(covered) and sign * y > 0}
        assert found.distance[number] == max(proven.values(), default=-inf)
        if proven:
            assert proven[point_x[found.first[number]], point_x[found.last[number]]] == found.distance[number]
        else:
            assert found.first[number] == found.last[number] == -1


@pytest.mark.parametrize("family", ["multiscale", "triangular", (3, 10)], ids=str)
@settings(max_examples=50)
@given(**CASES)
def test_the_excess_of_rows_equals_the_definition(family, seed, distinct, gamma, upper, direction):
    def by_interval(x, residual, _):
        bounds = {}
        for first, last in oracle.intervals(x, family):
            inside = sorted(value for place, value in zip(x, residual, strict=True) if first <= place <= last)
            if count := oracle.critical(len(inside), 1 - gamma if upper else gamma, 0.01, family):
                bounds[first, last] = inside[-count if upper else count - 1]
        return bounds

    method = {"independent": "rows", "family": family, "kappa": 0.01, "direction": direction}
    assert_equals_definition(by_interval, seed, distinct, gamma, upper, **method)


@given(**CASES)
def test_the_excess_of_blocks_equals_the_definition(seed, distinct, gamma, upper, direction):
    def by_interval(*columns):
        rows = list(zip(*columns, strict=True))
        return block_oracle.interval_bounds(rows, gamma, 0.2, direction == "increasing", upper)

    assert_equals_definition(by_interval, seed, distinct, gamma, upper, alpha=0.2, direction=direction)


@pytest.mark.parametrize("independent", ["rows", "blocks"])
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize("distinct", [300, 10**9])
def test_a_flat_limit_is_exceeded_by_what_the_band_shows(independent, direction, distinct):
    rng = np.random.default_rng(0)
    x = rng.integers(0, distinct, 20_000)
    groups = one_group(x, np.sin(9 * x / distinct) + rng.normal(size=len(x)), rng.integers(0, 999, len(x)))
    band = fitted(groups, 0.7, independent=independent, direction=direction)
    whole = groups.first_point[:1], groups.first_point[1:]
    assert band.bounds.excess(groups.y - 0.5, *whole, upper=False).distance[0] == band.lower.max() - 0.5
    assert band.bounds.excess(groups.y - 0.5, *whole, upper=True).distance[0] == 0.5 - band.upper.min()
    assert band.bounds.excess(groups.y - band.lower.max(), *whole, upper=False).distance[0] == -inf


def test_a_range_outside_its_group_is_refused():
    groups = one_group([1, 2], [1, 2])
    with pytest.raises(ValueError, match="outside its group"):
        fitted(groups, 0.5).bounds.excess(groups.y, np.array([0]), np.array([3]), upper=False)
