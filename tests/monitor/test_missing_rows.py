"""Rows without an x or a y never help a check, and too many of them are an alert."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import binom

import qband_dist as qb
from tests.support.jobs import job, write
from tests.support.nights import BAD, GOOD, Rows, state, told

P90 = {"name": "c", "gamma": 0.9, "max": 50}
EVERY_WAY = pytest.mark.parametrize(
    ("x", "scope"),
    [("x", "every-x"), ("x", "overall"), (None, "every-x")],
    ids=["every x", "overall", "no x"],
)


def fast(rows=4000, *, lost=0.0, lose=("y",), seed=0):
    """y is 10 to 20, on 8 values of x and 1,000 blocks. A random share has lost these columns."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.integers(0, 8, rows) * 1.0,
            "y": rng.uniform(10, 20, rows),
            "block": rng.integers(0, 1000, rows),
        }
    )
    frame.loc[frame.index < lost * rows, list(lose)] = np.nan
    return frame


def outcome(frame, check=P90, x="x", **settings):
    """The reason, the alert's state and the exit status."""
    result = qb.analyze(frame, x, "y", check=check, **settings)
    row = result.checks.fillna({"alert_state": "-"}).iloc[0]
    return row.reason, row.alert_state, result.summary["exit_status"]


PASSES, STOPPED, ALERTS = (
    ("within-limit", "-", 0),
    ("too-many-dropped", "-", 0),
    ("too-many-dropped", "new", 3),
)


@pytest.mark.slow
@EVERY_WAY
@pytest.mark.parametrize("block", [None, "block"])
@pytest.mark.parametrize("lose", [["y"], ["x", "y"]], ids=str)
def test_they_count_as_past_the_limit(x, scope, block, lose):
    found = [
        outcome(fast(lost=lost, lose=lose), P90 | {"scope": scope}, x, block=block)
        for lost in (0.01, 0.1, 0.3)
    ]
    assert found == [PASSES, STOPPED, ALERTS]


@pytest.mark.slow
@EVERY_WAY
@pytest.mark.parametrize("missing_y", ["drop", "inf"])
def test_they_do_not_help_a_min(x, scope, missing_y):
    floor = {"name": "c", "gamma": 0.1, "min": 5, "scope": scope}
    found = [outcome(fast(lost=lost), floor, x, missing_y=missing_y) for lost in (0.01, 0.1, 0.3, 1)]
    assert found[:3] == [PASSES, STOPPED, ALERTS] and found[3][1:] == ("new", 3)

    frame = fast(20_000, lost=0.5)
    frame.loc[frame.index >= 18_500, "y"] = 0  # 15% of the rows that have a y, and 7.5% of all
    assert outcome(frame, floor, x, missing_y=missing_y) == ("beyond-limit", "new", 3)


@pytest.mark.parametrize("side", ["max", "min"])
def test_an_overall_pass_is_the_binomial_test_with_them_past_the_limit(side):
    lost, sign = np.arange(30), 1 if side == "max" else -1
    frame = pd.DataFrame({"g": np.repeat(lost, 300), "row": np.tile(np.arange(300), 30)})
    frame["y"] = sign * np.select([frame.row < frame.g, frame.row >= 295], [np.nan, 1], -1)
    check = {"name": "c", "gamma": 0.9 if side == "max" else 0.1, side: 0}
    found = qb.analyze(frame, None, "y", "g", check=check, simultaneous="band").checks
    assert (found.verdict == "pass").tolist() == (binom.cdf(lost + 5, 300, 0.1) < 0.025).tolist()


@pytest.mark.parametrize("block", [None, "block"])
def test_a_pass_at_every_x_holds_with_them_at_their_own_x(block):
    frame = fast(8000)
    frame.loc[(frame.x == 7) & (frame.index % 3 == 0), "y"] = np.nan  # 4% of all rows
    assert outcome(frame, P90 | {"scope": "overall"}, block=block) == PASSES
    assert outcome(frame, block=block) == STOPPED
    assert outcome(frame, P90 | {"x_range": [0, 6]}, block=block) == PASSES


def test_a_pass_at_every_x_is_one_that_time_outs_would_not_stop():
    rng = np.random.default_rng(0)
    frame = fast(80_000).assign(g=np.arange(80_000) % 80)
    frame.loc[rng.random(80_000) < frame.g / 80 * frame.x / 50, "y"] = np.nan
    dropped, timed_out = (
        qb.analyze(frame, "x", "y", "g", check=P90, missing_y=way, simultaneous="band").checks
        for way in ("drop", "inf")
    )
    assert (dropped.verdict == "pass").tolist() == (timed_out.verdict == "pass").tolist()
    assert 20 < (dropped.verdict == "pass").sum() < 70


def test_a_row_without_an_x_is_missing_only_where_its_limit_needs_one():
    frame = fast(lost=0.3, lose=["x"])
    assert outcome(frame) == outcome(frame, P90 | {"scope": "overall"}) == PASSES
    assert (
        outcome(frame, P90 | {"x_range": [0, 7]})
        == outcome(frame, P90 | {"max": [[0, 50], [7, 60]]})
        == ALERTS
    )
    slow = frame.assign(y=np.where(frame.x.isna(), 99, frame.y))
    assert (outcome(slow), outcome(slow, P90 | {"scope": "overall"})[0]) == (ALERTS, "beyond-limit")


