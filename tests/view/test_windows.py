"""The views of jobs with a window: hours, shorter windows, and breaches that are open, worse or recovered."""

import json
import re
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.segments import segments

pytestmark = pytest.mark.slow
HOURS = [f"2026-10-25T0{hour}" for hour in range(1, 5)]
WINDOW = "the window 2026-10-24T23 to 2026-10-25T04 (Europe/Zurich)"


def prose(done):
    assert done.exit_code == 0, done.stderr
    return " ".join(done.stdout.split())


def at_times(tables, time="ts"):
    """One table from those of some days or hours."""
    return pa.concat_tables(
        table.append_column(time, pa.repeat(datetime.fromisoformat(when), len(table)))
        for when, table in tables.items()
    )


def test_show_counts_and_orders_open_worse_and_recovered_apart(command, hourly):
    done = command("show", hourly)
    rows = [re.split(r" {2,}", line)[:2] for line in done.stdout.splitlines() if "  " in line]
    assert rows[1:9] == [
        ["worse breach", "worse"],
        ["breach", "lasting"],
        ["breach", "blip"],
        ["missing-rows", "holes"],
        ["no-data", "quiet"],
        ["recovered", "healed"],
        ["recovered", "just healed"],
        ["pass", "calm"],
    ]
    text = prose(done)
    assert WINDOW in text
    assert (
        "3 segments break an objective: 1 with a new breach, 1 with one that got worse, 1 with an ongoing one."
        in text
    )
    assert "1 segment has a resolved alert. 2 segments have recovered" in text
    assert "39% are in segments that break an objective; 26% in those that have recovered; 13% in" in text
    assert "Of all 21,400 checked rows, 15% are past the limit" in text  # whichever window proves a breach
    assert "1 segment has no data in the last hour." in text
    assert "Changes against the run of 2026-10-25T03 The two windows overlap" in text


def test_json_keeps_the_state_breach_for_every_breach_that_is_proven_and_open(command, said, hourly):
    found = {key: (row["state"], row["worse"], row["resolved_as"]) for key, row in said(hourly).items()}
    assert found["worse"] == ("breach", True, None)
    assert found["blip"] == found["lasting"] == ("breach", False, None)
    assert found["healed"] == ("recovered", False, None)
    assert found["just healed"] == ("recovered", False, "recovered")
    whole = json.loads(command("show", hourly, "--group", "g=worse", "--json").stdout)
    assert (whole["window"], whole["segments"][0]["state"]) == ("2026-10-24T23 to 2026-10-25T04", "breach")


def test_a_breach_names_its_window_and_does_not_rest_on_the_band(said, hourly):
    found = said(hourly)
    assert qb.read(hourly).band(g="blip").lower.max() < 30
    assert found["blip"]["text"].startswith("In the last hour, over all rows together, p90 is at least 10")
    assert found["blip"]["text"].endswith(
        "Of 400 rows in that time, 25% are over the limit, where 10% may be. "
        "The band is of the whole window, and need not show that."
    )
    assert found["lasting"]["remark"] == "Open since 2026-10-25T01."
    assert found["worse"]["remark"].endswith("told again in this run as clearly worse.")
    assert "Of 2,800 rows in the last 6 hours, none is over" in found["calm"]["text"]


def test_a_recovered_segment_says_when_and_why(said, hourly):
    found = said(hourly)
    assert found["healed"]["text"].startswith("The breach was resolved on 2026-10-25T03, as recovered")
    assert "opens no alert. In the last 3 hours," in found["healed"]["remark"]
    assert found["just healed"]["text"].endswith("400 rows in the last hour, with 0 over the limit.")


def test_missing_rows_and_no_data_are_of_the_latest_period(said, hourly):
    found = said(hourly)
    assert "50% of 400 rows lack a usable x or y in the last hour." in found["holes"]["text"]
    assert found["quiet"]["text"] == (
        "The segment has no usable row in the last hour, as in each run since 2026-10-25T03; "
        "its band is of older rows."
    )


def test_the_plot_and_the_notebook_have_the_window_and_the_same_states(command, hourly, tmp_path):
    chosen = [word for name in ("blip", "worse", "healed") for word in ("--group", f"g={name}")]
    prose(command("plot", hourly, "--to", tmp_path / "a.svg", *chosen))
    picture, html = (tmp_path / "a.svg").read_text(), qb.read(hourly)._repr_html_()
    assert all(words in picture for words in (WINDOW, "worse breach (c):", "recovered (c):"))
    assert ">breach</text>" not in picture  # a shorter window proves no stretch of x
    assert all(words in html for words in (WINDOW, "3 breach", "2 recovered", "1 of the new ones told again"))


@pytest.mark.parametrize(
    ("partition", "hour"),
    [(["day=2026-10-25"], 4), (["day=2026-10-25", "hour=02"], 2), (["day=2026-10-25", "hour=2"], 2)],
)
def test_a_partition_chooses_the_hour(command, hourly, partition, hour):
    flags = [word for pair in partition for word in ("--partition", pair)]
    assert json.loads(prose(command("show", hourly, "--json", *flags)))["date"] == HOURS[hour - 1]
    assert json.loads(prose(command("history", hourly, "--json", *flags)))["dates"] == HOURS[:hour]


def test_history_tells_the_life_of_each_breach(command, hourly):
    text = prose(command("history", hourly, "--limit", 0))
    assert f"4 runs from {HOURS[0]} to {HOURS[3]} (Europe/Zurich) with a window of 6 hours" in text
    assert "1 went into breach, 2 in breach throughout, 1 without rows now, 2 recovered" in text
    marks = dict(re.findall(r"g=([a-z ]+), at x .*? verdict (\S+)", text))
    assert [marks[name] for name in ("worse", "healed", "just healed", "quiet")] == [
        "XXX!",
        "XXrr",
        "..Xr",
        "..--",
    ]
    assert f"Told again as worse on {HOURS[3]}." in text
    assert (
        f"Last in breach on {HOURS[1]}; proven in 2 of 4 runs. Resolved on {HOURS[2]}, as recovered." in text
    )
    assert "No usable row in the last hour." in text and "Bounds and drifts are of whole windows" in text


