"""Missing rows make no change where there is none, against a baseline of rows or a stored one."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, write
from tests.support.nights import GOOD, Rows, state, told


def requests(seed, *, factor=1.0, cut_at=np.inf, at_random=0.0, lose=("y",)):
    """y rises from 100 to 200 along x. Rows that are slower than `cut_at` fail, and so do some others."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 100, 6000) * 1.0
    frame = pd.DataFrame({"g": "a", "x": x, "y": factor * (100 + x) * rng.lognormal(0, 0.1, 6000)})
    frame.loc[(frame.y > cut_at) | (rng.random(6000) < at_random), list(lose)] = np.nan
    return frame.assign(host=rng.integers(0, 300, 6000))


@pytest.fixture(params=["rows", "hosts", "stored", "stored blocks"])
def compared(request, tmp_path):
    """Compares new rows with old ones. Returns the change, and whether more missing rows are proven."""

    def compared(new, old, gamma=0.9, **given):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        sections = {"band": {"gammas": gamma}, "input": given}
        if request.param.startswith("stored"):
            given["block"] = "host" if "blocks" in request.param else None
            for day, frame in enumerate((old, new), start=1):
                source = write(pa.table(frame), folder / "in.parquet")
                result = qb.run(job(source, folder / "out", baseline={}, **sections), date=f"2026-01-0{day}")
        else:
            both = pd.concat([new.assign(arm="new"), old.assign(arm="old")], ignore_index=True)
            given["filters"] = [["arm", "==", "new"]]
            baseline = {
                "filters": [["arm", "==", "old"]],
                "unit": "row" if request.param == "rows" else "host",
            }
            result = qb.run(
                job(
                    write(pa.table(both), folder / "in.parquet"),
                    folder / "out",
                    baseline=baseline,
                    **sections,
                )
            )
        change, rose = result.changes.change[0], bool(result.summary["missing_rows"])
        assert result.summary["exit_status"] == (3 if rose or change in ("up", "down", "both") else 0)
        return change, rose

    return compared


LOSING = pytest.mark.parametrize("lose", [["y"], ["x", "y"]], ids=str)


@pytest.mark.slow
@LOSING
@pytest.mark.parametrize("gamma", [0.5, 0.9])
def test_time_outs_are_no_change(compared, gamma, lose):
    """They hit the largest x most, where the rows that are left are far faster."""
    timing_out, sound = requests(0, cut_at=170, lose=lose), requests(1)
    assert compared(timing_out, sound, gamma) == ("undecided", True)
    assert compared(sound, timing_out, gamma) == ("undecided", False)


@pytest.mark.slow
@LOSING
@pytest.mark.parametrize(("factor", "change"), [(1.5, "up"), (0.6, "down")])
def test_a_change_that_they_cannot_account_for_stands(compared, factor, change, lose):
    assert compared(requests(0, factor=factor, at_random=0.04, lose=lose), requests(1))[0] == change
    assert compared(requests(0, factor=factor), requests(1, at_random=0.04, lose=lose)) == (change, False)


def test_time_outs_among_many_other_failures_are_seldom_an_improvement():
    """In each segment a fifth of the rows fail in both arms, and the canary's slowest tenth besides."""
    rng, row = np.random.default_rng(0), np.arange(200 * 1600)
    y, arm = rng.random(len(row)), row % 2
    frame = {
        "g": row // 1600,
        "arm": arm,
        "y": np.where((rng.random(len(row)) < 0.2) | (arm * y > 0.9), np.nan, y),
    }
    baseline = {"filters": [["arm", "==", 0]], "unit": "row"}
    found = qb.analyze(
        frame, None, "y", "g", gamma=0.9, filters=[["arm", "==", 1]], baseline=baseline
    ).summary
    assert found["changes"].get("down", 0) <= 15 and found["changes"]["undecided"] > 140


def test_equal_shares_hide_no_change(compared):
    assert compared(requests(2, factor=1.5, at_random=0.3), requests(3, at_random=0.3)) == ("up", False)


def test_a_tail_that_has_failed_is_no_improvement(compared):
    assert compared(requests(0, factor=0.5, at_random=0.2), requests(1)) == ("undecided", True)


@pytest.mark.slow
@pytest.mark.parametrize("missing_y", ["drop", "inf"])
def test_a_rise_is_an_alert_also_where_the_level_cannot_show_it(compared, missing_y):
    assert compared(requests(0, at_random=0.15), requests(1), 0.1, missing_y=missing_y)[1]
    assert compared(requests(0, at_random=0.15), requests(1, at_random=0.15), 0.1, missing_y=missing_y) == (
        "none",
        False,
    )


def test_a_segment_whose_rows_all_fail_alerts(compared):
    assert compared(requests(0, at_random=1), requests(1)) == ("no-data", True)


def test_a_rise_is_told_once_for_all_levels(daily, hook):
    settings = {"check": [], "baseline": {}, "band": {"gammas": [0.25, 0.5]}, "alert": {"webhook": hook.url}}
    results = [
        daily(number, {"a": rows}, **settings)
        for number, rows in enumerate([GOOD, Rows(0, missing=90), GOOD])
    ]
    assert hook.messages[0]["entries"][0]["text"].startswith(
        "g=a: 30% of the rows lack a usable x or y, against 0% in the baseline"
    )
    assert told(hook) == [["new a missing-rows"]]
    assert state(results[1], "changes") == "none new none new"
