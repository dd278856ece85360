"""Runs with a window: what they say of it, and hours wherever days work."""

import json
import os
from datetime import UTC, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job_file, qband, write
from tests.support.nights import state
from tests.support.periods import OK, OUTAGE, START, Log, heard

pytestmark = pytest.mark.slow


def notes(result):
    return " ".join(result.summary["warnings"])


def test_a_window_gives_the_tables_of_the_same_filters_on_a_cluster(tmp_path, client):
    log = Log(tmp_path, periods=2, input={"x": "x"}, check=[], baseline={"before": "3d", "unit": "at"})
    log.extend({"a": [float(day * row % 17 + 9 * (day > 3)) for row in range(600)]} for day in range(7))
    windowed = qb.run(log.job, client, date="2026-01-06")

    def between(first, stop):
        return [["at", ">=", f"{{date{first}}}"], ["at", "<", f"{{date{stop}}}"]]

    by_hand = {
        "window": None,
        "input": log.job["input"] | {"filters": between("-1d", "+1d")},
        "baseline": {"filters": between("-4d", "-1d"), "unit": "at"},
        "output": {"path": str(tmp_path / "by hand"), "partition": {"day": "{date}"}},
    }
    filtered = log.run(5, **by_hand)
    assert (windowed.changes.change[0], windowed.summary["baseline_rows"], notes(windowed)) == (
        "up",
        1800,
        "",
    )
    for table in ("bands", "groups", "changes"):
        pd.testing.assert_frame_equal(getattr(windowed, table), getattr(filtered, table))


def test_empty_periods_are_named(tmp_path):
    log = Log(tmp_path, baseline={"before": "2d", "unit": "row"})
    for number in (1, 2, 5, 7):
        log.write(number, {"a": OK})
    result = log.run(8)
    assert (result.summary["window"], result.summary["empty_periods"]) == ("2026-01-03 to 2026-01-09", 4)
    assert "own period, 2026-01-09, has no rows" in notes(result)
    assert "window has empty periods, with no rows for 2026-01-07, 2026-01-04 to 2026-01-05." in notes(result)
    assert "baseline has empty periods, with no rows for 2026-01-01." in notes(result)
    with pytest.raises(qb.InputError, match="lies in the window, 2026-01-09 to 2026-01-15"):
        log.run(14)


def test_periods_that_no_run_has_read_are_named(tmp_path):
    log = Log(tmp_path, hours=1, periods=2)
    log.extend([{"a": OK}] * 11)
    said = [notes(log.run(number)).partition(", which")[0] for number in (1, 3, 6, 10)]
    assert said == ["", "", "No run has read 2026-01-01T04", "No run has read 2026-01-01T07..2026-01-01T08"]


def test_rows_without_a_time_are_counted(tmp_path):
    log = Log(tmp_path, periods=1)
    log.write(0, {"a": {"y": OK, "at": pa.array([START] * 47 + [None] * 3, pa.timestamp("us", "UTC"))}})
    result = log.run(0)
    assert (result.summary["rows"], "at is null in 3 rows" in notes(result)) == (47, True)


def test_a_partition_without_a_time_is_named(tmp_path):
    for name in ("2026-01-01", "__HIVE_DEFAULT_PARTITION__", "latest"):
        write(pa.table({"g": ["a"], "y": [1.0]}), tmp_path / "in" / f"at={name}" / "a.parquet")
    said = notes(Log(tmp_path, periods=1).run(0))
    assert "at is null in a partition" in said
    assert "The folder at=latest is left out" in said


def test_a_period_that_has_not_ended_says_so(tmp_path):
    now = datetime.now(UTC)
    log = Log(tmp_path, periods=3)
    times = pa.array([now - timedelta(days=1), now], pa.timestamp("us", "UTC"))
    log.write(0, {"a": {"y": [1.0, 1.0], "at": times}})
    assert "has not ended" in notes(qb.run(log.job))
    assert "has not ended" not in notes(qb.run(log.job, date="last"))


def test_an_hour_in_the_paths_of_a_daily_job_is_noted(tmp_path):
    log = Log(tmp_path, window=None, output={"partition": {"hour": "{date:%Y%m%d%H}"}})
    assert 'give it a [window] with every = "1h"' in notes(log.next({"a": OK}))


