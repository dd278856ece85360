"""A run, and its plan where that can know, says when it cannot find anything."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, job_file, qband, write
from tests.support.nights import state

WEEKS = {
    "input": {"x": None, "filters": [["day", ">", "{date-7d}"], ["day", "<=", "{date}"]]},
    "band": {"gammas": 0.5},
    "baseline": {"filters": [["day", ">", "{date-14d}"], ["day", "<=", "{date-7d}"]], "unit": "day"},
}
LAST_DAY = "2026-01-14"


def fortnight(segments):
    """The second week is far slower, and has another version."""
    row = np.arange(segments * 14 * 10)
    late = row % 14 >= 7
    days = np.datetime64("2026-01-01") + row % 14
    return pa.table(
        {"g": row // 140, "day": days, "version": np.where(late, "b", "a"), "y": 100.0 * late + np.sin(row)}
    )


def lake(rows, folder, key):
    for value, part in rows.to_pandas().groupby(key):
        write(
            pa.Table.from_pandas(part.drop(columns=key), preserve_index=False),
            folder / f"{key}={value}/0.parquet",
        )
    return folder


def notes(tmp_path, source, **sections):
    """Those of the plan, and those of the run."""
    settings = job(source, tmp_path / "out", **sections)
    planned = qband("plan", job_file(settings, tmp_path / "job.toml"), "--date", LAST_DAY, "--json")
    assert planned.returncode == 0, planned.stderr
    ran = qb.run(settings, date=LAST_DAY).summary
    return " ".join(json.loads(planned.stdout)["warnings"]), " ".join(ran["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("in_folders", [False, True])
def test_too_few_units_for_this_alpha(tmp_path, in_folders):
    rows = fortnight(100)
    source = lake(rows, tmp_path / "in", "day") if in_folders else write(rows, tmp_path / "in.parquet")
    planned, ran = notes(tmp_path, source, **WEEKS)
    assert (
        "7 against 7 values of day are too few to prove any change if the job has over 42 segments" in planned
    )
    assert (
        "In 100 of 100 comparisons no change could be proven, however large: 7 against 7 values of day" in ran
    )
    assert "at least 8 on each side" in ran


@pytest.mark.slow
def test_enough_units_get_no_note(tmp_path):
    assert notes(tmp_path, write(fortnight(3), tmp_path / "in.parquet"), **WEEKS) == ("", "")
    assert qb.read(tmp_path / "out").summary["changes"] == {"up": 3}


@pytest.mark.slow
@pytest.mark.parametrize("in_folders", [False, True])
def test_a_key_that_parts_the_two_sets(tmp_path, in_folders):
    rows = fortnight(3)
    source = lake(rows, tmp_path / "in", "version") if in_folders else write(rows, tmp_path / "in.parquet")
    planned, ran = notes(
        tmp_path,
        source,
        input={"x": None, "by": ["g", "version"], "filters": [["version", "==", "b"]]},
        baseline={"filters": [["version", "==", "a"]], "unit": "row"},
    )
    assert "No value of version is both in the current rows and in the baseline" in planned
    assert "No segment has usable rows both now and in the baseline" in ran


def test_a_stored_baseline_that_shares_no_segment(tmp_path):
    for day, keys in enumerate(("a", "b"), start=1):
        source = write(pa.table({"g": [keys] * 9, "x": range(9), "y": range(9)}), tmp_path / "in.parquet")
        result = qb.run(job(source, tmp_path / "out", baseline={}), date=f"2026-01-0{day}")
    assert "nothing is compared" in result.summary["warnings"][0]


@pytest.mark.slow
def test_values_of_where_and_limits_that_match_nothing(tmp_path):
    (tmp_path / "others.csv").write_text("version,max\nA,5\n")
    (tmp_path / "empty.csv").write_text("version,max\n")
    checks = [
        {"name": "typo", "max": 500, "where": {"version": ["a", "B"], "g": [0, 77]}},
        {"name": "others", "limits": str(tmp_path / "others.csv")},
        {"name": "empty", "max": 500, "limits": str(tmp_path / "empty.csv")},
    ]
    source = lake(fortnight(3), tmp_path / "in", "version")
    planned, ran = notes(
        tmp_path, source, input={"x": None, "by": ["g", "version"]}, band={"gammas": 0.5}, check=checks
    )
    assert "No segment has version=B, which" in planned and "version=a" not in planned + ran
    assert "No segment has a version that the limits of 'others' list" in planned
    assert "No segment has version=B, g=77, which the where of 'typo' lists" in ran
    assert "The check 'others' decides no segment: none has a limit." in ran
    assert all("empty.csv list no segment" in said for said in (planned, ran))


def test_a_range_without_rows():
    check = {"name": "c", "gamma": 0.5, "max": 5, "x_range": [20, 30]}
    result = qb.analyze({"x": np.arange(900) % 9, "y": np.full(900, 99)}, "x", "y", check=check)
    assert result.checks.reason[0] == "outside-limit"
    assert (
        "decides no segment: no usable row has an x at which its limit applies"
        in result.summary["warnings"][0]
    )


@pytest.mark.parametrize(("where", "told_by"), [({}, "checks"), ({"g": "b"}, "changes")])
def test_a_segment_that_only_the_baseline_has_is_told_once(tmp_path, where, told_by):
    frame = pd.DataFrame({"g": ["a", "b", "b"] * 100, "arm": [0, 0, 1] * 100, "x": 1, "y": 1.0})
    settings = job(
        write(pa.table(frame), tmp_path / "in.parquet"),
        tmp_path / "out",
        input={"filters": [["arm", "==", 1]]},
        band={"gammas": 0.5},
        baseline={"filters": [["arm", "==", 0]], "unit": "row"},
        check={"name": "c", "max": 5, "where": where},
        alert={"on": "no-data"},
    )
    result = qb.run(settings)
    assert (state(result, told_by), result.summary["alert_states"]) == ("no-data new", {"new": 1})
    assert result.summary["exit_status"] == 3
