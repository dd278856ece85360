"""`refine = "rows"` keeps every curve of the shape that passes the band's tests."""

from fractions import Fraction
from itertools import combinations_with_replacement
from math import inf

import numpy as np
import pytest

import qband_dist as qb
from qband_dist.stats.method import Method
from qband_dist.stats.shapes import probes, rounds
from qband_dist.stats.shapes.witnesses import Posts, Rows, best_lines, witnesses
from tests.support import block_oracle, oracle

SHAPES = ("convex", "concave", "s-shaped")
KAPPA, SMALL_KAPPA, ALPHA = 0.004, 2e-5, 0.5
ALL_CURVES = np.array(list(combinations_with_replacement(range(10), 7)))  # increasing, on 7 points


def have_shape(curves, z, shape):
    """Exactly, for increasing curves and z of whole numbers."""
    rise, run = np.diff(curves), np.diff(z)
    bend = rise[:, 1:] * run[:-1] - rise[:, :-1] * run[1:]
    if shape == "s-shaped":
        return ~(np.logical_or.accumulate(bend < 0, axis=1) & (bend > 0)).any(axis=1)
    return (bend >= 0 if shape == "convex" else bend <= 0).all(axis=1)


def pass_binomial_tests(curves, point, y, gamma, kappa=KAPPA):
    """For each curve, whether every interval has its critical count of rows on both sides."""
    passing = np.ones(len(curves), bool)
    for side, p in ((y <= curves[:, point], gamma), (y >= curves[:, point], 1 - gamma)):
        totals = np.pad(side.cumsum(axis=1), [(0, 0), (1, 0)])
        for first, last in oracle.intervals(point.tolist(), "multiscale"):
            left, right = point.searchsorted([first, last + 1]).tolist()
            needed = oracle.critical(right - left, p, kappa, "multiscale")
            passing &= totals[:, right] - totals[:, left] >= needed
    return passing


def passes_bets(curve, point, y, block, gamma):
    for sign, p in ((1, gamma), (-1, 1 - gamma)):
        rows = list(
            zip((sign * point).tolist(), (sign * (y - curve[point])).tolist(), block.tolist(), strict=True)
        )
        for (first, last), level in block_oracle.tests(rows, p, ALPHA / 2).items():
            if block_oracle.refutes([row for row in rows if first <= row[0] <= last], 0, p, level):
                return False
    return True


def rows_about_a_curve(rng, shape):
    """Whole numbers, with ties and infinite y: z, the curves of the shape, and each row's point and y."""
    z = np.cumsum(rng.choice([1, 1, 3], 7)) * rng.choice([1, 3, 7])
    curves = ALL_CURVES[have_shape(ALL_CURVES, z, shape)]
    point = np.repeat(np.arange(7), rng.choice([1, 6, 15, 25], 7))
    y = rng.choice(curves)[point] + np.round(rng.normal(0, rng.choice([0.4, 1.5]), len(point)))
    return z, curves, point, np.where(rng.random(len(y)) < 0.04, rng.choice([-inf, inf], len(y)), y)


def bounds(rng, x, y, gamma, shape, **settings):
    """The envelope and the refined band along x, found in either direction and with large offsets."""
    sign, x_offset, y_offset = rng.choice([1, -1]), rng.choice([0, 2**62]), rng.choice([0, 2**30])
    settings |= {"shape": shape, "direction": "increasing" if sign == 1 else "decreasing"}
    envelope, band = (
        qb.band(sign * x + x_offset, y + y_offset, gamma, refine=refine, **settings)
        for refine in ("envelope", "rows")
    )
    if band.outcome in ("crossed", "shape-rejected"):
        return None
    assert np.all((envelope.lower <= band.lower) & (band.upper <= envelope.upper))
    return [np.array([each.lower, each.upper])[:, ::sign] - y_offset for each in (envelope, band)]


