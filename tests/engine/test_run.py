"""A group's band depends on its rows and the settings alone."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import qband_dist as qb
from qband_dist.engine.plan import survey
from qband_dist.engine.runtime import sizing
from qband_dist.engine.stages import calibrate
from tests.support.jobs import job, pieces, sample, write_lake

ROWS = sample(6000, ["big"] * 20 + [f"small {k}" for k in range(30)] + [None])
EXPECTED = qb.bands(ROWS, "x", "y", "g", gammas=[0.5, 0.9])


@pytest.fixture
def source(tmp_path):
    return write_lake(ROWS, tmp_path / "in")


def tie_free(rows=3000, keys=("a", "b", "c")):
    return sample(rows, keys).set_column(1, "x", pa.array(np.random.default_rng(0).random(rows)))


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.parametrize(("files", "batch_rows"), [(1, None), (7, 400)])
def test_any_order_cut_and_executor(tmp_path, client, on_cluster, files, batch_rows):
    shuffled = ROWS.take(np.random.default_rng(files).permutation(len(ROWS)))
    settings = job(
        write_lake(pieces(shuffled, files), tmp_path / "in"),
        tmp_path / "out",
        cluster={"batch_rows": batch_rows},
    )
    pd.testing.assert_frame_equal(qb.run(settings, client=client if on_cluster else None).bands, EXPECTED)
    assert client.status == "running"


def test_several_rounds_of_splitting_and_footers_on_workers(tmp_path, source, client, monkeypatch):
    monkeypatch.setattr(sizing, "MOST_FAN_OUT", 3)
    monkeypatch.setattr(survey, "_FOOTERS_PER_TASK", 2)
    stages = []
    settings = job(source, tmp_path / "out", cluster={"batch_rows": 300})
    result = qb.run(settings, client=client, progress=lambda stage, done, _: done or stages.append(stage))
    assert stages[:5] == ["inspect", "read", "split", "split", "sort"]
    pd.testing.assert_frame_equal(result.bands, EXPECTED)


def test_a_group_alone(tmp_path, source):
    alone = qb.run(job(source, tmp_path / "out", input={"filters": [["g", "==", "small 3"]]})).bands
    pd.testing.assert_frame_equal(alone, EXPECTED.query("g == 'small 3'").reset_index(drop=True))


def test_groups_table(tmp_path):
    rows = pa.table(
        {"g": ["a", "a", "a", "a", None], "x": [1.0, 1.0, 2.0, np.inf, 1.0], "y": [1, 2, 3, 4, None]}
    )
    result = qb.run(
        job(
            write_lake([rows], tmp_path / "in"),
            tmp_path / "out",
            band={"gammas": 0.5, "kappa": 0.2, "family": [1, 2]},
        )
    )
    first, second = pa.Table.from_pandas(result.groups).to_pylist()
    counts = {"g": "a", "n_rows": 3, "n_distinct": 2, "n_dropped": 1, "outcome": "ok"}
    assert (
        first.items()
        >= (counts | {"alpha": None, "family": "[1, 2]", "kappa": 0.2, "kappa_method": "given"}).items()
    )
    assert (
        second.items() >= {"g": None, "n_rows": 0, "n_dropped": 1, "outcome": "empty", "kappa": None}.items()
    )
    assert result.checks.empty
    assert not (tmp_path / "out" / "checks").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simultaneous", "bands", "method"), [("group", 2, "walks"), ("job", 64, "importance")]
)
def test_simultaneous_divides_alpha(tmp_path, source, simultaneous, bands, method):
    result = qb.run(
        job(source, tmp_path / "out", band={"simultaneous": simultaneous}, cluster={"batch_rows": 1000})
    )
    assert set(result.groups.alpha) == {0.05 / bands}
    assert set(result.groups.kappa_method) == {method}
    pd.testing.assert_frame_equal(
        result.bands, qb.bands(ROWS, "x", "y", "g", gammas=[0.5, 0.9], alpha=0.05 / bands)
    )


def test_too_few_simulations_for_the_whole_job(tmp_path, source):
    with pytest.raises(qb.JobError, match="at least 1279"):
        qb.run(
            job(
                source,
                tmp_path / "out",
                band={"simultaneous": "job", "kappa": "monte-carlo", "simulations": 999},
            )
        )


def test_monte_carlo_runs_once_for_a_design_and_splits_without_a_trace(tmp_path, client, monkeypatch):
    monkeypatch.setattr(calibrate, "_TASK_SECONDS", 0.05)
    band, rows, tasks = {"gammas": [0.25, 0.75], "kappa": "monte-carlo"}, tie_free(1500), {}
    settings = job(
        write_lake(rows, tmp_path / "in"), tmp_path / "out", band=band, cluster={"batch_rows": 400}
    )
    result = qb.run(settings, client=client, progress=lambda stage, _, total: tasks.update({stage: total}))
    assert result.summary["simulations"] == 1 < tasks["simulate"]
    assert set(result.groups.kappa) == {qb.band(range(500), range(500), 0.25, kappa="monte-carlo").kappa}


@pytest.mark.slow
@pytest.mark.parametrize("kappa", ["auto", "monte-carlo"])
def test_stored_kappa_makes_a_second_run_simulate_nothing(tmp_path, kappa):
    rows = pa.concat_tables([tie_free(900), sample(keys=["d", "e"]).cast(tie_free().schema)])
    settings = job(write_lake(rows, tmp_path / "in"), tmp_path / "out", band={"kappa": kappa})
    first = qb.run(settings)
    expected, second = first.groups, qb.run(settings, force=True)
    assert (first.summary["simulations"], second.summary["simulations"]) == (6, 0)
    pd.testing.assert_frame_equal(second.groups, expected)
    for file in (tmp_path / "out/_qband/kappa").rglob("*.json"):
        file.write_text("damaged")
    pd.testing.assert_frame_equal(qb.run(settings, force=True).groups, expected)


def test_the_other_direction_is_suggested(tmp_path):
    falling = ROWS.set_column(2, "y", pc.negate(ROWS["y"]))
    summary = qb.run(
        job(write_lake(falling, tmp_path / "in"), tmp_path / "out", band={"gammas": 0.5})
    ).summary
    assert 'band.direction = "decreasing"' in summary["warnings"][0]


@pytest.mark.slow
def test_a_group_too_large_for_memory_is_named_and_the_others_are_published(tmp_path, source):
    limit = int(sizing.task_bytes(1000, 32) / sizing.USABLE_SHARE)
    check = {"name": "c", "gamma": 0.5, "max": 100}
    result = qb.run(
        job(
            source,
            tmp_path / "out",
            check=check,
            band={"simultaneous": "band"},
            cluster={"batch_rows": 400, "memory_limit": limit},
        )
    )
    big = result.groups.query("outcome == 'too-large'")
    assert (big.g.tolist(), set(big.n_rows)) == (["big"] * 2, {ROWS["g"].to_pylist().count("big")})
    assert result.checks.query("g == 'big'").reason.tolist() == ["too-large"]
    pd.testing.assert_frame_equal(result.bands, EXPECTED.query("g != 'big'").reset_index(drop=True))
    assert "g=big" in result.summary["warnings"][0]
    assert "GB for each worker" in result.summary["warnings"][0]
    assert "too-large" not in qb.run(job(source, tmp_path / "out", check=check)).summary["outcomes"]


def test_a_check_needs_more_memory_for_a_group_with_missing_rows(tmp_path):
    row = np.arange(4000)
    rows = pa.table({"g": row % 2, "x": row % 7, "y": np.where(row == 1, np.nan, 1.0)})
    source, check = write_lake(rows, tmp_path / "in"), {"name": "c", "gamma": 0.5, "max": 100}
    cluster = {"batch_rows": 400, "memory_limit": int(sizing.task_bytes(2500, 16) / sizing.USABLE_SHARE)}
    assert qb.run(job(source, tmp_path / "plain", cluster=cluster)).summary["outcomes"] == {"ok": 4}
    checked = qb.run(job(source, tmp_path / "checked", cluster=cluster, check=check))
    assert checked.checks.reason.tolist() == ["within-limit", "too-large"]


def test_a_tight_memory_limit_refuses_no_small_group(tmp_path, source):
    result = qb.run(job(source, tmp_path / "out", cluster={"memory_limit": "300MB"}))
    pd.testing.assert_frame_equal(result.bands, EXPECTED)


def test_a_group_that_would_take_days_is_named(tmp_path):
    band = {"gammas": 0.5, "kappa": "monte-carlo", "simulations": 10**8}
    result = qb.run(
        job(write_lake(tie_free(100_000, ["slow"]), tmp_path / "in"), tmp_path / "out", band=band)
    )
    assert result.groups.outcome.tolist() == ["too-large"]
    assert "days of one core" in result.summary["warnings"][0]
    assert pd.read_parquet(tmp_path / "out" / "bands").empty


def test_the_run_record(tmp_path, source):
    qb.run(job(source, tmp_path / "out"), date="2026-12-24")
    record = json.loads((tmp_path / "out/_qband/runs/all/00000001.json").read_text())
    assert (record["format_version"], record["qband_version"], record["date"]) == (
        3,
        qb.__version__,
        "2026-12-24",
    )
    assert [file["path"] for file in record["input"]["files"]] == sorted(map(str, source.iterdir()))
    assert record["settings"]["band"]["family"] == "multiscale"
    assert (record["summary"]["rows"], record["summary"]["groups"]) == (6000, 32)
    assert {"read", "sweep", "total"} <= set(record["summary"]["seconds"])


def test_work_grows_with_the_rows_and_not_with_files_times_batches():
    def counts(rows):
        cut = sizing.Sizing.of(rows, 3, grouped=True)
        return cut.counts(rows, rows // 250_000, rows // cut.task_rows, tables=2)

    small, large = counts(10**9), counts(10**10)
    assert large["tasks"] <= 11 * small["tasks"]
    assert large["requests"] < 30 * small["requests"]


def test_a_small_night_is_cut_by_the_segments_that_the_night_before_had(tmp_path):
    settings = {"output": {"partition": {"day": "{date}"}}, "check": {"name": "slo", "gamma": 0.5, "max": 5}}
    for day, rows in (("01", sample(1000, list(range(500)))), ("02", sample(10, [1]))):
        source = write_lake(rows, tmp_path / day)
        result = qb.run(
            job(source, tmp_path / "out", cluster={"batch_rows": 1000}, **settings), date=f"2026-01-{day}"
        )
    assert len(result.checks) == 500
    assert len(list(tmp_path.glob("out/checks/day=2026-01-02/*"))) == 1500 * sizing.ROWS_A_FINDING / 1000
