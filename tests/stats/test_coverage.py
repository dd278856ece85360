"""A quick, seeded part of the coverage study of docs/validation.md."""

import numpy as np
import pytest
from scipy.special import gammainccinv

import qband_dist as qb
from benchmarks.page import Share
from benchmarks.validation.measure import bands, coverage, find_kappa
from benchmarks.validation.models import NOISES, Model, seeded, tie_free, tied
from benchmarks.validation.worst_case import miss_probability

DESIGNS = {"tie-free": tie_free(300), "few x": tied(300, 10), "many x": tied(300, 150)}
worst_cases = pytest.mark.parametrize(
    ("design", "gamma"), [("tie-free", 0.5), ("tie-free", 0.05), ("few x", 0.9), ("many x", 0.25)]
)


def check_coverage(x, model, kappa, samples=2000):
    covered = coverage(x, model, samples, kappa)
    assert not covered.clearly_below(0.95), f"covers only {covered}%"
    return covered.value


@pytest.mark.slow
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


def counts_covered(x, gamma, kappa, samples):
    """Poisson counts that jump, at rates for which both k and k + 1 are γ-quantiles. Others are far easier to cover."""

    def least(x):
        return 3 + 4 * (x >= 0.43)

    ys = seeded("counts", gamma).poisson(gammainccinv(least(x) + 1, gamma), (samples, len(x))).astype(float)
    found = bands(x, ys, gamma, kappa)
    return Share.of(found.cover(least) & found.cover(lambda x: least(x) + 1))


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(("design", "gamma"), [("few x", 0.9), ("tie-free", 0.5)])
def test_a_jump_is_covered_whatever_the_noise_but_not_with_kappa_tripled(design, gamma, noise):
    x = DESIGNS[design]
    ours, tripled = (
        counts_covered(x, gamma, kappa, 2000)
        if noise == "Poisson"
        else coverage(x, Model("jumping", noise, gamma), 2000, kappa)
        for kappa in np.multiply([1, 3], find_kappa(x, gamma)).tolist()
    )
    assert ours.value >= 0.95 and tripled.clearly_below(0.95)


@pytest.mark.slow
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
