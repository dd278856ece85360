"""Which runs belong together, and what receivers hear of them wherever the date stands."""

from datetime import date, timedelta

import pytest

import qband_dist as qb
from qband_dist.period import Schedule
from qband_dist.results.dated import dated_path, steady_keys
from tests.support.nights import BAD, FIRST_NIGHT, GOOD, UNSURE, day_of, run_night, state, told

PERIOD = Schedule().period("2026-01-05")
FUTURE = (date.today() + timedelta(days=400) - FIRST_NIGHT).days
PLACES = {
    "whole": lambda _: {},
    "partitioned": lambda _: {"partition": {"day": "{date}"}},
    "dated path": lambda folder: {"path": f"{folder}/out/{{date:%Y/%m/%d}}"},
}


@pytest.mark.parametrize(
    ("partition", "steady"),
    [
        ({"day": "{date}", "cohort": "2026-01-05", "month": "1"}, ["cohort", "month"]),
        ({"dt": "2026-01-05", "region": "eu"}, ["region"]),
        ({"a": "20260105", "b": "2026/01/05", "c": "2026-01-05T02", "d": "2026-01-05 02:00:00+00:00"}, []),
        ({"year": "2026", "Month": "01", "day": "5"}, []),
        ({"month": "2026-01"}, []),
        ({"shard": "202601", "build": "2026", "zone": "05", "day": "4"}, ["shard", "build", "zone", "day"]),
        ({"dt": "2026-01-04", "name": "2026-01-05-canary"}, ["dt", "name"]),
    ],
    ids=str,
)
def test_the_keys_that_name_a_series(partition, steady):
    assert list(steady_keys(partition, PERIOD)) == steady


@pytest.mark.parametrize(
    ("path", "end"),
    [
        ("out", None),
        ("out/120260105", None),
        ("out/2026-01-04", None),
        ("s3://b/2026-01-05/{date:%Y/%m}/x/", "{date:%Y/%m}/x"),
        ("out-{date}", "out-{date}"),
        ("/lake/out/dt=2026-01-05/x", "dt={date}/x"),
        ("out/2026/01/05", "{date:%Y/%m/%d}"),
        ("out/year=2026/month=01/day=05", "{date:year=%Y/month=%m/day=%d}"),
        ("lake/year=2026/out", None),
        ("out/{date:%Y-%m-%d}", "{date}"),
    ],
)
def test_the_end_of_a_path_that_moves(path, end):
    assert dated_path(path, PERIOD) == end


@pytest.mark.slow
@pytest.mark.parametrize(
    "output",
    [
        lambda folder, _: {"path": f"{folder}/out/{{date:%Y/%m/%d}}"},
        lambda folder, day: {"path": f"{folder}/out/{day:%Y/%m/%d}"},
        lambda folder, _: {"path": f"{folder}/out/{{date:%Y-%m}}", "partition": {"day": "{date}"}},
        lambda _, day: {"partition": {"ts": f"{day}T02"}},
        lambda _, day: {"partition": {"year": day.year, "month": day.month, "day": day.day}},
        lambda _, __: {"partition": {"day": "{date}", "release": "2026-01-31"}},
        lambda _, day: {"partition": {"day": day, "shard": "202601"}},
    ],
)
def test_states_messages_and_history_go_on_across_a_month(tmp_path, hook, output):
    for number, rows in enumerate([BAD, BAD, BAD, GOOD], start=29):
        sections = {"output": output(tmp_path, day_of(number)), "alert": {"webhook": hook.url}}
        result = run_night(tmp_path, number, {"a": rows}, **sections)
        assert not result.summary["warnings"]
    assert told(hook) == [["new a breach"], ["resolved a breach"]]
    history = qb.read(result.path).history().query("g == 'a'")
    assert history.alert_state.tolist() == ["new", "ongoing", "ongoing", "resolved"]
    assert len(list(tmp_path.rglob("webhook"))) == 1


def test_a_key_that_changes_with_each_run_gets_a_warning(tmp_path):
    first, second = (
        run_night(tmp_path, n, {"a": BAD}, output={"partition": {"run": f"id-{n}"}}) for n in (0, 1)
    )
    assert not first.summary["warnings"]
    assert "earlier runs, such as run=id-0" in second.summary["warnings"][0]


def test_a_fixed_path_that_names_its_first_day_tells_nothing_twice(tmp_path, hook):
    for number, rows in enumerate([BAD, BAD, GOOD]):
        output = {"path": f"{tmp_path}/launch-{day_of(0)}"}
        run_night(tmp_path, number, {"a": rows}, output=output, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"], ["resolved a breach"]]


def test_a_dated_path_on_s3(tmp_path, hook, s3):
    output = {"path": f"{s3.url}/{{date:%Y/%m/%d}}", "storage_options": s3.options}
    for number in range(2):
        result = run_night(tmp_path, number, {"a": BAD}, output=output, alert={"webhook": hook.url})
    assert (state(result), len(result.history()), told(hook)) == ("breach ongoing", 4, [["new a breach"]])
    assert s3.files.find(f"{s3.url}/_qband/alerts")


def test_jobs_whose_paths_differ_after_the_date_have_a_ledger_each(tmp_path, hook):
    for number in range(2):
        for name, rows in (("x", BAD), ("y", GOOD)):
            output = {"path": f"{tmp_path}/{{date}}/{name}"}
            run_night(tmp_path, number, {"a": rows}, output=output, alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"]]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["partitioned", "dated path"])
def test_a_rerun_of_an_older_day_resolves_nothing_of_today(tmp_path, hook, place):
    for number, rows in [(0, BAD), (30, BAD), (60, BAD), (0, GOOD), (61, BAD)]:
        run_night(tmp_path, number, {"a": rows}, output=PLACES[place](tmp_path), alert={"webhook": hook.url})
    assert told(hook) == [["new a breach"]]


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
def test_a_date_in_the_future_silences_no_later_alert(tmp_path, hook, place):
    def night(number, **groups):
        return run_night(
            tmp_path, number, groups, output=PLACES[place](tmp_path), alert={"webhook": hook.url}
        )

    night(0, a=GOOD, b=GOOD, c=GOOD)
    assert "lies in the future" in night(FUTURE, a=GOOD, b=BAD, c=BAD).summary["warnings"][0]
    assert told(hook) == [["new b breach", "new c breach"]]
    night(1, a=BAD, b=BAD, c=UNSURE)
    assert told(hook) == [["new a breach", "new b breach", "resolved c breach"]]
    last = night(2, a=BAD, b=GOOD, c=BAD)
    assert told(hook) == [["new c breach", "resolved b breach"]]
    assert (state(last), qb.read(last.path).summary["date"]) == ("breach ongoing", "2026-01-03")


def test_a_mistyped_date_that_is_not_in_the_future_gets_a_warning(tmp_path, hook):
    for number, rows in [(100, GOOD), (1, BAD)]:
        result = run_night(
            tmp_path, number, {"a": rows}, output=PLACES["partitioned"](0), alert={"webhook": hook.url}
        )
    assert "follow the later run of 2026-04-11" in result.summary["warnings"][-1]


@pytest.mark.slow
def test_show_names_the_other_partitions_of_the_latest_date(tmp_path, command):
    for number, region in [(0, "west"), (1, "north"), (1, "south")]:
        run_night(tmp_path, number, {"a": BAD}, output={"partition": {"day": "{date}", "region": region}})
    assert "same date: day=2026-01-02,region=north." in command("show", tmp_path / "out").stdout
    assert sorted(set(qb.read(tmp_path / "out").history().region)) == ["north", "south", "west"]