def inside(curves, band):
    return ((band[0] <= curves) & (curves <= band[1])).all(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("posts", [3, 64])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_passing_curve_is_inside(shape, posts, monkeypatch):
    monkeypatch.setattr(rounds, "POSTS", posts)
    kept = excluded = 0
    for seed in range(60):
        rng, gamma = np.random.default_rng(seed), (0.5, 0.3, 0.8)[seed % 3]
        z, curves, point, y = rows_about_a_curve(rng, shape)
        passing = curves[pass_binomial_tests(curves, point, y, gamma)]
        if (found := bounds(rng, z[point], y, gamma, shape, kappa=KAPPA)) is None:
            assert not len(passing)
            continue
        envelope, band = found
        assert inside(passing, band).all()
        kept += len(passing)
        excluded += np.any(band[1] - band[0] < envelope[1] - envelope[0] - 1e-3)
    assert kept > 300
    assert excluded >= (3 if posts > 3 or shape != "s-shaped" else 0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_no_curve_that_passes_the_bets_is_lost(shape):
    lost = 0
    for seed in range(30):
        rng, gamma = np.random.default_rng(seed), (0.5, 0.3)[seed % 2]
        z, curves, point, y = rows_about_a_curve(rng, shape)
        block = rng.integers(0, len(y), len(y))
        if found := bounds(rng, z[point], y, gamma, shape, block=block, independent="blocks", alpha=ALPHA):
            for curve in rng.permutation(curves[inside(curves, found[0]) & ~inside(curves, found[1])])[:40]:
                assert not passes_bets(curve, point, y, block, gamma)
                lost += 1
    assert lost > 10


@pytest.mark.parametrize("shape", SHAPES)
def test_curves_that_barely_pass_on_many_points_are_inside(shape):
    """The true curve is bent towards others of the shape, as far as it passes."""
    rng = np.random.default_rng(0)
    point = np.sort(np.append(np.arange(150), rng.integers(150, size=100)))
    z = np.cumsum(rng.exponential(size=150)) - 40.1
    bends = {"convex": z[-1], "concave": z[0], "s-shaped": z[75]}[shape]

    def any_curve():
        slopes = np.exp(-np.abs(z - bends) * rng.exponential(0.02)) * rng.uniform(0, 0.15)
        rises = np.append(0, slopes[1:] * np.diff(z))
        return rises.cumsum() - rises.sum() * rng.random() + rng.normal()

    truth, others = any_curve(), np.array([any_curve() for _ in range(100)])
    y = truth[point] + rng.normal(size=len(point)) * 0.5
    assert pass_binomial_tests(truth[None], point, y, 0.5, SMALL_KAPPA).all()
    furthest = np.zeros((len(others), 1))
    for step in 0.5 ** np.arange(1, 9):
        passing = pass_binomial_tests(
            truth + (furthest + step) * (others - truth), point, y, 0.5, SMALL_KAPPA
        )
        furthest[passing] += step
    band = qb.band(z[point], y, 0.5, kappa=SMALL_KAPPA, shape=shape, refine="rows")
    assert band.outcome == "ok"
    assert inside(truth + furthest * (others - truth), (band.lower, band.upper)).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("x_offset", "y_offset"), [(0, 0), (-1234.5, 1e9), (2**60, 0)])
def test_rounding_neither_rejects_nor_loses_a_line_through_the_rows(shape, x_offset, y_offset):
    rng = np.random.default_rng(0)
    steps = 7 * rng.choice(np.cumsum(rng.integers(1, 10 ** rng.integers(1, 12, 200))), 600)
    band = qb.band(x_offset + steps, y_offset + steps / 7 * 3, 0.5, shape=shape, refine="rows")
    line = y_offset + np.unique(steps) / 7 * 3
    assert band.outcome == "ok"
    assert np.all((band.lower <= line) & (line <= band.upper))


def exact_witness(x, y, at, posts, shape):
    """By its definition, in fractions. A post is (x, low, high)."""
    side = 1 if x <= at else -1
    beyond = [y + (high - y) * (at - x) / (a - x) for a, _, high in posts if side * a < side * x]
    chords = [y + (low - y) * (at - x) / (b - x) for b, low, _ in posts if side * b >= side * at and b != x]
    convex, concave = max(beyond, default=-inf), max(chords, default=-inf)
    by_shape = {"convex": convex, "concave": concave, "s-shaped": min(convex, concave) if side == 1 else -inf}
    return max(by_shape[shape], y if side == 1 else -inf)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("x_offset", "y_offset"), [(10**6, 0), (0, 10**6)])
def test_witnesses_are_the_exact_ones_rounded_down(shape, x_offset, y_offset):
    """x is in tenths, which a float cannot hold."""
    rng = np.random.default_rng(0)
    x = np.array([Fraction(x_offset + n, 10) for n in range(41)])
    z, curve, chosen = (
        x.astype(float),
        y_offset + np.sqrt(np.arange(41.0)),
        np.arange(0, 41, 8, dtype=np.int32),
    )
    rows = Rows(z=z, y=curve + rng.uniform(-1, 1, 41), place=np.arange(41, dtype=np.int32))
    posts, low, high = Posts(z=z[chosen], start=chosen, stop=chosen + 1), curve[chosen] - 1, curve[chosen] + 1
    exact_posts = list(zip(x[chosen], map(Fraction, low), map(Fraction, high), strict=True))
    to_right, to_left = best_lines(rows, posts, low, high, shape)
    for post, point in enumerate(chosen):
        found = witnesses(*rows, *to_right, *to_left, post, z[point], point + 1).tolist()
        for row, witness in enumerate(found):
            exact = exact_witness(x[row], Fraction(rows.y[row]), x[point], exact_posts, shape)
            assert witness <= exact
            assert exact < max(witness, low[post]) + 1e-6  # one under `low` is of no use