def test_a_narrow_range_is_neither_hidden_by_other_rows_nor_blamed_for_them():
    frame = fast(8000)
    frame.loc[:199, "x"] = 9
    narrow = P90 | {"x_range": [9, 9]}
    assert outcome(frame.assign(y=frame.y.where(frame.x < 9)), narrow) == ALERTS
    assert outcome(frame.assign(x=frame.x.where(frame.index < 7900)), narrow) == STOPPED


@EVERY_WAY
def test_the_waiver_leaves_them_out_up_to_its_share(x, scope):
    waived = P90 | {"scope": scope, "max_dropped_fraction": 0.3}
    assert [outcome(fast(lost=lost), waived, x) for lost in (0.3, 0.31, 0.4)] == [PASSES, STOPPED, ALERTS]


def test_failures_of_one_block_prove_nothing_of_blocks():
    frame = fast(lost=0.2)
    frame.loc[frame.y.isna(), "block"] = -1
    assert (outcome(frame, block="block"), outcome(frame)) == (STOPPED, ALERTS)


def test_a_cap_keeps_their_share():
    frame = fast(60_000, lost=0.03).sample(frac=1, random_state=0)
    assert outcome(frame, block="block", max_block_rows=4) == PASSES


@pytest.mark.slow
def test_the_life_of_the_alert(daily, hook):
    story = [
        (GOOD, "pass -", 0, []),
        (Rows(0, missing=240), "undecided new", 3, ["new a missing-rows"]),
        (Rows(0, missing=300), "no-data new", 3, ["new a missing-rows"]),  # as worse
        (None, "no-data ongoing", 0, []),
        (Rows(0, missing=153), "undecided ongoing", 0, []),  # not proven, and still over budget
        (Rows(20, missing=240), "breach new", 3, ["new a breach"]),
        (Rows(20, missing=140), "breach ongoing", 3, ["resolved a missing-rows"]),
        (Rows(20, missing=240), "breach ongoing", 3, []),  # the breach tells of them
        (GOOD, "pass resolved", 0, ["resolved a breach"]),
    ]
    texts = []
    for number, (rows, expected, status, heard) in enumerate(story):
        result = daily(number, {"a": rows} if rows else {}, alert={"webhook": hook.url})
        texts += [entry["text"] for message in hook.messages for entry in message["entries"]]
        entries = [entry for message in told(hook) for entry in message]
        assert (state(result), result.summary["exit_status"], entries) == (expected, status, heard)
    assert texts[0] == "g=a: 80% of 300 rows lack a usable x or y; since 2026-01-02"
    assert "100% of 60 rows are over; 80% of 300 rows lack a usable x or y" in texts[2]


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "nights"), [(9, 1), (1, 7)], ids=["clearly better", "too few to tell"])
def test_the_alert_of_a_small_segment_closes(daily, rows, nights):
    p95 = {"band": {"gammas": 0.95}}
    assert state(daily(0, {"a": Rows(0, size=10, missing=9)}, **p95)) == "undecided new"
    later = [state(daily(number, {"a": Rows(0, size=rows)}, **p95)) for number in range(1, nights + 1)]
    assert later == [*["undecided ongoing"] * (nights - 1), "undecided resolved"]


def test_it_is_silent_where_it_is_not_listed(daily):
    result = daily(0, {"a": Rows(0, missing=240), "b": BAD}, alert={"on": ["no-data"]})
    assert (state(result), result.summary["exit_status"], result.summary["missing_rows"]) == (
        "undecided -",
        0,
        1,
    )


@pytest.mark.parametrize("missing_y", ["drop", "inf"])
def test_row_order_and_batches_change_nothing(tmp_path, client, missing_y):
    rng = np.random.default_rng(0)
    frame = fast(30_000).assign(g=np.arange(30_000) % 12, arm=rng.integers(0, 2, 30_000))
    for column in ("x", "y"):
        frame.loc[rng.random(30_000) < frame.g / 60 * frame.arm, column] = np.nan
    frame["y"] += frame.arm * (frame.g % 3 - 1) * 3
    sections = {
        "input": {
            "block": "block",
            "max_block_rows": 2,
            "missing_y": missing_y,
            "filters": [["arm", "==", 1]],
        },
        "check": [P90, {"name": "floor", "gamma": 0.5, "min": 5}],
        "baseline": {"filters": [["arm", "==", 0]], "unit": "block"},
    }
    usual = qb.run(job(write(pa.table(frame), tmp_path / "a.parquet"), tmp_path / "a", **sections))
    shuffled = write(pa.Table.from_pandas(frame.sample(frac=1, random_state=0)), tmp_path / "b.parquet")
    other = qb.run(job(shuffled, tmp_path / "b", **sections, cluster={"batch_rows": 1000}), client=client)
    for table in ("checks", "changes"):
        pd.testing.assert_frame_equal(getattr(other, table), getattr(usual, table), check_exact=True)
    assert other.summary["missing_rows"] == usual.summary["missing_rows"] > 0
