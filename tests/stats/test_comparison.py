"""What the comparison reports, and how seldom it reports a change that is none."""

from dataclasses import fields

import numpy as np
import pytest

from qband_dist.stats.comparison import Comparison, Sample, pool
from qband_dist.stats.groups import arrange
from tests.support.comparing import compare_rows, names


def curve(rows=2000, seed=0):
    """x, y and the current flags of two like halves."""
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    return x, 20 + 3 * x + rng.normal(size=rows), rng.random(rows) < 0.5


@pytest.mark.parametrize("alpha", [0.05, 1e-8, 1e-30])
@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize(("shift", "change"), [(2.0, "up"), (-2.0, "down")])
def test_a_shift_is_proven_and_estimated(alpha, increasing, shift, change):
    x, y, current = curve()
    result = compare_rows(
        x if increasing else -x, y + shift * current, current, alpha=alpha, increasing=increasing
    )
    assert names(result) == [change]
    assert result.shift[0] == pytest.approx(shift, abs=0.15)
    assert 1 < result.effect[0] < abs(result.shift[0])
    assert result.x_to[0] - result.x_from[0] == np.ptp(x)
    assert (result.current_units[0], result.baseline_units[0]) == (current.sum(), (~current).sum())


@pytest.mark.parametrize("alpha", [0.05, 1e-8])
@pytest.mark.parametrize("unit", [None, np.arange(2000) // 8])
def test_the_effect_is_the_largest_margin_that_leaves_a_change(alpha, unit):
    x, y, current = curve()
    settings = {"alpha": alpha, "unit": unit, "gamma": 0.9}
    effect = compare_rows(x, y + 2 * current, current, **settings).effect[0]
    within, beyond = (
        compare_rows(x, y + 2 * current, current, margin=(margin, 0), **settings)
        for margin in (effect, 1.03 * effect)
    )
    assert (names(within), within.effect[0]) == (["up"], effect)
    assert names(beyond) == ["none"]
    assert np.isnan(beyond.effect[0])
    assert beyond.shift[0] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("level", "shift", "share", "change"),
    [
        (0, 4, 0.15, "up"),
        (0, 4, 0.2, "none"),
        (0, -4, 0.15, "down"),
        (0, -4, 0.2, "none"),
        (-43, 4, 0.15, "up"),
        (-43, 4, 0.2, "none"),
        (0, 50, 2, "up"),
        (0, 40, 2, "none"),
        (0, -50, 2, "down"),
        (0, -40, 2, "none"),
        (-43, 50, 2, "up"),
        (-43, 40, 2, "none"),
    ],
)
def test_a_margin_may_be_a_share_of_the_size_of_y(level, shift, share, change):
    x, y, current = curve()  # y is about 21.5
    assert names(compare_rows(x, level + y + shift * current, current, margin=(0, share))) == [change]


def test_a_local_change_is_placed_and_sized_on_its_stretch():
    x, y, current = curve(8000)
    result = compare_rows(x, y + 2 * current * (x > 0.75), current)
    assert names(result) == ["up"]
    assert (result.x_from[0], result.x_to[0]) == (pytest.approx(0.75, abs=0.02), x.max())
    assert result.effect[0] < result.shift[0] == pytest.approx(2, abs=0.2)


def test_both_describes_the_larger_direction():
    x, y, current = curve(8000)
    result = compare_rows(x, y + current * np.where(x < 0.5, -3, 1), current)
    assert names(result) == ["both"]
    assert result.x_to[0] < 0.52
    assert -result.effect[0] > result.shift[0] == pytest.approx(-3, abs=0.2)


def test_without_x_the_shift_is_the_difference_of_the_quantiles():
    _, y, current = curve()
    now, before = (np.quantile(y[rows], 0.9, method="inverted_cdf") for rows in (current, ~current))
    result = compare_rows(None, y, current, gamma=0.9)
    assert (names(result), result.shift[0]) == (["none"], now - before)


def test_whole_numbers_give_a_whole_shift():
    x, y, current = curve(20_000)
    result = compare_rows(x, np.round(y) + 3 * current, current)
    assert 2.95 < result.effect[0] < result.shift[0] == 3


@pytest.mark.parametrize("size", [1e-200, 1e-9, 1e12, 1e200])
def test_the_units_of_y_do_not_matter(size):
    x, y, current = curve()
    result = compare_rows(x, (y + 2 * current) * size, current)
    assert 1.7 * size < result.effect[0] < result.shift[0] < 2.2 * size


def test_failures_counted_as_infinite_are_an_infinite_change():
    x, y, current = curve()
    y[current & (np.arange(len(y)) % 4 == 0)] = np.inf
    result = compare_rows(x, y, current, gamma=0.95)
    assert (names(result), result.effect[0], result.shift[0]) == (["up"], np.inf, np.inf)
    assert 0 < compare_rows(x, y, current, gamma=0.5).effect[0] < 1
    assert names(compare_rows(x, np.full(len(y), np.inf), current)) == ["undecided"]


@pytest.mark.parametrize(
    ("current_units", "baseline_units", "alpha", "unchanged", "changed"),
    [
        (1, 7, 0.05, "undecided", "undecided"),
        (3, 4, 0.05, "undecided", "undecided"),
        (4, 4, 0.05, "none", "up"),
        (14, 14, 1e-8, "undecided", "undecided"),
        (17, 17, 1e-8, "none", "up"),
    ],
)
def test_too_few_units_are_undecided(current_units, baseline_units, alpha, unchanged, changed):
    unit = np.repeat(np.arange(current_units + baseline_units), 50)
    y, current = curve(len(unit))[1], unit < current_units
    for shift, change in ((0, unchanged), (100, changed)):
        result = compare_rows(None, y + shift * current, current, unit=unit, alpha=alpha)
        assert names(result) == [change]
        assert result.shift[0] == pytest.approx(shift, abs=0.6)


def test_too_few_rows_in_the_tail_are_undecided():
    _, y, current = curve(100)
    assert names(compare_rows(None, y, current, gamma=0.99)) == ["undecided"]
    assert names(compare_rows(None, y, current, gamma=0.5)) == ["none"]


def test_an_empty_set_or_ranges_of_x_that_do_not_meet_are_undecided():
    x, y, current = curve(400)
    group = np.arange(400) // 100 * 2  # the odd groups have no rows at all
    current = np.select([group == 0, group == 2, group == 4], [True, False, x > 0.5], current)
    result = compare_rows(x, y + 9 * current, current, group=group)
    assert names(result).tolist() == ["undecided"] * 6 + ["up"]
    assert np.isnan(result.shift[:6]).all()
    assert names(compare_rows([], [], [])) == ["undecided"]


@pytest.mark.parametrize("dtype", ["int8", "int64", "uint64", "float32"])
def test_x_keeps_its_type_and_every_digit(dtype):
    x, y, current = curve()
    start = {"int8": -4, "float32": -4, "uint64": 2**63 - 4}.get(dtype, 2**62)
    points = np.array([start + step for step in range(8)], dtype)
    result = compare_rows(points[(8 * x).astype(int)], y + 3 * current * (x > 0.5), current)
    assert (result.x_from.dtype, result.x_from[0], result.x_to[0]) == (points.dtype, points[4], points[7])


def test_samples_that_do_not_match_are_refused():
    groups, _ = arrange(np.zeros(2, np.int64), 1, np.arange(2), np.arange(2.0))
    with pytest.raises(ValueError, match="different types"):
        pool(Sample(groups, np.arange(2)), Sample(groups, np.arange(2.0)))
    with pytest.raises(ValueError, match="units"):
        pool(Sample(groups, np.arange(2), np.arange(2)), Sample(groups, np.arange(2)))


@pytest.mark.parametrize("alpha", [0.05, 1e-4])
@pytest.mark.parametrize("with_units", [False, True])
def test_a_result_depends_on_the_rows_of_its_group_alone(alpha, with_units):
    rng, rows = np.random.default_rng(5), 20_000
    group, unit, current = rng.integers(0, 60, rows), rng.integers(0, 90, rows), rng.random(rows) < 0.4
    x = rng.integers(0, 12, rows)
    y = np.round(x + 4 * rng.normal(size=rows) + current * group / 12)
    settings = {"gamma": 0.7, "alpha": alpha}
    everyone = compare_rows(x, y, current, unit=unit if with_units else None, group=group, **settings)
    assert 10 < everyone.proven.sum() < 55

    some = rng.permutation((group % 3 == 0).nonzero()[0])
    relabelled = 5 * rng.permutation(90)[unit[some]] if with_units else None
    others = compare_rows(
        x[some], y[some], current[some], unit=relabelled, group=19 - group[some] // 3, **settings
    )
    for field in (field for field in fields(Comparison) if field.name != "claims"):  # which are not by group
        np.testing.assert_array_equal(getattr(others, field.name)[::-1], getattr(everyone, field.name)[::3])


def unchanged_groups(case, rng, groups=1000, rows=200):
    """The arguments of `compare_rows` for many groups in which nothing has changed."""
    count = groups * rows
    group, x, noise, unit = (
        np.repeat(np.arange(groups), rows),
        rng.random(count),
        rng.normal(size=count),
        None,
    )
    current = rng.random(count) < (0.05 if case == "small canary" else 0.5)
    if case in ("customers", "days in both sets"):
        unit = 30 * group + np.minimum(rng.geometric(0.1, count), 30) - 1
        noise += 2 * rng.normal(size=30 * groups)[unit]
    if case == "customers":
        current = (rng.random(30 * groups) < 0.5)[unit]
    if case == "another mix of x":
        x = np.where(current, x**0.4, x)
    y = 10 * x + noise
    return {
        "x": x,
        "y": np.round(y / 2) if case == "discrete" else y,
        "current": current,
        "unit": unit,
        "group": group,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["equal", "small canary", "discrete", "customers", "days in both sets", "another mix of x"]
)
@pytest.mark.parametrize("gamma", [0.5, 0.95])
def test_false_alarms_are_at_most_alpha(case, gamma):
    result = compare_rows(**unchanged_groups(case, np.random.default_rng(6)), gamma=gamma)
    assert result.proven.mean() <= 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 1000)
    assert np.mean(names(result) == "undecided") < 0.2


