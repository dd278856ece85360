"""What keeps a verdict right under default settings: the share of α, the rows in range, and doubts about them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import qband_dist as qb
from tests.support.comparing import compare_rows, names
from tests.support.jobs import job, sample

CHECK = {"name": "c", "gamma": 0.9, "max": 50}
ARMS = {"filters": [["arm", "==", 1]], "baseline": {"filters": [["arm", "==", 0]], "unit": "row"}}


@pytest.mark.parametrize(
    ("sections", "tests"),
    [
        ({}, 1),
        ({"check": CHECK}, 10 * 2),
        ({"check": CHECK | {"scope": "overall"}}, 10 * 3),
        ({"baseline": {}}, 10 * 4),
        ({"check": CHECK, "baseline": {}, "band": {"simultaneous": "group"}}, 4),
        ({"check": CHECK, "baseline": {}, "band": {"simultaneous": "band"}}, 1),
    ],
)
def test_alpha_is_for_the_whole_job_where_it_gives_verdicts(sections, tests):
    assert qb.Job(**job("in", "out", **sections)).method(groups=10).alpha == 0.05 / tests


@pytest.mark.parametrize(
    ("band", "of_blocks"),
    [
        ({}, True),
        ({"kappa": "auto"}, True),
        ({"independent": "rows"}, False),
        ({"kappa": "simple"}, False),
        ({"family": "dyadic"}, False),
    ],
)
def test_a_block_is_what_counts_as_independent(band, of_blocks):
    rows = sample().to_pandas().assign(day=np.arange(900) % 100)
    assert (
        qb.Job(**job("in", "out", input={"block": "day"}, band=band)).band.independent == "blocks"
    ) == of_blocks
    alone = qb.band(rows.x, rows.y, 0.5, block=rows.day, **band)
    analysed = qb.analyze(rows, "x", "y", gammas=0.5, block="day", at="all", **band)
    assert (alone.kappa_method == "blocks") == of_blocks
    pd.testing.assert_frame_equal(
        qb.bands(rows, "x", "y", gammas=0.5, block="day", at="all", **band), analysed.bands
    )
    np.testing.assert_array_equal(alone.upper, analysed.bands.upper)


def test_many_unchanged_segments_at_their_limit_are_quiet():
    rng = np.random.default_rng(0)
    frame = {"g": np.arange(120_000) % 400, "arm": rng.integers(0, 2, 120_000), "y": rng.random(120_000)}
    settings = {"by": "g", "y": "y", "check": {"name": "c", "gamma": 0.5, "max": 0.5}, **ARMS}
    assert qb.analyze(frame, **settings).summary["exit_status"] == 0
    assert qb.analyze(frame, **settings, simultaneous="band").summary["verdicts"]["breach"] > 2


def two_kinds(inside, outside, rows_inside):
    """x is 1 in the rows that are checked. The others lie on both sides: at 0 with one y, and at 2 with another."""
    x = np.repeat([0, 1, 2], [3000, rows_inside, 3000])
    return pd.DataFrame(
        {"x": x, "y": np.choose(x, [outside[0], 0, outside[1]]), "block": np.arange(len(x))}
    ).assign(y=lambda rows: rows.y.where(rows.x != 1, np.resize(inside, len(x))))


@pytest.mark.slow
@pytest.mark.parametrize("block", [None, "block"])
@pytest.mark.parametrize("side", ["max", "min"])
def test_a_verdict_rests_on_the_rows_in_range(block, side):
    sign, direction = (1, "increasing") if side == "max" else (-1, "decreasing")
    check = {"name": "c", "gamma": 0.9 if side == "max" else 0.1, side: 50 * sign, "x_range": [1, 1]}

    def found(*rows):
        frame = two_kinds(*rows).assign(y=lambda frame: sign * frame.y)
        return qb.analyze(frame, "x", "y", check=check, block=block, direction=direction).checks.iloc[0]

    assert found([10], (900, 900), 20).reason == "unproven-in-range"
    assert found([10, 10, 10, 10, 60], (10, 10), 20).reason == "unproven-in-range"
    assert found([10], (10, 10), 200).verdict == "pass"
    assert found([60], (900, 900), 20)[["verdict", "excess"]].tolist() == ["breach", 10]


def test_the_excess_holds_within_the_stretch():
    x = np.repeat(np.arange(40), 50)
    notch = [[0, 40], [1, 0], [2, 40], [3, 60], [20, 60], [21, 45], [39, 45]]
    row = qb.analyze({"x": x, "y": 0 * x + 50}, "x", "y", check=CHECK | {"max": notch}).checks.iloc[0]
    assert (row.excess, row.x_from <= 1 <= row.x_to) == (50, True)


@pytest.mark.parametrize("scope", ["every-x", "overall"])
@pytest.mark.parametrize("independent", ["rows", "blocks"])
def test_dependence_stops_a_pass_and_no_breach(scope, independent):
    rng, minute = np.random.default_rng(0), np.arange(8000) // 10
    frame = pd.DataFrame(
        {"x": rng.integers(0, 3, 8000), "y": np.sin(minute / 30) + rng.random(8000), "minute": minute}
    )

    def reason(frame, limit):
        check = CHECK | {"max": limit, "scope": scope}
        return qb.analyze(
            frame, "x", "y", check=check, block="minute", independent=independent
        ).checks.reason[0]

    assert (reason(frame, 50), reason(frame, 0)) == ("dependent", "beyond-limit")
    assert reason(frame.assign(minute=rng.permutation(minute)), 50) == "within-limit"


@pytest.mark.parametrize("scope", ["every-x", "overall"])
@pytest.mark.parametrize(
    ("storm", "reason"), [(10, "within-limit"), (99, "over-before-cap"), (np.nan, "over-before-cap")]
)
def test_a_cap_hides_no_storm(scope, storm, reason):
    host = np.append(np.arange(3000) % 600, np.full(1000, -1))
    frame = {"x": np.arange(4000) % 3, "y": np.where(host < 0, storm, 10.0), "host": host}
    found = qb.analyze(frame, "x", "y", check=CHECK | {"scope": scope}, block="host", max_block_rows=5)
    assert found.checks.reason[0] == reason


def test_segments_do_not_share_the_luck_of_a_cap():
    """Each keeps one of its ten rows, which are those of the others but for a shift."""
    frame = pd.DataFrame({"g": np.arange(3000) // 10, "y": np.arange(3000), "block": 0})
    kept = qb.bands(frame, None, "y", "g", gammas=0.5, block="block", max_block_rows=1).estimate % 10
    assert len(kept.value_counts()) == 10 and kept.value_counts().max() < 50


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
@pytest.mark.parametrize("tie", [0, 5, np.inf])
@pytest.mark.parametrize("sign", [1, -1])
def test_ties_count_against_a_change(alpha, tie, sign):
    """The median is `tie` in both sets, though far fewer of the current rows are under it."""
    current = np.arange(4000) < 2000
    y = np.where(np.arange(4000) % 10 < np.where(current, 1, 4), -1.0, tie)
    assert not compare_rows(None, sign * y, current, alpha=alpha).proven[0]
    if np.isfinite(tie):
        moved = compare_rows(None, sign * (y + current), current, alpha=alpha)
        assert (names(moved)[0], moved.effect[0]) == (
            "up" if sign > 0 else "down",
            pytest.approx(1, abs=0.02),
        )


@pytest.mark.parametrize("busier", [True, False])
def test_busier_units_are_no_change_at_a_small_alpha(busier):
    sizes = np.repeat([15, 3], [12, 100])
    unit = np.tile(np.repeat(np.arange(112), sizes), 1500)
    y = np.random.default_rng(0).normal(size=len(unit))
    group = np.arange(len(unit)) // sizes.sum()
    found = compare_rows(None, y, (unit < 12) == busier, unit=unit, group=group, gamma=0.9, alpha=0.0019)
    assert found.proven.sum() <= binom.ppf(0.99, 1500, 0.0019)
