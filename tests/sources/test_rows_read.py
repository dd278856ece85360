"""What the reader hands on: two sets of rows, rows of any size, drifting types, and files that change."""

import os
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from tests.sources.inputs import numbered, rows_of, save, staged, surveyed, ys
from tests.support.jobs import job

ARMS = {"arm": ["new", "old", "other", "old"], "user": ["u", "v", "w", None]}


def test_two_sets_of_rows_in_one_pass(tmp_path):
    for day in (1, 2, 3):
        save(tmp_path / f"day={day}/a", {"row_group_size": 1}, **ARMS)
    baseline = {"filters": [["day", "<=", 2], ["arm", "==", "old"]], "unit": "user"}
    found = surveyed(tmp_path, baseline, filters=[["day", "==", 2], ["arm", "==", "new"]], by="day")
    assert [split.row_groups for split in found.reads(100)[0]] == [(1, 3), (0, 1, 3)]
    assert staged(found).select(["k0", "unit", "in_baseline"]).to_pydict() == {
        "k0": [1, 1, 2, 2, 2],
        "unit": ["v", None, "u", "v", None],
        "in_baseline": [True, True, False, True, True],
    }


@pytest.mark.parametrize("current", [[["y", "<", 2]], [["late", "==", False]]], ids=str)
def test_a_row_in_both_sets_is_refused(tmp_path, current):
    given = {
        "filters": current,
        "columns": {"late": "y > 1"},
        "baseline": {"filters": [["arm", "==", "old"]], "unit": "row"},
    }
    with pytest.raises(qb.InputError, match=r"a\.parquet passes both .* Make them exclude each other"):
        rows_of(save(tmp_path / "a.parquet", **ARMS), **given)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"max_block_rows": 5}, "needs a block"),
        ({"max_block_rows": 0, "block": "b"}, "max_block_rows"),
        ({"max_block_rows": True, "block": "b"}, "max_block_rows"),
        ({}, "path is missing"),
    ],
)
def test_wrong_settings(tmp_path, given, words):
    with pytest.raises(qb.JobError, match=words):
        surveyed(tmp_path if given else None, **given)


COUNT, LONG = 4000, "k" * 20_000
REPEATED = pa.DictionaryArray.from_arrays([0] * COUNT, [LONG])
LARGE_ROWS = {
    "a dictionary": ({"k": REPEATED}, {"by": "k"}),
    "plain text that Parquet encodes": ({"k": REPEATED}, {"block": "k"}),
    "in a struct": ({"s": pa.StructArray.from_arrays([REPEATED], ["k"])}, {"by": "s.k"}),
    "derived": ({"k": ["k"] * COUNT}, {"by": "d", "columns": {"d": f"repeat(k, {len(LONG)})"}}),
}


@pytest.mark.slow
@pytest.mark.parametrize("how", LARGE_ROWS)
def test_row_bytes_sees_long_text(tmp_path, how):
    columns, given = LARGE_ROWS[how]
    found = surveyed(save(tmp_path / "a", {"store_schema": how == "a dictionary"}, **columns), **given)
    assert len(LONG) < found.row_bytes < len(LONG) + 50


def test_row_bytes_sees_one_odd_file_and_long_folder_names(tmp_path):
    for number in range(9):
        keys = pa.DictionaryArray.from_arrays(
            np.arange(70_000) // 35_000, ["a", "b" * (600 if number == 2 else 1)]
        )
        save(tmp_path / f"p={'q' * (200 if number == 6 else 1)}/{number}", k=keys)
    assert surveyed(tmp_path, by="k").row_bytes > 300
    assert surveyed(tmp_path, by="p").row_bytes > 200
    assert surveyed(tmp_path, by="y").row_bytes == 24


def test_batches_stay_small_where_rows_are_larger_than_planned(tmp_path):
    found = surveyed(save(tmp_path / "a", {"store_schema": False}, k=REPEATED), by="k")
    reader, held = replace(found.reader, row_bytes=48), []
    before = pa.total_allocated_bytes()
    for table in reader.read(found.reads(COUNT)[0][0], COUNT):
        held.append((len(table), pa.total_allocated_bytes() - before))
    assert sum(rows for rows, _ in held) == COUNT
    assert max(size for _, size in held) < 0.7 * COUNT * len(LONG)


def test_a_file_is_opened_as_often_whatever_its_row_groups(tmp_path):
    opened = []
    for count in (2, 200):
        options = {"row_group_size": 1, "use_deprecated_int96_timestamps": True}
        file = save(tmp_path / str(count), options, x=pa.array(range(count), pa.timestamp("ns")))
        with patch.object(pq, "ParquetFile", wraps=pq.ParquetFile) as counted:
            assert len(ys(file, x="x")) == count
        opened.append(counted.call_count)
    assert opened[0] == opened[1] > 0


