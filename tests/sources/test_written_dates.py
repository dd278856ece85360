"""A date in a filter keeps the right rows or is refused, wherever the column is stored and whatever can be pruned."""

from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

import qband_dist as qb
from tests.sources.inputs import numbered, save, sql_catalog, ys
from tests.support.jobs import job


def in_row_groups(folder, values):
    return {"path": save(folder / "a.parquet", {"row_group_size": 1}, at=values)}


def in_delta_partitions(folder, values):
    write_deltalake(folder, numbered(at=values), partition_by=["at"])
    return {"path": folder}


def in_iceberg_files(folder, values):
    catalog, properties = sql_catalog(folder)
    table = catalog.create_table("logs.rows", (rows := numbered(at=values)).schema)
    for place in range(len(rows)):
        table.append(rows.slice(place, 1))
    return {"catalog": properties, "table": "logs.rows"}


def times(*texts):
    return pa.array(map(datetime.fromisoformat, texts), pa.timestamp("us"))


WAYS = pytest.mark.parametrize("store", [in_row_groups, in_delta_partitions, in_iceberg_files])


@WAYS
@pytest.mark.parametrize(
    ("values", "operator", "value"),
    [
        (["2024-03-01", "20240302"], "<=", "2024-03-02"),
        (["2024-03-02", "2024/03/02"], "==", date(2024, 3, 2)),
        (["20240303", "2024-03-03"], ">", "20240302"),
        (["2024-03-03T00:00:00", "2024-03-02 07:00:00"], ">=", "2024-03-02T06:00:00"),
        (["2024-03-01", "2024-03-02 07:00:00"], "<=", "2024-03-02"),
        (["2024-03-02T07:00:00+02:00"], ">=", "2024-03-02T06:00:00+01:00"),
        (["2024030200", "2024030212"], "<=", "20240302"),
        (["2024030212"], "!=", "20240302"),
        (["2024-03-02-10"], "<", "20240302"),
        (["20240101"], ">=", "2024-03"),
        (["2024-03-02"], "!=", 20240302),
        (["02/28/2024"], ">=", "2024-03-02"),
        (["15/Jan/2024:10:00:00 +0000"], ">=", "01/Mar/2024"),
        (["12/31/2023"], ">=", "03/01/24"),
        (["2024-3-2"], "!=", "2024-03-02"),
        (["03/01/2024"], "<", "03/02/2024"),
        (times("2024-03-01T07:00", "2024-03-02T07:00"), "<=", "2024-03-02"),
        (times("2024-03-02T07:00"), ">", date(2024, 3, 2)),
        (times("2024-03-02T00:00", "2024-03-02T07:00"), "in", ["2024-03-02"]),
    ],
)
def test_refused(tmp_path, store, values, operator, value):
    with pytest.raises(qb.JobError, match=r"input\.filters.*(input\.columns|\{date\+1d\})"):
        ys(**store(tmp_path, values), filters=[["at", operator, value]])


@WAYS
@pytest.mark.parametrize(
    ("values", "operator", "value", "passing"),
    [
        (["2024-03-01", "2024-03-02", None], ">", "2024-03-01", [1]),
        (["20240301", "20240302"], "<=", "20240301", [0]),
        (["2024-03-01T23:59:59.9Z", "2024-03-02T00:00:00Z", "-"], ">=", "2024-03-02", [1]),
        (["2024-03-02", "2024-03-02-hotfix", "1.2.3", "0613"], "==", "2024-03-02", [0]),
        (["2024-03-01 07:00", "2024-03-03 07:00"], ">", "2024-03-02", [1]),
        (["3/1/2024", "3/10/2024"], "==", "3/1/2024", [0]),
        (["20240302", "555", "A1"], "==", "20240302", [0]),
        (["03/01/2024", "03/02/2024"], "==", "03/02/2024", [1]),
        (times("2024-03-01", "2024-03-02", "2024-03-03"), "<=", "2024-03-02", [0, 1]),
        (times("2024-03-02T07:00", "2024-03-03"), "<", "2024-03-03", [0]),
        (times("2024-03-02", "2024-03-02T07:00"), "<=", "2024-03-02T00:00", [0]),
    ],
)
def test_kept(tmp_path, store, values, operator, value, passing):
    assert ys(**store(tmp_path, values), filters=[["at", operator, value]]) == passing


@pytest.mark.parametrize(("name", "operator"), [("02", ">="), ("2024-03-02T07", "<="), ("2024030123", ">=")])
def test_folders_that_spell_no_day_are_refused(tmp_path, name, operator):
    value = "{date:%Y%m%d}" if len(name) == len("2024030123") else "{date}"
    save(tmp_path / f"day={name}/a.parquet", x=[1])
    with pytest.raises(qb.JobError, match="compares 'day'"):
        ys(tmp_path, filters=[["day", operator, value]], date="2024-03-02")


def test_a_row_that_another_term_leaves_out_may_have_any_spelling(tmp_path):
    save(tmp_path / "a", day=["2024-03-02", "03/02/2024"], source=["a", "b"])
    assert ys(tmp_path, filters=[["day", ">=", "2024-03-01"], ["source", "==", "a"]]) == [0]


@pytest.mark.parametrize(("day", "is_late"), [("2024-03-02", False), ("2024-03-03", True)])
def test_the_last_day_is_found_in_any_spelling_of_its_folder(tmp_path, day, is_late):
    for each in pd.date_range("2024-03-01", periods=2):
        save(tmp_path / f"in/dt={each:%Y%m%d}/a.parquet", g=["a"], x=[1])
    settings = job(tmp_path / "in", tmp_path / "out", input={"filters": [["dt", "<=", "{date}"]]})
    summary = qb.run(settings, date=day).summary
    assert (summary["rows"], "Is the input late?" in str(summary["warnings"])) == (2, is_late)


@pytest.mark.parametrize(
    ("written", "text"),
    [
        ("/reports/{{date}}", "/reports/{date}"),
        ("{{date-1d:%d}}/{date-1d:%d}", "{date-1d:%d}/01"),
        ("$${HOME}", "${HOME}"),
        ("$${date}", "${date}"),
    ],
)
def test_escapes(tmp_path, written, text):
    assert ys(save(tmp_path / "a.parquet", route=["other", text]), filters=[["route", "==", written]]) == [1]
