"""A run beside others, and beside odd groups: nothing is mixed up, and the work stays in proportion."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.engine.plan.plan import make_plan
from qband_dist.engine.runtime import sizing
from qband_dist.engine.stages import table_files
from qband_dist.period import Schedule
from qband_dist.results.output import Output
from qband_dist.storage.store import Store
from tests.support import servers
from tests.support.jobs import job, sample, write, write_lake
from tests.support.nights import BAD, CHECK, GOOD, day_of, run_night, state, table_of

DAILY = {"output": {"partition": {"day": "{date}"}}, "baseline": {}}


def test_yesterday_is_republished_while_today_plans(tmp_path, monkeypatch):
    run_night(tmp_path, 0, {"a": GOOD}, **DAILY)
    run_night(tmp_path, 1, {"a": BAD}, **DAILY)
    locate, republished = Output.locate, []

    def too_late(output, record, *arguments):
        if record.date == str(day_of(1)) and not republished:
            republished.append(True)
            run_night(tmp_path, 1, {"a": BAD}, **DAILY)
        return locate(output, record, *arguments)

    monkeypatch.setattr(Output, "locate", too_late)
    today = run_night(tmp_path, 2, {"a": BAD}, **DAILY)
    assert (republished, state(today), state(today, "changes")) == ([True], "breach ongoing", "none -")


def test_yesterday_is_republished_while_today_sorts(tmp_path):
    run_night(tmp_path, 0, {"a": BAD}, **DAILY)
    settings = job(tmp_path / "in.parquet", tmp_path / "out", band={"gammas": 0.5}, check=CHECK, **DAILY)
    reruns = []

    def progress(stage, _done, _total):
        if stage == "sort" and not reruns:
            reruns.append(qb.run(settings, date=day_of(0), force=True))

    assert state(qb.run(settings, date=day_of(1), progress=progress)) == "breach ongoing"
    assert reruns


@pytest.mark.slow
def test_the_files_read_grow_with_the_levels_and_not_with_their_square(tmp_path, monkeypatch):
    source, read, reads = write_lake(sample(900, keys=["large"]), tmp_path / "in"), Store.open, Counter()

    def counted(store, name="", **size):
        reads[levels] += name.startswith(("bands/", "groups/", "changes/", "_qband/tables/"))
        return read(store, name, **size)

    monkeypatch.setattr(Store, "open", counted)
    for levels in (3, 12):
        band = {"gammas": np.linspace(0.2, 0.8, levels).tolist(), "kappa": "simple"}
        for day in (0, 1):
            settings = job(source, tmp_path / str(levels), band=band, cluster={"batch_rows": 100}, **DAILY)
            changes = qb.run(settings, date=day_of(day)).summary["changes"]
        assert changes == {"none": levels}
    assert 0 < reads[12] <= 4 * reads[3]


@pytest.mark.parametrize("large", [None, ""])
def test_a_null_key_and_an_empty_one_are_two_groups(tmp_path, large):
    small = "" if large is None else None
    rows = table_of({"large": GOOD._replace(size=5000), "small": BAD._replace(size=100)})
    keys = pa.array([large] * 5000 + [small] * 100, pa.string())
    tight = {"batch_rows": 400, "memory_limit": int(sizing.task_bytes(1000, 32) / sizing.USABLE_SHARE)}
    source = write(rows.set_column(0, "g", keys), tmp_path / "in.parquet")
    result = qb.run(job(source, tmp_path / "out", band={"gammas": 0.5}, check=CHECK, cluster=tight))
    assert sorted(zip(result.groups.n_rows, result.checks.reason, strict=True)) == [
        (100, "beyond-limit"),
        (5000, "too-large"),
    ]


@pytest.mark.parametrize(
    "odd",
    [
        pa.array([2**31 - 1], pa.date32()),
        pa.array([-(2**31) + 1], pa.date32()),
        pa.array([2**63 - 1], pa.timestamp("us")),
        pa.array([2**63 - 1], pa.timestamp("us", "Asia/Tokyo")),
        pa.array([2**63 - 1], pa.duration("ms")),
    ],
    ids=lambda odd: str(odd.type),
)
def test_a_key_or_an_x_that_python_cannot_hold_stops_nothing(tmp_path, odd):
    values = odd.take([0] * 100)
    source = write(pa.table({"g": values, "x": values, "y": [20.0] * 100}), tmp_path / "in.parquet")
    with servers.webhook() as hook:
        settings = job(
            source, tmp_path / "out", band={"gammas": 0.5}, check=CHECK, alert={"webhook": hook.url}
        )
        states = [qb.run(settings, date=day_of(day)).summary["alert_states"] for day in (0, 1)]
    assert (states, [message["new"] for message in hook.messages]) == ([{"new": 1}, {"ongoing": 1}], [1])


def test_long_keys_make_batches_of_fewer_rows(tmp_path):
    def batch_rows(length):
        keys = pa.DictionaryArray.from_arrays(np.arange(20_000) % 2, ["a" * length, "b" * length])
        source = write(sample(20_000).set_column(0, "g", keys), tmp_path / f"{length}.parquet")
        return make_plan(
            qb.Job(**job(source, tmp_path / "out")), Schedule().period(day_of(0))
        ).sizing.batch_rows

    assert batch_rows(1) > 20_000
    assert batch_rows(8000) * 8000 < 50e6


def test_a_large_output_is_written_in_several_files(tmp_path, monkeypatch):
    monkeypatch.setattr(table_files, "_MOST_BYTES", 1000)
    source, at = write_lake(sample(), tmp_path / "in"), list(range(500))
    watching = {"check": {"name": "slo", "gamma": 0.9, "max": 10}, "baseline": {}}
    for day in (0, 1):
        result = qb.run(job(source, tmp_path / "out", output={"at": at}, **watching), date=day_of(day))
    assert len(list((tmp_path / "out/bands").iterdir())) > 1
    assert result.bands.equals(qb.bands(sample(), "x", "y", "g", gammas=[0.5, 0.9], at=at, alpha=0.05 / 12))
    assert (result.summary["changes"], result.summary["alert_states"]) == ({"none": 6}, {"ongoing": 3})