@pytest.mark.parametrize(
    ("hours", "said"),
    [(24, "only one block"), (12, "at most 2 blocks"), (2, None)],
)
def test_blocks_that_are_too_long_for_a_period_are_noted(tmp_path, hours, said):
    log = Log(
        tmp_path,
        input={"block": "b", "columns": {"b": f'epoch_ms("at") // {hours * 3_600_000}'}},
        band={"gammas": 0.75},
    )
    log.extend([{"a": OK}] * 6)
    found = notes(log.next({"a": OK}))
    assert said in found if said else "A period has" not in found


def test_the_plan_has_the_window_in_words(tmp_path, command):
    window = {"time": "at", "every": "1h", "length": "1d", "zone": "Europe/Zurich"}
    log = Log(tmp_path, window=window, baseline={"before": "1w", "unit": "row"})
    log.write(0, {"a": OK})
    done = command("plan", job_file(log.job, tmp_path / "job.toml"), "--date", "2026-01-01T14")
    assert (
        "Window   1 day of at, from 2025-12-31 15:00 up to 2026-01-01 15:00 in Europe/Zurich" in done.stdout
    )
    assert "checks also look at the last 1 hour, 3 hours, 9 hours" in done.stdout
    assert "Baseline the rows from 2025-12-24 15:00 up to 2025-12-31 15:00" in done.stdout


def test_the_plan_says_on_which_clock_a_time_without_a_zone_is_in_any_terminal(tmp_path):
    log = Log(tmp_path, window={"time": "at", "zone": "Asia/Tokyo"})
    log.write(0, {"a": {"y": [1.0], "at": [datetime(2026, 1, 1)]}})
    in_ascii = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = qband("plan", job_file(log.job, tmp_path / "job.toml"), "--date", "2026-01-01", env=in_ascii)
    assert "at has no zone, so it is read on the clock of Asia/Tokyo" in done.stdout


def test_a_backfill_of_hours_and_its_rerun(tmp_path, command):
    log = Log(tmp_path, hours=6, periods=4)
    log.extend({"a": rows} for rows in (OK, OK, OUTAGE, OK, OK))
    file = job_file(log.job, tmp_path / "job.toml")
    first = json.loads(command("run", file, "--date", "2026-01-01..2026-01-02T00", "--json").stdout)
    assert [(day["date"], day["exit_status"]) for day in first["days"]][2:] == [
        ("2026-01-01T12", 3),
        ("2026-01-01T18", 0),
        ("2026-01-02T00", 0),
    ]
    assert (
        "4 periods: 0 published, 4 unchanged"
        in command("run", file, "--date", "2026-01-01..2026-01-01").stdout
    )
    assert qb.read(tmp_path / "out").checks.hour.tolist() == ["00", "06", "12", "18", "00"]


@pytest.mark.parametrize(
    "output",
    [
        lambda out, start: {"path": out},
        lambda out, start: {"path": f"{out}/{{date}}"},
        lambda out, start: {"path": f"{out}/{{date:%Y/%m/%d/%H}}"},
        lambda out, start: {"path": f"{out}/{start:%Y-%m-%d/%H}", "partition": {"region": "eu"}},
        lambda out, start: {"path": out, "partition": {"day": f"{start:%Y-%m-%d}", "hour": start.hour}},
    ],
    ids=["partitions", "day in path", "hour in path", "filled-in path", "filled-in keys"],
)
def test_states_ledgers_and_keep_go_on_across_midnight(tmp_path, hook, output):
    log = Log(tmp_path, hours=1, periods=2, alert={"webhook": hook.url})
    states = []
    for number in range(21, 27):
        log.write(number, {"a": OUTAGE})
        place = output(str(tmp_path / "out"), START + timedelta(hours=number))
        result = log.run(number, output=place | {"keep": "3h"})
        states.append(state(result))
        assert len(list((tmp_path / "out").glob("**/checks/**/*.parquet"))) == min(number - 20, 4)
    assert (states, heard(hook)) == (["breach new"] + ["breach ongoing"] * 5, ["new a breach"])


def test_analyze_takes_a_window():
    frame = pd.DataFrame({"day": pd.date_range("2026-01-01", periods=7).repeat(50), "y": OK * 6 + OUTAGE})
    check = {"name": "slo", "gamma": 0.95, "max": 100}
    checks = qb.analyze(
        frame, y="y", check=check, window={"time": "day", "length": "7d"}, date="2026-01-07"
    ).checks
    assert (checks.verdict[0], checks.window_periods[0], "day" in checks) == ("breach", 1, False)
