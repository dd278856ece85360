"""Checks that look at the rows, hold overall, do without x, or differ between groups."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import binom, quantile_test

import qband_dist as qb
from tests.support.jobs import job, sample, write, write_lake

BLOCKS = {"block": "day"}
KINDS = pytest.mark.parametrize("kind", [{}, BLOCKS], ids=["rows", "blocks"])


def requests(rows=2000, seed=0):
    """y is N(0, 1) about 0, on 50 values of x and 200 days."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"x": rng.integers(0, 50, rows), "y": rng.normal(size=rows), "day": rng.integers(0, 200, rows)}
    )


def finding(frame, check, x="x", **settings):
    return qb.analyze(frame, x, "y", check={"name": "c", "gamma": 0.9} | check, **settings).checks.iloc[0]


@KINDS
@pytest.mark.parametrize(("side", "sign"), [("max", 1), ("min", -1)])
def test_a_crossed_band_hides_no_breach(kind, side, sign):
    frame = requests(6000)
    frame["y"] += 100 * sign * (frame.x.between(10, 29))
    result = qb.analyze(frame, "x", "y", check={"name": "c", "gamma": 0.5, side: 10 * sign}, **kind)
    row = result.checks.iloc[0]
    assert (result.groups.outcome[0], row.verdict, result.summary["exit_status"]) == ("crossed", "breach", 3)
    assert 89 < row.excess < 90.1
    assert (row.rows_judged, row.share_beyond) == (6000, frame.x.between(10, 29).mean())
    assert finding(frame, {side: 10 * sign, "x_range": [30, 49]}, **kind).verdict != "breach"


@KINDS
def test_a_steep_limit_hides_no_breach(kind):
    frame = requests(5000).assign(x=np.random.default_rng(1).random(5000))
    frame["y"] += 100 * frame.x
    band = qb.band(frame.x, frame.y, 0.9)
    assert (band.lower <= 100 * band.x + 0.8).all()  # the true p90 is 1.28 over the slope
    row = finding(frame, {"max": [[0, 0.8], [1, 100.8]]}, **kind)
    assert (row.verdict, 0 < row.excess < 0.48) == ("breach", True)


@pytest.mark.slow
@KINDS
@pytest.mark.parametrize("scope", ["every-x", "overall"])
def test_a_curve_on_its_limit_is_seldom_a_breach(kind, scope):
    frame = requests(200_000).assign(g=np.arange(200_000) % 400)
    frame["y"] += frame.x
    check = {"name": "c", "gamma": 0.5, "max": [[0, 0], [49, 49]], "scope": scope}
    kind = kind | {"simultaneous": "band"}
    verdicts = qb.analyze(frame, "x", "y", "g", check=check, alpha=0.2, **kind).summary["verdicts"]
    assert verdicts.get("breach", 0) <= binom.ppf(0.999, 400, 0.1)
    frame["y"] += 0.5
    assert (
        qb.analyze(frame, "x", "y", "g", check=check, alpha=0.2, **kind).summary["verdicts"]["breach"] > 380
    )


@pytest.mark.parametrize("side", ["max", "min"])
def test_overall_is_the_binomial_test(side):
    over = np.arange(5, 40)
    frame = pd.DataFrame({"g": np.repeat(over, 200), "x": np.tile(np.arange(200), len(over))})
    frame["y"] = frame.x + np.where(frame.x < frame.g, 1, -1)  # so many of a group's 200 rows are over y = x
    check = {"name": "c", "gamma": 0.9, side: [[0, 0], [200, 200]], "scope": "overall"}
    found = qb.analyze(frame, "x", "y", "g", check=check, simultaneous="band").checks
    too_many, too_few = binom.sf(over - 1, 200, 0.1) < 0.025, binom.cdf(over, 200, 0.1) < 0.025
    breach, passes = (too_many, too_few) if side == "max" else (too_few, too_many)
    assert found.verdict.tolist() == np.select([breach, passes], ["breach", "pass"], "undecided").tolist()
    assert found.share_beyond.tolist() == pytest.approx(over / 200 if side == "max" else 1 - over / 200)
    assert set(found.excess.dropna()) == {1}


@KINDS
def test_failed_requests_without_an_x_count_overall(kind):
    frame = requests().assign(g="some").astype({"x": float})
    frame.loc[:399, ["x", "y"]] = np.nan
    frame = pd.concat([frame, frame[:400].assign(g="all")])
    checks = [
        {"name": "overall", "max": 5, "scope": "overall"},
        {"name": "every x", "max": 5},
        {"name": "in range", "max": 5, "scope": "overall", "x_range": [0, 49]},
    ]
    result = qb.analyze(frame, "x", "y", "g", check=checks, gammas=0.9, missing_y="inf", **kind)
    found = result.checks.set_index(["g", "check_name"])
    assert found.loc["some", "overall"][["verdict", "rows_judged", "share_beyond", "excess"]].tolist() == [
        "breach",
        2000,
        0.2,
        np.inf,
    ]
    assert found.verdict["all", "overall"] == "breach"
    assert (found.reason["some", "in range"], found.reason["all", "every x"]) == (
        "too-many-dropped",
        "no-rows",
    )
    assert set(found.alert_state) == {"new"}  # where they prove no breach, they are missing rows


