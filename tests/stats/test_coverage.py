"""A quick, seeded part of the coverage study of docs/validation.md."""

import numpy as np
import pytest

import qband_dist as qb
from tests.benchmarks.validation.measure import bands, coverage, find_kappa
from tests.benchmarks.validation.models import NOISES, Model, seeded, tie_free, tied
from tests.benchmarks.validation.worst_case import miss_probability

DESIGNS = {"tie-free": tie_free(300), "few x": tied(300, 10), "many x": tied(300, 150)}
worst_cases = pytest.mark.parametrize(
    ("design", "gamma"), [("tie-free", 0.5), ("tie-free", 0.05), ("few x", 0.9), ("many x", 0.25)]
)


def check_coverage(x, model, kappa, samples=2000):
    covered = coverage(x, model, samples, kappa)
    assert not covered.clearly_below(0.95), f"covers only {covered}%"
    return covered.value


@worst_cases
@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
def test_the_worst_case_is_covered_with_little_to_spare(design, gamma, method):
    x = DESIGNS[design]
    assert check_coverage(x, Model("flat", "normal", gamma), find_kappa(x, gamma, kappa=method)) < 0.98


@worst_cases
def test_the_check_fails_when_kappa_is_ten_times_too_large(design, gamma):
    x = DESIGNS[design]
    with pytest.raises(AssertionError, match="covers only"):
        check_coverage(x, Model("flat", "normal", gamma), 10 * find_kappa(x, gamma))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    ("curve", "design", "gamma"), [("smooth", "few x", 0.9), ("jumping", "tie-free", 0.5)]
)
def test_rising_curves_are_covered_whatever_the_noise(curve, design, gamma, noise):
    x = DESIGNS[design]
    check_coverage(x, Model(curve, noise, gamma), find_kappa(x, gamma), samples=500)


@worst_cases
def test_the_bands_miss_as_often_as_a_plain_simulation_says(design, gamma):
    x = DESIGNS[design]
    kappa = 10 * find_kappa(x, gamma)  # frequent misses make the comparison sharp
    missed = 1 - coverage(x, Model("flat", "normal", gamma), 2000, kappa).value
    assert missed == pytest.approx(miss_probability(x, gamma, kappa, 5000).value, abs=0.04)


def test_a_jump_between_data_points_is_covered_and_a_wrong_step_rule_is_caught():
    x, model = DESIGNS["few x"], Model("jumping", "normal", 0.5)
    ys = model.draw(x, 20, seeded("between"))
    found = bands(x, ys, 0.5, find_kappa(x, 0.5))
    covered = found.cover(model.quantile)
    assert covered.sum() >= 17
    assert not found._replace(span_upper=found.upper).cover(model.quantile).any()

    dense = np.union1d(x, np.linspace(-0.1, 1.1, 1000))
    truth = model.quantile(dense)
    for y, expected in zip(ys, covered, strict=True):
        lower, upper = qb.band(x, y, 0.5).at(dense)
        assert ((lower <= truth) & (truth <= upper)).all() == expected
