import numpy as np
import pytest

from qband_dist.stats.order import FEW_ROWS, order_within

rng = np.random.default_rng(0)
EXTREMES = [-np.inf, -1e308, -1.0, -5e-324, -0.0, 0.0, 5e-324, 1.0, np.inf]
VALUES = {
    "floats": np.append(rng.normal(size=3000), EXTREMES * 3),
    "short runs of close floats": np.append(
        rng.integers(1, 400, 3000) * (1 + rng.integers(0, 9, 3000) * 2.0**-52), -9
    ),
    "long runs of close integers": np.append(rng.integers(0, 500, 3000), [-(2**63), 2**63 - 1]),
    "unsigned": np.append(rng.integers(0, 9, 3000, np.uint64) + np.uint64(2**63 - 4), np.zeros(1, np.uint64)),
    "narrow": rng.integers(-100, 100, 3000, np.int8),
    "single": rng.normal(size=3000).astype(np.float32),
    "equal": np.ones(3000),
    "close at every scale": (rng.integers(0, 3, (6000, 7)) << 9 * np.arange(7)).sum(axis=1),
    "enough for the widest digits": rng.lognormal(size=100_000),
    "few": np.append(rng.normal(size=FEW_ROWS - 18), EXTREMES * 2),
    "none": np.empty(0),
}


@pytest.mark.parametrize("count", [1, 7, 170, 5000])
@pytest.mark.parametrize("name", VALUES)
def test_the_order_is_that_of_a_plain_stable_sort(name, count):
    values = rng.permutation(VALUES[name])
    group = rng.integers(0, count, len(values))
    order, ranks = order_within(group, count, values)
    assert order.tolist() == np.lexsort((values, group)).tolist()
    assert np.array_equal(ranks[1:] == ranks[:-1], values[order][1:] == values[order][:-1])
    assert np.array_equal(ranks[1:] > ranks[:-1], values[order][1:] > values[order][:-1])