def probed(probe, point, witness):
    """The probe's floor for witnesses in the order of x, of which the infinite ones never change sides."""
    above = np.packbits(np.pad(witness > -inf, (0, 64 - len(witness) % 64)), bitorder="little").view(
        np.uint64
    )
    places = np.array([place for place in witness.argsort() if np.isfinite(witness[place])], np.int32)
    return probe.floor(point, above, witness[places], places)


def is_near(first, last, point):
    return max(first - point, point - last) <= max(probes.REACH * (last - first + 1), probes.LEAST_REACH)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_probes_equal_their_definition(seed):
    rng, p = np.random.default_rng(seed), (0.5, 0.15, 0.9)[seed % 3]
    point = np.repeat(np.arange(110), rng.choice([1, 1, 1, 2, 9], 110) if seed % 2 else 1)
    witness = np.round(rng.normal(size=len(point)) + np.sin(point / 9), 1)
    witness[rng.random(len(point)) < rng.choice([0.02, 0.2])] = rng.choice([-inf, inf])
    ends, post = point.searchsorted(np.arange(111)).astype(np.int32), int(rng.choice([0, 40, 109]))

    expected = -inf
    for first, last in oracle.intervals(point.tolist(), "multiscale"):
        ranked = [-inf, *np.sort(witness[ends[first] : ends[last + 1]])]
        if is_near(first, last, post):
            expected = max(expected, ranked[oracle.critical(len(ranked) - 1, p, KAPPA, "multiscale")])
    assert probed(probes.RowProbe(ends, p, KAPPA, Method()), post, witness) == expected

    block = rng.integers(0, 80, len(point)).astype(np.int32)
    rows, expected = list(zip(point.tolist(), witness.tolist(), block.tolist(), strict=True)), -inf
    for (first, last), level in block_oracle.tests(rows, p, ALPHA / 2).items():
        if is_near(first, last, post):
            expected = max(
                expected, block_oracle.least_unrefuted(rows[ends[first] : ends[last + 1]], p, level)
            )
    assert probed(probes.BlockProbe(ends, p, block, Method(alpha=ALPHA)), post, witness) == expected


@pytest.mark.parametrize("gamma", [0.5, 0.1, 0.97])
def test_a_probe_of_y_itself_ends_where_the_band_does(gamma):
    """On enough rows to fill several pages of the probe's counts. The best interval is at the right end."""
    x = np.arange(15_000)
    y = x / 3000 + np.random.default_rng(0).normal(size=len(x))
    band, ends = qb.band(x, y, gamma, kappa="bonferroni"), np.arange(len(x) + 1, dtype=np.int32)
    assert probed(probes.RowProbe(ends, gamma, band.kappa, Method()), len(x) - 1, y) == band.lower[-1]


@pytest.mark.parametrize("independent", ["rows", "blocks"])
@pytest.mark.parametrize(
    ("shape", "curve", "share"),
    [
        ("convex", lambda x: 30 * x, 0.4),
        ("concave", lambda x: 10 * np.sqrt(x), 0.65),
        ("s-shaped", lambda x: 5 * np.tanh(6 * x - 3), 0.95),
    ],
)
def test_the_band_is_narrower_than_the_envelope_in_any_order_of_rows(shape, curve, share, independent):
    rng = np.random.default_rng(0)
    x, block = rng.integers(1, 1000, 2500) / 1000, rng.integers(800, size=2500)
    y, order = np.round(curve(x) + rng.normal(size=2500), 2), rng.permutation(2500)
    envelope, band, shuffled = (
        qb.band(x[rows], y[rows], 0.5, block=block[rows], independent=independent, shape=shape, refine=refine)
        for refine, rows in (("envelope", ...), ("rows", ...), ("rows", order))
    )
    assert np.median(band.upper - band.lower) < share * np.median(envelope.upper - envelope.lower)
    assert np.all((band.lower <= curve(band.x)) & (curve(band.x) <= band.upper))
    assert np.array_equal([band.lower, band.upper], [shuffled.lower, shuffled.upper])


def test_the_rows_reject_a_shape_that_fits_the_band_and_the_monotone_band_stays():
    x = np.arange(3000) / 3000
    y = 10 * x + 0.5 * np.sin(2 * np.pi * x) + np.random.default_rng(0).normal(size=3000)
    plain, band = qb.band(x, y, 0.5), qb.band(x, y, 0.5, shape="convex", refine="rows")
    assert (qb.band(x, y, 0.5, shape="convex").outcome, band.outcome) == ("ok", "shape-rejected")
    assert np.array_equal([band.lower, band.upper], [plain.lower, plain.upper])