def test_history_as_json_does_not_call_a_recovered_segment_worse(command, hourly):
    found = json.loads(prose(command("history", hourly, "--json", "--last", 3, "--x", 16)))
    entries = {entry["group"]["g"]: entry for entry in found["entries"]}
    assert found["times"] == [f"2026-10-25T0{hour}:00:00+00:00" for hour in (0, 2, 3)]
    healed = entries["just healed"]
    assert healed["drift"] > 0 and healed["trend"] == "recovered"
    assert healed["verdict"] == ["pass", "breach", "breach"]
    assert (healed["breach_open"], healed["resolved_as"]) == ([False, True, False], [None, None, "recovered"])
    assert (entries["worse"]["worse"], entries["worse"]["breach_since"]) == ([False, False, True], HOURS[0])


def test_the_frame_has_the_day_and_the_start_of_each_period(hourly):
    frame = qb.read(hourly).history().query("g == 'healed'")
    assert set(frame.date) == {date(2026, 10, 25)}
    assert list(frame.time - pd.Timestamp("2026-10-24 23:00Z")) == list(pd.to_timedelta([0, 1, 3, 4], "h"))
    assert list(frame.breach_open) == [True, True, False, False]
    assert list(frame.window_periods) == [1, 1, 3, 3]
    assert list(frame.resolved_as.fillna("")) == ["", "", "recovered", ""]


def test_hours_in_the_path_a_skipped_hour_and_a_key_named_time(run_on, tmp_path):
    hours = ("2026-03-29T01", "2026-03-29T03")
    rows = at_times(dict.fromkeys(hours, segments(a=0).rename_columns(["time", "x", "y"])))
    window = {"time": "ts", "every": "1h", "zone": "Europe/Zurich"}
    for hour in hours:
        run_on(rows, tmp_path / "{date}/{date:%H}", hour, input={"by": ["time"]}, window=window)
    frame = qb.read(tmp_path / "2026-03-29/03").history()
    assert set(frame.time) == {"a"} and frame.attrs["notes"] == []
    assert sorted(set(frame.qband_time)) == [datetime(2026, 3, 29, hour, tzinfo=UTC) for hour in (0, 1)]


def test_history_notes_a_window_of_another_length(run_on):
    rows = at_times(dict.fromkeys(("2026-01-01", "2026-01-02"), segments(a=0)))
    out = run_on(rows, window={"time": "ts"})
    assert qb.read(out).history().attrs["notes"] == [
        "There is only one run. `qband run JOB --date FIRST..LAST` fills in earlier ones."
    ]
    run_on(rows, out, "2026-01-02", window={"time": "ts", "length": "2d"})
    assert qb.read(out).history().attrs["notes"][0].startswith("The window was changed on 2026-01-02")


def test_the_stretch_before_the_window_is_named_by_its_length_and_its_days(command, run_on):
    rows = at_times({"2026-01-01": segments(a=0), "2026-01-02": segments(a=0), "2026-01-03": segments(a=9)})
    out = run_on(rows, date="2026-01-03", window={"time": "ts"}, baseline={"before": "2d", "unit": "row"})
    text = prose(command("show", out))
    assert "Against the 2 days before the window, 1 segment is up." in text
    assert "Changes against the 2 days before the window 2026-01-01 to 2026-01-02" in text


def test_with_only_recovered_segments_nothing_is_open_and_nothing_passes(command, run_on):
    rows = at_times({"2026-01-01": segments(a=50), "2026-01-02": segments(a=0)})
    settings = {"window": {"time": "ts", "length": "2d"}, "check": [{"name": "c", "gamma": 0.9, "max": 30}]}
    out = run_on(rows, run_on(rows, **settings), "2026-01-02", **settings)
    text = prose(command("show", out))
    assert "No segment has an open breach." in text
    assert "Of all rows, 100% are in segments that have recovered." in text
    assert "In the last 2 days, at its worst, p90 is at least" in text


def test_a_breach_that_fades_says_so_without_a_window(said, run_on):
    def rows(over):
        return pa.table({"g": ["a"] * 100, "y": (np.arange(100) < over) * 10.0})

    settings = {"input": {"x": None}, "band": {"gammas": [0.9]}, "check": [{"name": "c", "max": 5}]}
    found = said(run_on(rows(9), run_on(rows(20), **settings), "2026-01-02", **settings))["a"]
    assert (found["state"], found["resolved_as"]) == ("undecided", "faded")
    assert "is resolved in this run, as faded" in found["text"]
    assert found["text"].endswith("That goes by 100 rows, with 9 over the limit.")


def test_as_many_rows_in_the_window_as_it_asks_for_do_decide(said, run_on):
    def judged(count):
        half = pa.table({"g": ["a"] * (count // 2), "y": np.zeros(count // 2)})
        settings = {"input": {"x": None}, "band": {"gammas": [0.9], "kappa": "auto", "simultaneous": "job"}}
        rows, window = at_times({"2025-12-30": half, "2026-01-01": half}), {"time": "ts", "length": "7d"}
        return said(run_on(rows, window=window, check=[{"name": "c", "max": 5}], **settings))["a"]

    needed = int(re.search(r"about (\d+) rows in the window would prove a pass", judged(10)["remark"])[1])
    assert (judged(needed + 1)["verdict"], judged(needed - 2)["verdict"]) == ("pass", "undecided")