def test_an_overall_check_takes_its_share_of_alpha():
    checks = [
        {"name": "a", "gamma": 0.5, "max": 1, "scope": "overall"},
        {"name": "b", "gamma": 0.9, "max": 1},
    ]
    result = qb.analyze(sample(), "x", "y", "g", check=checks, simultaneous="job")
    assert set(result.groups.alpha) == {result.summary["alpha"]} == {0.05 / 9}


def test_without_x_a_band_is_the_plain_interval(tmp_path):
    def run(day, shift):
        frame = requests(seed=day).assign(g=lambda rows: rows.day % 2, y=lambda rows: rows.y + shift)
        source = write(pa.table(frame), tmp_path / "in.parquet")
        settings = job(
            source,
            tmp_path / "out",
            input={"x": None},
            band={"simultaneous": "band"},
            check={"name": "c", "gamma": 0.9, "max": 2},
            baseline={},
        )
        return frame, qb.run(settings, date=f"2026-01-0{day}")

    frame, result = run(1, 0)
    assert result.bands[["x", "x_next"]].isna().all(axis=None)
    for row in result.bands.itertuples():
        exact = quantile_test(frame.y[frame.g == row.g], p=row.gamma).confidence_interval(0.95)
        assert (row.lower, row.upper) == (row.span_lower, row.span_upper) == tuple(exact)
        assert (
            result.band(row.gamma, g=row.g).at()
            == qb.band(None, frame.y[frame.g == row.g], row.gamma).at(7)
            == tuple(exact)
        )
    pd.testing.assert_frame_equal(qb.bands(frame, None, "y", "g", gammas=[0.5, 0.9]), result.bands)
    assert set(result.checks.verdict) == {"pass"}
    worse = run(2, 3)[1]
    assert (set(worse.checks.alert_state), set(worse.changes.change)) == ({"new"}, {"up"})
    assert worse.changes["shift"].tolist() == pytest.approx([3] * 4, abs=0.3)
    assert set(run(3, 3)[1].checks.alert_state) == {"ongoing"}
    assert set(run(4, 0)[1].checks.alert_state) == {"resolved"}


@pytest.mark.parametrize("scope", ["every-x", "overall"])
def test_a_32_bit_y_on_its_limit_is_within_it(scope):
    frame = pd.DataFrame({"x": np.arange(500) % 5, "y": np.float32(0.1)})
    assert finding(frame, {"max": 0.1, "scope": scope}).verdict == "pass"
    assert finding(frame, {"max": 0.0999999, "scope": scope}).verdict == "breach"


def test_where_selects_groups_and_shares_are_of_all_rows():
    frame = pd.DataFrame({"tier": ["gold"] * 700 + ["free"] * 200 + [None] * 98 + ["tiny"] * 2, "y": 20.0})
    checks = [
        {"name": "paid", "max": 10, "where": {"Tier": ["gold", "tiny"]}},
        {"name": "unknown", "max": 30, "where": {"tier": "null"}},
        {"name": "typo", "max": 30, "where": {"tier": "glod"}},
    ]
    result = qb.analyze(frame, None, "y", "tier", check=checks, gammas=0.5)
    assert result.checks[["tier", "verdict"]].fillna("-").values.tolist() == [
        ["gold", "breach"],
        ["tiny", "undecided"],
        ["-", "pass"],
    ]
    shares = [check["verdict_shares"] for check in result.summary["checks"]]
    assert shares == [{"breach": 0.7, "undecided": 0.002}, {"pass": 0.098}, {}]
    assert "'typo' is for no segment" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"check": {"name": "c", "gamma": 0.5, "max": 1, "where": {"h": 1}}}, "no key of input.by"),
        (
            {"input": {"x": None}, "check": {"name": "c", "gamma": 0.5, "max": 1, "x_range": [0, 1]}},
            "Add input.x",
        ),
        ({"input": {"x": None}, "band": {"shape": "convex"}}, "no curve to be convex"),
        ({"input": {"x": None}, "output": {"at": [1]}}, "no input.x"),
        ({"baseline": {}, "alert": {"on": "blind"}}, "lists nothing that this job can find"),
        ({"baseline": {}, "alert": {"on": "braech"}}, "Did you mean 'breach'"),
    ],
)
def test_settings_that_do_not_go_together(sections, words):
    with pytest.raises(qb.JobError, match=words):
        qb.Job(**job("in", "out", **sections))


def test_analyze_gives_the_tables_of_a_job(tmp_path, client):
    rows, check = sample(3000), {"name": "c", "gamma": 0.9, "max": [[0, 5], [60, 70]]}
    settings = job(
        write_lake(rows, tmp_path / "in"), tmp_path / "out", check=check, cluster={"batch_rows": 700}
    )
    published, in_memory = (
        qb.run(settings, client),
        qb.analyze(rows, "x", "y", "g", gammas=[0.5, 0.9], check=check),
    )
    for table in ("bands", "groups", "checks"):
        pd.testing.assert_frame_equal(getattr(in_memory, table), getattr(published, table))