@pytest.mark.parametrize("new", ["same size", "shorter", "longer"])
@pytest.mark.parametrize("place", ["disk", "s3"])
def test_a_file_that_is_replaced_after_the_plan(tmp_path, request, place, new):
    options = {"compression": "none", "use_dictionary": False}
    file, s3 = save(tmp_path / "a", options, k=range(99)), place == "s3" and request.getfixturevalue("s3")
    os.utime(file, (0, 0))
    if s3:
        s3.files.put_file(str(file), f"{s3.url}/a")
    found = surveyed(s3.url, storage_options=s3.options) if s3 else surveyed(tmp_path)
    assert len(staged(found)) == 99
    save(file, options, k={"same size": range(98, -1, -1), "shorter": [1], "longer": range(999)}[new])
    if s3:
        s3.files.put_file(str(file), f"{s3.url}/a")
    with pytest.raises(qb.RunError, match="changed during the run"):
        staged(found)


@pytest.mark.parametrize(
    "other",
    [
        pa.array([Decimal("0.07"), Decimal("4.35")], pa.decimal128(38, 9)),
        pa.array([0.07, 4.35], pa.float32()),
    ],
)
def test_a_number_is_one_key_and_one_operand_in_any_type(tmp_path, other):
    save(tmp_path / "a", {"row_group_size": 1}, rate=other)
    save(tmp_path / "b", rate=[0.07, 4.35])
    assert rows_of(tmp_path, by="rate")["k0"].to_pylist() == [0.07, 0.07, 4.35, 4.35]
    assert ys(tmp_path, filters=[["rate", "==", 0.07]]) == [0, 0]


def night(tmp_path, day, filters=(), **columns):
    save(tmp_path / f"{day}.parquet", {"row_group_size": 1}, **columns)
    given = {"by": [], "filters": list(filters)}
    settings = job(
        tmp_path / f"{day}.parquet", tmp_path / "out", input=given, output={"partition": {"day": day}}
    )
    return qb.run(settings).summary


@pytest.mark.parametrize(
    ("before", "now"),
    [
        (pa.array([1]), [2.0, np.nan, np.inf]),
        (pa.array([0.5], pa.float32()), [0.1, None, None]),
        (pa.array([Decimal("0.50")]), [0.07, np.nan, None]),
        (pa.array([Decimal("10.5")]), [7, None, None]),
    ],
)
def test_x_takes_the_type_of_earlier_nights_or_is_refused(tmp_path, before, now):
    night(tmp_path, 1, x=before)
    summary = night(tmp_path, 2, x=now)
    assert (summary["rows"], summary["rows_dropped"]) == (1, 2)
    with pytest.raises(qb.InputError, match="does not fit"):
        night(tmp_path, 3, x=[0.123456789])


def test_a_day_is_that_of_the_inputs_zone_not_the_outputs(tmp_path):
    hours = pd.date_range("2026-03-01", periods=72, freq="h", tz="UTC")
    night(tmp_path, 1, x=hours.tz_convert("America/New_York"))
    assert night(tmp_path, 2, [["x", ">=", "2026-03-02"], ["x", "<", "2026-03-03"]], x=hours)["rows"] == 24


def test_a_zone_that_only_pandas_metadata_has(tmp_path):
    rows = numbered(at=[datetime(2026, 3, 1, hour, tzinfo=UTC) for hour in (14, 15)])
    frame = rows.to_pandas().astype({"at": "datetime64[us, Asia/Tokyo]"})
    with pq.ParquetWriter(tmp_path / "a", rows.schema, store_schema=False) as writer:
        writer.write_table(rows)
        writer.add_key_value_metadata(pa.Table.from_pandas(frame).schema.metadata)
    assert ys(tmp_path, filters=[["at", ">=", "{date}"]]) == [1]


def test_decimal_statistics_count_only_from_writers_that_order_them(tmp_path):
    file = save(tmp_path / "a", {"row_group_size": 1}, price=[Decimal("0.5"), Decimal("2.0")])
    assert surveyed(file, filters=[["price", "<", 1]]).rows == 1
    writer = pq.read_metadata(file).created_by.encode()
    file.write_bytes(file.read_bytes().replace(writer, b"parquet-mr version 1.8.2".ljust(len(writer))))
    assert surveyed(file, filters=[["price", "<", 1]]).rows == 2