def test_rows_of_one_customer_raise_false_alarms_unless_they_are_a_unit():
    rows = unchanged_groups("customers", np.random.default_rng(6), groups=200)
    assert compare_rows(**rows | {"unit": None}).proven.mean() > 0.3


def test_groups_that_are_alike_do_not_share_their_luck():
    """With the same shuffles for all, one seed would raise every one of these borderline groups, or none."""
    y = np.repeat([0.0, 1, 0, 1], [41, 59, 108, 92])
    offsets = np.repeat(np.arange(300), len(y))
    result = compare_rows(None, np.tile(y, 300) + offsets, np.tile(np.arange(300) < 100, 300), group=offsets)
    assert 0.2 < result.proven.mean() < 0.9


@pytest.mark.parametrize("margin", [(4, 0), (0, 0.2)])
def test_a_change_of_just_the_margin_is_seldom_proven(margin):
    rows = unchanged_groups("equal", np.random.default_rng(7))
    y = 20 + rows["y"]
    rows["y"] = np.where(rows["current"], y * (1 + margin[1]) + margin[0], y)
    assert 0.01 < compare_rows(**rows, margin=margin).proven.mean() < 0.04


def test_the_effect_is_seldom_over_the_true_shift():
    rows = unchanged_groups("equal", np.random.default_rng(8))
    result = compare_rows(**rows | {"y": rows["y"] + 2 * rows["current"]})
    assert result.proven.all()
    assert 0.01 < np.mean(result.effect > 2) < 0.04
    assert np.mean(result.shift) == pytest.approx(2, abs=0.05)
