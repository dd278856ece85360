"""Values keep their meaning, or are refused by name."""

import subprocess
import sys
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from qband_dist.engine.plan.survey import Survey
from qband_dist.sources.derived import sql
from tests.sources.inputs import rows_of, save, ys
from tests.support.jobs import job, sample, write

MONTHS = pd.Series(pd.period_range("2024-01", periods=2, freq="M").repeat(20))


def test_periods_are_labels_and_nothing_else():
    frame = pd.DataFrame({"month": MONTHS, "y": np.arange(40.0)})
    assert qb.analyze(frame, y="y", by="month", gamma=0.5).groups.month.tolist() == MONTHS.unique().tolist()
    for call in (
        lambda: qb.band(MONTHS, frame.y, 0.5),
        lambda: qb.band(frame.y, frame.y, 0.5).at(MONTHS),
        lambda: qb.analyze(frame, "month", "y", gamma=0.5),
        lambda: qb.analyze(frame, y="y", gamma=0.5, filters=[["month", ">", 600]]),
    ):
        with pytest.raises(qb.InputError, match="holds pandas Periods"):
            call()


def test_a_job_refuses_a_period_as_a_key_since_its_alerts_would_name_a_count(tmp_path):
    pd.DataFrame({"g": MONTHS, "y": 2.0}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(qb.InputError, match="holds pandas Periods"):
        ys(tmp_path, by="g")


@pytest.mark.slow
def test_periods_in_a_process_that_has_not_met_their_type(tmp_path):
    pd.DataFrame({"g": MONTHS, "x": 1, "y": 2.0}).to_parquet(tmp_path / "a.parquet")
    code = f"import qband_dist as qb; qb.run({job(tmp_path / 'a.parquet', tmp_path / 'out')!r})"
    assert (
        "holds pandas Periods"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_intervals_are_durations(tmp_path):
    query = (
        "SELECT y, {'inner': y} AS s FROM (VALUES (INTERVAL '250 ms'), (INTERVAL '1 day 2 s'), (NULL)) t(y)"
    )
    duckdb.sql(f"COPY ({query}) TO '{tmp_path}/a.parquet'")
    assert ys(tmp_path)[:2] == ys(tmp_path, y="s.inner")[:2] == [0.25, 86402]
    assert ys(tmp_path, y="twice", columns={"twice": "2 * y"}, filters=[["y", "<", "1s"]]) == [0.5]
    found = qb.analyze(duckdb.sql(query), y="y", gamma=0.9)
    assert (found.bands.estimate[0], found.summary["rows_dropped"]) == (86402, 1)
    duckdb.sql(f"COPY (SELECT INTERVAL 1 MONTH AS y) TO '{tmp_path}/a.parquet'")
    with pytest.raises(qb.InputError, match="interval of months"):
        ys(tmp_path)


def test_a_wide_decimal_is_cast_or_refused(tmp_path):
    third = Decimal("0." + "3" * 38)
    save(tmp_path / "a", wide=pa.array([Decimal(0), third, Decimal(10**30)], pa.decimal256(76, 38)))
    assert ys(tmp_path, y="z", columns={"z": "CAST(wide AS DOUBLE)"}) == [0, 1 / 3, 1e30]
    assert ys(tmp_path, y="z", columns={"z": "wide::DECIMAL(38, 2)"}) == [0, 0.33, 1e30]
    for expression in ("wide", "wide > '5'", "CAST(wide * 2 AS DOUBLE)"):
        with pytest.raises(qb.JobError, match="a decimal of over 38 digits"):
            ys(tmp_path, by="z", columns={"z": expression})


@pytest.mark.parametrize("holder", [list, tuple, lambda values: np.array(values, object)])
def test_python_objects_keep_their_nanoseconds(holder):
    y = holder([pd.Timedelta(microseconds=1), None, *[pd.Timedelta(1500)] * 38])
    x = holder([pd.Timestamp("2026-03-01", tz="Europe/Zurich") + pd.Timedelta(k % 2) for k in range(40)])
    band = qb.band(x, y, 0.5)
    assert (len(band.x), band.estimate.tolist()) == (2, [1.5e-6, 1.5e-6])


def test_analyze_takes_a_path_into_a_struct():
    frame = pl.DataFrame(
        {"y": np.arange(40.0), "tags": [{"tenant": "p", "n": 1}, {"tenant": "q", "n": 2}] * 20}
    )
    found = qb.analyze(frame, y="y", by="tags.tenant", gamma=0.5, filters=[["tags.n", ">", 1]])
    assert found.groups[["tags.tenant", "n_rows"]].values.tolist() == [["q", 20]]


def test_the_advice_for_numbers_as_text_works(tmp_path):
    pq.write_table(pa.table({"y": ["0.5", "-"]}), tmp_path / "a")
    with pytest.raises(qb.InputError, match=r'Add y = "TRY_CAST\(y AS DOUBLE\)" to \[input.columns\]'):
        ys(tmp_path)
    assert ys(tmp_path, columns={"y": "TRY_CAST(y AS DOUBLE)"})[0] == 0.5


@pytest.mark.parametrize(("values", "is_told"), [([-1, 0.5], True), ([-1, -2], False), ([1, 2], False)])
def test_minus_one_alone_is_told(values, is_told):
    warnings = qb.analyze({"y": values}, y="y", gamma=0.5).summary["warnings"]
    assert ("NULLIF(y, -1)" in str(warnings)) == is_told


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 // y", None),
        ("1 % y", None),
        ("1 / y", np.inf),
        ("TRY(ln(y))", None),
        ("TRY(1 + sqrt(y - 1))", None),
        ("TRY(ln(y + 1))", 0),
        ("TRY(sqrt(ln(y)))", None),
        ("TRY(sqrt(ln(y + 1) + 4))", 2),
        ("list_transform([y + 4], v -> TRY(sqrt(v)))[1]", 2),
        ("list_transform([y], a -> a + 1)[1]", 1),
    ],
)
def test_expressions_give_the_same_in_every_duckdb(tmp_path, expression, value):
    assert rows_of(save(tmp_path / "a", x=[1]), by="z", columns={"z": expression})["k0"].to_pylist() == [
        value
    ]


@pytest.mark.parametrize(("columns", "status"), [({}, "unchanged"), ({"y": "y + 1"}, "published")])
def test_another_duckdb_redoes_a_job_with_expressions(tmp_path, monkeypatch, columns, status):
    settings = job(write(sample(60), tmp_path / "a"), tmp_path / "out", input={"columns": columns})
    qb.run(settings)
    monkeypatch.setattr(sql, "version", lambda: "DuckDB 9")
    assert qb.run(settings).summary["status"] == status


def test_a_worker_with_another_duckdb_is_refused(tmp_path, monkeypatch, client):
    settings = job(write(sample(60), tmp_path / "a"), tmp_path / "out", input={"columns": {"y": "y + 1"}})
    monkeypatch.setattr(Survey, "duckdb", "DuckDB 9")
    with pytest.raises(qb.JobError, match="This client has DuckDB 9, but a worker has DuckDB"):
        qb.run(settings | {"cluster": {}}, client=client)


def test_a_key_that_is_not_utf8_is_refused(tmp_path):
    save(tmp_path / "a", g=pa.array([b"a\xff"]).view(pa.string()))
    with pytest.raises(qb.InputError, match="holds text that is not UTF-8"):
        ys(tmp_path, by="g")
