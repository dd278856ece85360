"""Alert states in the tables, from night to night."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, sample, write
from tests.support.nights import BAD, CHECK, CROSSED, GOOD, UNSURE, Rows, day_of, state


@pytest.mark.slow
def test_the_life_of_a_breach_and_retries(night):
    story = [
        (GOOD, "pass -"),
        (BAD, "breach new"),
        (BAD, "breach ongoing"),
        (UNSURE, "undecided ongoing"),
        (None, "no-data ongoing"),
        (Rows(np.nan, 5), "no-data ongoing"),
        (Rows(0, start=5), "pass resolved"),  # x has moved on from where the breach began
        (GOOD, "pass -"),
    ]
    for number, (group, expected) in enumerate(story):
        for _retry in range(2):
            result = night(number, {"a": group} if group else {})
            assert state(result) == expected
            assert result.summary["exit_status"] == (3 if "breach" in expected else 0)


@pytest.mark.slow
def test_a_group_that_has_gone_is_carried_for_seven_runs(night):
    night(0, {"a": BAD})
    assert [state(night(number, {})) for number in range(1, 10)] == ["no-data ongoing"] * 7 + ["", ""]


def test_a_pass_that_leaves_out_a_breach_does_not_resolve_it(tmp_path):
    def run(number, x, y):
        source = write(pa.table({"g": ["a"] * len(x), "x": x, "y": y}), tmp_path / "in.parquet")
        check = {"name": "floor", "min": 10}
        return state(
            qb.run(job(source, tmp_path / "out", band={"gammas": 0.5}, check=check), date=day_of(number))
        )

    # The breach is at the least x. The next night has a single row there, too few for a lower bound.
    many, one = np.r_[np.zeros(100), 1:300], np.arange(300.0)
    assert [run(0, many, 20 * (many > 0)), run(1, one, np.full(300, 20))] == ["breach new", "pass ongoing"]


def test_an_edited_range_lets_a_breach_resolve(night):
    night(0, {"a": BAD})
    assert state(night(1, {"a": GOOD}, check=CHECK | {"x_range": [3, 9]})) == "pass resolved"


@pytest.mark.slow
def test_a_breach_whose_rows_stay_over_budget_stays_open_without_proof(daily):
    for number, rows in enumerate([BAD, *[UNSURE] * 8, BAD]):
        result = daily(number, {"a": rows})
    assert (state(result), result.checks.since[0]) == ("breach ongoing", day_of(0))


@pytest.mark.slow
@pytest.mark.parametrize("blinding", [CROSSED, Rows(0, missing=145)], ids=["crossed", "dropped"])
def test_blind_and_no_data_alert_where_they_are_listed(night, blinding):
    story = [
        (blinding, "undecided -", 0),  # it never could be judged
        (GOOD, "pass -", 0),
        (blinding, "undecided new", 3),
        (blinding, "undecided ongoing", 3),
        (UNSURE, "undecided ongoing", 3),  # for another reason, it still cannot be judged
        (GOOD, "pass resolved", 0),
        (GOOD, "pass -", 0),
        (None, "no-data new", 3),
        (None, "no-data ongoing", 3),
        (UNSURE, "undecided resolved", 0),
        (BAD, "breach new", 0),  # which is not listed
    ]
    for number, (rows, expected, status) in enumerate(story):
        result = night(number, {"a": rows} if rows else {}, alert={"on": ["blind", "no-data"]})
        assert (state(result), result.summary["exit_status"]) == (expected, status)


@pytest.mark.slow
def test_blind_and_no_data_are_silent_by_default(night):
    night(0, {"a": GOOD})
    assert [state(night(1, {"a": CROSSED})), state(night(2, {}))] == ["undecided -", "no-data -"]


def test_only_a_listed_direction_gives_status_3(daily):
    settings = {"baseline": {}, "check": [], "alert": {"on": ["up", "no-data"]}}
    nights = [{"a": BAD}, {"a": GOOD}, {"a": BAD}, {}]
    results = [daily(number, groups, **settings) for number, groups in enumerate(nights)]
    assert [state(result, "changes") for result in results[1:]] == ["down new", "up new", "no-data new"]
    assert [result.summary["exit_status"] for result in results] == [0, 0, 3, 3]
    assert results[2].changes["shift"].tolist() == pytest.approx([20, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "output",
    [
        lambda folder, day: {"path": f"{folder}/{{date}}"},
        lambda folder, day: {"path": f"{folder}/{day}/bands"},
        lambda folder, day: {"partition": {"ds": f"{day:%Y%m%d}"}},
        lambda folder, day: {"partition": {"year": day.year, "month": f"{day:%m}", "day": day.day}},
    ],
    ids=["dated path", "filled-in path", "compact date", "split date"],
)
def test_states_go_on_however_the_date_is_spelt(tmp_path, daily, output):
    results = [daily(n, {"a": BAD}, output=output(tmp_path / "dated", day_of(n))) for n in (0, 3)]
    assert list(map(state, results)) == ["breach new", "breach ongoing"]


@pytest.mark.slow
def test_changes_against_the_previous_run(night):
    story = [
        (GOOD, "no-baseline -"),
        (BAD, "up new"),
        (Rows(40), "up ongoing"),
        (GOOD, "down new"),
        (GOOD, "none -"),
        (None, "no-data -"),
    ]
    for number, (group, expected) in enumerate(story):
        if number:
            night(
                number, {"a": UNSURE}, baseline={}, check=[]
            )  # a first attempt on other data leaves no trace
        result = night(number, {"a": group} if group else {}, baseline={}, check=[])
        assert state(result, "changes") == expected
        assert result.summary["exit_status"] == (0 if expected.endswith("-") else 3)


def test_a_second_run_on_the_first_day_is_compared_with_the_first(night):
    assert state(night(0, {"a": GOOD}, baseline={}), "changes") == "no-baseline -"
    assert state(night(0, {"a": BAD}, baseline={}), "changes") == "up new"
    retry = night(0, {}, force=False, baseline={})
    assert (retry.summary["status"], state(retry, "changes")) == ("unchanged", "up new")


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"input": {"by": []}}, r"by = \['g'\]"),
        ({"input": {"x": "y", "y": "x"}}, "x = 'x', not 'y'"),
        ({"input": {"y": "x"}}, "y = 'y', not 'x'"),
        ({"band": {"direction": "decreasing"}}, "direction = 'increasing'"),
    ],
)
def test_a_baseline_of_another_question_is_refused(tmp_path, sections, words):
    source = write(pa.table({"g": ["a"], "x": [1], "y": [1]}), tmp_path / "in.parquet")
    qb.run(job(source, tmp_path / "old"))
    with pytest.raises(qb.JobError, match=words):
        qb.run(job(source, tmp_path / "new", baseline={"path": tmp_path / "old"}, **sections))


def test_a_baseline_finds_its_groups_under_other_widths_and_key_order(tmp_path):
    rows = pa.table(
        {"g": np.arange(4000) % 20, "h": np.arange(4000) % 4, "x": np.arange(4000) % 7, "y": np.zeros(4000)}
    )
    old = write(
        rows.cast(pa.schema({"g": pa.int8(), "h": pa.uint16(), "x": pa.int32(), "y": pa.int8()})),
        tmp_path / "old.parquet",
    )
    qb.run(job(old, tmp_path / "old", input={"by": ["h", "g"]}, cluster={"batch_rows": 300}))
    settings = {
        "input": {"by": ["g", "h"]},
        "baseline": {"path": tmp_path / "old"},
        "cluster": {"batch_rows": 500},
    }
    assert qb.run(job(write(rows, tmp_path / "new.parquet"), tmp_path / "new", **settings)).summary[
        "changes"
    ] == {"none": 40}


def test_jobs_that_share_an_output_keep_their_own_states(tmp_path):
    source = write(pa.table({"g": ["a"] * 99, "x": [1] * 99, "y": [20] * 99}), tmp_path / "in.parquet")

    def run(region, day):
        output = {"partition": {"region": region, "day": "{date}"}}
        return state(
            qb.run(job(source, tmp_path / "out", band={"gammas": 0.5}, check=CHECK, output=output), date=day)
        )

    assert [run("eu", "2026-01-01"), run("us", "2026-01-02"), run("eu", "2026-01-03")] == [
        "breach new",
        "breach new",
        "breach ongoing",
    ]


def test_checks_and_changes_on_a_cluster_equal_those_in_one_process(tmp_path, client):
    monitoring = {"check": CHECK | {"gamma": 0.9}, "baseline": {}, "cluster": {"batch_rows": 300}}
    for out, executor in (("here", None), ("there", client)):
        for day, keys in enumerate(["aaaabcd", "aaaabce"], start=1):
            source = write(sample(3000, list(keys), shift=25 * day), tmp_path / "in.parquet")
            qb.run(job(source, tmp_path / out, **monitoring), client=executor, date=f"2026-01-0{day}")
    here, there = qb.read(tmp_path / "here"), qb.read(tmp_path / "there")
    assert here.changes.query("gamma == 0.5").change.tolist() == ["up", "up", "up", "no-data", "no-baseline"]
    pd.testing.assert_frame_equal(here.checks, there.checks)
    pd.testing.assert_frame_equal(here.changes, there.changes)
