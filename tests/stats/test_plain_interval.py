from math import inf

import numpy as np
import pytest
from scipy.stats import quantile_test

from qband_dist.stats.bounds.base import Needs
from qband_dist.stats.bounds.methods import bounds_for
from qband_dist.stats.fit import fit
from qband_dist.stats.groups import arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method
from tests.support.batches import fitted, one_group


@pytest.mark.parametrize("gamma", [0.05, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("alpha", [0.05, 1e-6])
@pytest.mark.parametrize(
    "settings", [{}, {"kappa": "monte-carlo", "family": (5,), "shape": "convex"}], ids=str
)
def test_without_x_the_interval_is_scipys_and_needs_no_simulation(gamma, alpha, settings):
    sizes = [1, 5, 6, 36, 100, 1000, 40_000]
    group = np.repeat(np.arange(len(sizes)), sizes)
    y = np.random.default_rng(0).normal(size=len(group))
    groups, _ = arrange(group, len(sizes), np.zeros(len(y)), y)
    method, kappas = Method(alpha=alpha, has_x=False, **settings), Kappas()
    method.check()
    found = fit(groups, None, gamma, method, kappas)
    assert (bounds_for(method).needs(groups), kappas.simulated) == (Needs(), 0)
    for number in range(len(sizes)):
        low, high = quantile_test(y[group == number], p=gamma).confidence_interval(1 - alpha)
        assert found.lower[number] == (-inf if np.isnan(low) else low)
        assert found.upper[number] == (inf if np.isnan(high) else high)


@pytest.mark.parametrize("rows", [1, 20])
def test_rows_needed_without_x(rows):
    assert fitted(one_group(np.zeros(rows), np.arange(rows)), 0.95, has_x=False).rows_needed[0] == 72
