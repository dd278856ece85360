"""`output.keep` removes what is old, and nothing that is still needed."""

import shutil
from itertools import count

import pytest

import qband_dist as qb
from qband_dist.errors import RunError
from qband_dist.storage.store import Store
from tests.support.jobs import job, sample, write
from tests.support.nights import BAD, DAILY, GOOD, day_of, run_night, state, told
from tests.support.requests import changes, contents, requests


def keeping(age, **partition):
    return {"output": {"partition": {"day": "{date}", **partition}, "keep": age}}


def days(out):
    """The days of the month of which anything is left, in the tables or in `_qband`."""
    names = [str(name) for name in contents(out)]
    return [day for day in range(1, 32) if any(f"2026-01-{day:02}" in name for name in names)]


@pytest.mark.slow
def test_old_partitions_go_with_their_records_and_alerts_go_on(tmp_path, hook):
    results = [
        run_night(tmp_path, n, {"a": BAD}, alert={"webhook": hook.url}, **keeping("2d")) for n in range(6)
    ]
    assert days(tmp_path / "out") == [4, 5, 6]
    assert [result.summary["partitions_removed"] for result in results] == [0, 0, 0, 1, 1, 1]
    assert (state(results[-1]), results[-1].checks.since[0]) == ("breach ongoing", day_of(0))
    assert (told(hook), results[-1].history().attrs["notes"]) == ([["new a breach"]], [])


def test_setting_it_redoes_nothing_and_removes_all_that_is_older(tmp_path):
    for number in range(5):
        run_night(tmp_path, number, {"a": BAD}, **DAILY)
    summary = run_night(tmp_path, 4, {}, force=False, **keeping("1d")).summary
    assert (summary["status"], summary["partitions_removed"], days(tmp_path / "out")) == (
        "unchanged",
        3,
        [4, 5],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nights", "baseline", "left"),
    [
        ([0, 7, 14], {}, [8, 15]),
        (range(6), {"partition": {"day": "{date-3d}"}}, [3, 4, 5, 6]),
        (range(5), {"partition": {"day": "2026-01-01"}}, [1, 4, 5]),
    ],
    ids=["the previous run", "a baseline that slides", "a fixed baseline"],
)
def test_it_spares(tmp_path, nights, baseline, left):
    for number in nights:
        result = run_night(tmp_path, number, {"a": GOOD}, baseline=baseline, **keeping("1d"))
    assert (days(tmp_path / "out"), state(result, "changes")) == (left, "none -")


@pytest.mark.slow
def test_it_spares_a_baseline_that_a_scheduler_fills_in(tmp_path):
    for number in range(6):
        baseline = {"partition": {"day": str(day_of(number - 3))}}
        result = run_night(tmp_path, number, {"a": GOOD}, baseline=baseline, **keeping("1d"))
    assert (days(tmp_path / "out"), state(result, "changes")) == ([3, 4, 5, 6], "none -")


def test_other_series_and_other_peoples_files_stay(tmp_path):
    run_night(tmp_path, 0, {"a": BAD}, **keeping(None, region="north"))
    run_night(tmp_path, 1, {"a": BAD}, **keeping("1d", region="south"))
    note = tmp_path / "out/bands/day=2026-01-02/region=south/README"
    note.write_text("ours")
    for number in (2, 3):
        run_night(tmp_path, number, {"a": BAD}, **keeping("1d", region="south"))
    assert set(qb.read(tmp_path / "out").groups.day) == {"2026-01-01", "2026-01-03", "2026-01-04"}
    assert note.exists()


def test_a_date_in_the_future_or_in_the_past_removes_nothing_recent(tmp_path):
    for number in (3, 4, 5, 36_500, 0):
        run_night(tmp_path, number, {"a": BAD}, **keeping("2d"))
    assert days(tmp_path / "out") == [1, 4, 5, 6]


def test_outputs_whose_path_holds_the_date_go_whole(tmp_path, hook):
    output = {"path": f"{tmp_path}/out/{{date:%Y/%m/%d}}", "keep": "1d"}
    for number in range(4):
        run_night(tmp_path, number, {"a": BAD}, alert={"webhook": hook.url}, output=output)
    assert sorted(folder.name for folder in (tmp_path / "out/2026/01").iterdir() if contents(folder)) == [
        "03",
        "04",
    ]
    assert told(hook) == [["new a breach"]]


def test_a_partition_that_each_run_replaces_loses_its_old_records(tmp_path):
    for number in range(5):
        result = run_night(tmp_path, number, {"a": BAD}, output={"keep": "2d"})
    assert sorted(int(file.stem) for file in (tmp_path / "out/_qband/runs/all").iterdir()) == [3, 4, 5]
    assert state(result) == "breach ongoing"


def test_a_damaged_old_record_goes_too(tmp_path):
    for number in range(3):
        run_night(tmp_path, number, {"a": BAD}, **DAILY)
    (tmp_path / "out/_qband/runs/day=2026-01-01/00000001.json").write_text("")
    run_night(tmp_path, 3, {"a": BAD}, **keeping("1d"))
    assert days(tmp_path / "out") == [3, 4]


@pytest.mark.slow
def test_killed_at_any_step(tmp_path):
    for number in range(4):
        run_night(tmp_path, number, {"a": BAD}, **DAILY)
    saved = shutil.copytree(tmp_path / "out", tmp_path / "saved")
    for step in count():
        shutil.rmtree(tmp_path / "out")
        shutil.copytree(saved, tmp_path / "out")
        with requests(most_changes=step) as made:
            run_night(tmp_path, 3, {}, force=False, **keeping("1d"))
        if len(changes(made)) <= step:
            break
        rows_by_day = qb.read(tmp_path / "out").checks.day.value_counts()
        assert set(rows_by_day) == {2}
        assert {"2026-01-03", "2026-01-04"} <= set(rows_by_day.index)
        run_night(tmp_path, 3, {}, force=False, **keeping("1d"))
        assert days(tmp_path / "out") == [3, 4]
    assert step > 10


def test_a_removal_that_fails_costs_only_a_warning(tmp_path, monkeypatch):
    for number in range(2):
        run_night(tmp_path, number, {"a": BAD}, **DAILY)
    request = Store._do

    def locked(store, verb, name, action):
        if verb == "delete" and "2026-01-01" in name:
            raise RunError(f"Cannot delete {name}.")
        return request(store, verb, name, action)

    monkeypatch.setattr(Store, "_do", locked)
    summary = run_night(tmp_path, 2, {"a": BAD}, **keeping("1d")).summary
    assert (summary["exit_status"], "output.keep failed" in summary["warnings"][-1]) == (3, True)


def test_on_s3(tmp_path, s3):
    output = {"path": s3.url, "storage_options": s3.options} | keeping("1d")["output"]
    for number in range(3):
        run_night(tmp_path, number, {"a": BAD}, output=output)
    assert not [name for name in s3.files.find(s3.url) if "2026-01-01" in name]
    assert set(qb.read(s3.url, storage_options=s3.options).checks.day) == {"2026-01-02", "2026-01-03"}


@pytest.mark.parametrize("age", [90, "90", "0d", "-3d", "3 months", "", True])
def test_an_age_that_is_none_is_refused(tmp_path, age):
    with pytest.raises(qb.JobError, match='such as "1h", "90d"'):
        qb.Job(**job(write(sample(), tmp_path / "in.parquet"), tmp_path / "out", output={"keep": age}))
