import numpy as np
import pytest

import qband_dist as qb
from qband_dist.stats.shapes.envelope import trim
from tests.support import oracle

CURVES = [lambda t: t**3, np.sqrt, lambda t: np.tanh(8 * t - 4), lambda t: np.floor(3 * t), lambda t: 0 * t]


def sample(seed, direction):
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.integers(1, 30, rng.integers(1, 8)) ** (seed % 3))
    x = np.repeat(z, rng.choice([1, 2, 12, 40], len(z)))
    y = 10 * CURVES[seed % 5](x / z[-1]) + rng.normal(0, rng.choice([0.3, 3]), len(x))
    return x, (y.round() if seed % 2 else y) * (1 if direction == "increasing" else -1)


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
@pytest.mark.parametrize("shape", ["convex", "concave", "s-shaped"])
def test_envelope_equals_linear_programmes(shape, direction):
    seen = set()
    for seed in range(25):
        x, y = sample(seed, direction)
        plain, refined = (
            qb.band(x, y, 0.5, kappa=0.002, direction=direction, shape=s) for s in ("monotone", shape)
        )
        if plain.outcome == "crossed":
            assert refined.outcome == "crossed"
            continue
        expected = oracle.envelope(plain.x, plain.lower, plain.upper, shape, direction)
        assert (refined.outcome == "shape-rejected") == (expected is None)
        np.testing.assert_allclose(
            [refined.lower, refined.upper], expected or [plain.lower, plain.upper], rtol=0, atol=1e-6
        )
        assert np.all((refined.lower <= refined.estimate) & (refined.estimate <= refined.upper))
        seen.add(
            "rejected" if expected is None else "narrower" if (refined.upper < plain.upper).any() else "same"
        )
        seen.add("infinite" if np.isinf(refined.upper).any() else "finite")
    assert {"narrower", "infinite"} <= seen
    assert "rejected" in seen or shape == "s-shaped"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_envelope_of_an_s_in_a_jagged_band_equals_linear_programmes(seed):
    """Such a band leaves many knots possible, of which the trim follows only a few."""
    rng = np.random.default_rng(seed)
    z = np.cumsum(rng.integers(1, 4, 11)).astype(float)
    curve = z + 4 * np.tanh(z / 3 - 4)
    lower = np.maximum.accumulate(curve - 8 * rng.random(11) ** 2)
    upper = np.minimum.accumulate((curve + 8 * rng.random(11) ** 2)[::-1])[::-1]
    found = trim(z, lower, upper, "s-shaped")
    np.testing.assert_allclose(
        found, oracle.envelope(z, lower, upper, "s-shaped", "increasing"), rtol=0, atol=1e-6
    )
    assert np.sum(found[1] - found[0]) < np.sum(upper - lower) - 0.1


def test_two_steps_reject_an_s():
    x = np.repeat(np.arange(6), 30)
    assert qb.band(x, (x + 1) // 3 * 1.0, 0.5, shape="s-shaped").outcome == "shape-rejected"


@pytest.mark.parametrize("shape", ["convex", "concave", "s-shaped"])
def test_rounding_neither_rejects_nor_leaves_out_a_straight_line(shape):
    x = np.repeat(np.cumsum(np.random.default_rng(0).random(40)), 30)
    band = qb.band(x, 1e6 + x / 3, 0.5, shape=shape)
    assert band.outcome == "ok"
    assert np.all((band.lower <= 1e6 + band.x / 3) & (1e6 + band.x / 3 <= band.upper))


def test_a_band_that_is_infinite_on_its_wrong_side_is_not_refined():
    x = np.arange(300)
    y = np.where(x > 200, np.inf, x + np.random.default_rng(0).normal(0, 20, 300))
    assert np.array_equal(qb.band(x, y, 0.5, shape="convex").upper, qb.band(x, y, 0.5).upper)


def test_shapes_see_the_gaps_between_huge_integers():
    x, y = sample(7, "increasing")
    near, far = (qb.band(x + offset, y, 0.5, shape="s-shaped") for offset in (0, 2**62))
    assert np.array_equal([near.lower, near.upper], [far.lower, far.upper])
