import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support import servers
from tests.support.jobs import job, sample, write

CHECK = {"name": "slo", "max": 10}
GOOD, BAD, UNSURE = (0, 300), (20, 300), (0, 2)  # level of y, and rows


@pytest.fixture(params=[{}, {"day": "{date}"}], ids=["whole", "partitioned"])
def night(request, tmp_path):
    """Runs the night with that number on groups such as a=GOOD."""

    def run(number, groups, force=True, **sections):
        parts = [
            pa.table(
                {"g": [key] * rows, "x": start + np.arange(rows) % 10, "y": level + np.arange(rows) % 7 / 7}
            )
            for key, (level, rows, start) in (
                (key, (*state, 0)[:3]) for key, state in ({"steady": GOOD} | groups).items()
            )
        ]
        source = write(pa.concat_tables(parts), tmp_path / "in.parquet") if force else tmp_path / "in.parquet"
        sections = {
            "check": CHECK,
            "band": {"gammas": 0.5},
            "cluster": {"batch_rows": 100 + 70 * (number % 3)},
        } | sections
        settings = job(source, tmp_path / "out", output={"partition": request.param}, **sections)
        return qb.run(settings, date=date(2026, 1, 1) + timedelta(days=number), force=force)

    return run


def state(result, table="checks", key="a"):
    rows = getattr(result, table).query("g == @key").fillna({"alert_state": "-"})
    return " ".join(rows["verdict" if table == "checks" else "change"] + " " + rows.alert_state)


def test_the_life_of_a_breach_and_retries(night):
    story = [
        (GOOD, "pass -"),
        (BAD, "breach new"),
        (BAD, "breach ongoing"),
        (UNSURE, "undecided ongoing"),
        (None, "no-data ongoing"),
        ((np.nan, 5), "no-data ongoing"),
        ((*GOOD, 5), "pass ongoing"),  # it passes only to the right of where the breach began
        (GOOD, "pass resolved"),
        (GOOD, "pass -"),
    ]
    for number, (group, expected) in enumerate(story):
        for _retry in range(2):
            result = night(number, {"a": group} if group else {})
            assert state(result) == expected
            assert result.summary["exit_status"] == (3 if "breach" in expected else 0)


def test_a_group_that_has_gone_is_carried_for_seven_runs(night):
    night(0, {"a": BAD})
    assert [state(night(number, {})) for number in range(1, 10)] == ["no-data ongoing"] * 7 + ["", ""]


def test_changes_against_the_previous_run(night):
    story = [
        (GOOD, "no-baseline -"),
        (BAD, "up new"),
        ((40, 300), "up ongoing"),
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


@pytest.fixture
def hook():
    with servers.webhook() as server:
        yield server


def test_one_message_for_a_run_with_news(night, hook):
    keys = ["<!channel> & \x1b[31m", *(f"key {k}" for k in range(24))]
    alert = {"webhook": hook.url}
    for number, level in enumerate([GOOD, BAD, BAD, GOOD]):
        night(number, dict.fromkeys(keys[: 25 if number < 3 else 1], level), alert=alert)
    night(3, {}, force=False, alert=alert)
    first, second = hook.messages
    assert (first["date"], first["new"], len(first["entries"]), first["more"]) == ("2026-01-02", 25, 20, 5)
    assert "and 15 more" in first["text"]
    assert "g=&lt;!channel&gt; &amp; \\x1b[31m" in second["text"]
    entry = {
        "group": {"g": keys[0]},
        "check_name": "slo",
        "verdict": "pass",
        "alert_state": "resolved",
        "x_from": 0,
        "x_to": 9,
    }
    assert second["entries"][0].items() >= entry.items()


def test_delivery_is_retried(night, hook):
    hook.answers = [500, 429, "hang"]
    assert (
        night(0, {"a": BAD}, alert={"webhook": hook.url, "timeout": 1}).summary["alerts_sent"]
        == len(hook.messages)
        == 1
    )


@pytest.mark.parametrize("answers", [[503] * 4, [404], [302]], ids=str)
def test_a_failed_delivery_is_made_by_the_next_run(tmp_path, night, hook, answers):
    hook.answers = list(answers)
    result = night(0, {"a": BAD}, alert={"webhook": hook.url})
    assert (state(result), result.summary["alerts_waiting"], hook.messages) == ("breach new", 1, [])
    assert f"status {answers[0]}" in result.summary["warnings"][-1]
    stored = b"".join(file.read_bytes() for file in (tmp_path / "out").rglob("*.json")).decode()
    assert "S3CRET" not in stored + json.dumps(result.summary)
    for number in (1, 2):
        night(number, {"a": BAD}, alert={"webhook": hook.url})
    assert [message["date"] for message in hook.messages] == ["2026-01-01"]


def test_checks_and_changes_on_a_cluster_equal_those_in_one_process(tmp_path, client):
    monitoring = {"check": CHECK | {"gamma": 0.9}, "baseline": {}, "cluster": {"batch_rows": 300}}
    for out, executor in (("here", None), ("there", client)):
        for day, keys in enumerate(["aaaabcd", "aaaabce"], start=1):
            source = write(sample(3000, list(keys), shift=15 * day), tmp_path / "in.parquet")
            qb.run(job(source, tmp_path / out, **monitoring), client=executor, date=f"2026-01-0{day}")
    here, there = qb.read(tmp_path / "here"), qb.read(tmp_path / "there")
    assert here.changes.query("gamma == 0.5").change.tolist() == ["up", "up", "up", "no-data", "no-baseline"]
    pd.testing.assert_frame_equal(here.checks, there.checks)
    pd.testing.assert_frame_equal(here.changes, there.changes)
