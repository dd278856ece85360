from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.engine.plan.plan import make_plan
from qband_dist.period import Schedule
from tests.sources.inputs import save, surveyed, ys
from tests.support.jobs import job, sample, write

N = np.arange(100)
ROWS = pa.table(
    {
        "g": ["a"] * 100,
        "x": N,
        "y": N,
        "small": pa.array(N, pa.int8()),
        "huge": N + 2**60,
        "ratio": pa.array(N / 10, pa.float32()),
        "price": [Decimal(int(k)) / 10 for k in N],
        "day": [date(2026, 1, 1) + timedelta(days=int(k)) for k in N],
        "time": pa.array(
            [datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=int(k)) for k in N],
            pa.timestamp("ms", "Asia/Tokyo"),
        ),
        "tick": pa.array(N, pa.timestamp("ns")),
        "took": pa.array(N, pa.duration("ms")),
        "zip": [None if k < 10 else str(k) for k in N],
        "id": pa.array([UUID(int=int(k)).bytes for k in N], pa.uuid()),
        "even": N % 2 == 0,
        "label": pa.array([f"v{k // 10}" for k in N]).dictionary_encode(),
    }
)


def rows_read(source, tmp_path, filters, **given):
    return qb.run(job(source, tmp_path / "out", input={"filters": filters, **given})).summary["rows"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ([["small", "<", 1000]], 100),
        ([["small", ">", 89.5]], 10),
        (["small", "=", "7"], 1),
        ([["huge", "==", 2**60 + 1]], 1),
        ([["ratio", "<=", 0.1]], 2),
        ([["price", ">=", 9.75]], 2),
        ([["day", "<", "2026-01-08"]], 7),
        ([["DAY", "in", [date(2026, 1, 2), "2026-01-03"]]], 2),
        ([["time", "<", "2026-01-02"]], 15),
        ([["time", "<", "2026-01-02T00:00:00Z"]], 24),
        ([["tick", "<", "1970-01-01T00:00:00.000000005"]], 5),
        ([["took", "<", "20ms"], ["took", ">=", 0.01]], 10),
        ([["zip", "==", 42]], 1),
        ([["zip", "!=", "42"]], 89),
        ([["zip", "not in", ["42"]]], 99),
        ([["zip", "is", "null"]], 10),
        ([["zip", "is not", None]], 90),
        ([["id", "==", str(UUID(int=5))]], 1),
        ([["even", "==", "true"]], 50),
        ([["label", "in", ["v1", "v7"]]], 20),
        ([[["x", "<", 5]], [["y", ">", 89], ["even", "==", False]]], 10),
    ],
    ids=str,
)
def test_a_value_is_read_as_its_columns_type(tmp_path, filters, expected):
    assert rows_read(write(ROWS, tmp_path / "in.parquet", row_group_size=7), tmp_path, filters) == expected


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (["day", ">", "soon"], "cannot be read as date"),
        (["dya", ">", 1], "Did you mean 'day'"),
        (["zip", "==", "555"], "No row"),
    ],
)
def test_wrong_filters(tmp_path, term, words):
    with pytest.raises(qb.QbandError, match=words) as refusal:
        rows_read(write(ROWS, tmp_path / "in.parquet"), tmp_path, [term])
    assert refusal.value.exit_status == 2


def test_row_groups_are_skipped(tmp_path):
    source = write(ROWS, tmp_path / "in.parquet", row_group_size=10)
    settings = job(
        source, tmp_path / "out", input={"filters": [["day", ">", "{date-15d}"], ["day", "<=", "{date}"]]}
    )
    assert make_plan(qb.Job(**settings), Schedule().period("2026-01-30")).rows == 20


def test_row_groups_are_skipped_in_files_of_a_narrower_type(tmp_path):
    for type_ in (pa.int16(), pa.int64()):
        save(tmp_path / f"{type_}.parquet", {"row_group_size": 10}, n=pa.array(range(100), type_))
    assert surveyed(tmp_path, filters=[["n", ">=", 85]]).rows == 40


@pytest.mark.parametrize(
    ("filters", "months"),
    [
        ([["month", ">=", 9]], 3),
        ([["month", "==", "09"]], 1),
        ([["month", "not in", [8, 11]]], 3),
        ([["month", "is", "null"]], 1),
        ([[["month", "==", 8]], [["x", "<", 0]]], 1),
    ],
)
def test_padded_folder_names_compare_as_numbers(tmp_path, filters, months):
    for month in ("08", "09", "10", "11", "__HIVE_DEFAULT_PARTITION__"):
        write(sample(30), tmp_path / "in" / f"month={month}" / "0.parquet")
    assert rows_read(tmp_path / "in", tmp_path, filters) == 30 * months


def test_a_rolling_window_touches_only_its_partitions(tmp_path):
    for day in range(1, 21):
        file = write(sample(30), tmp_path / "in" / f"day=2026-03-{day:02d}" / "0.parquet")
        if not 8 < day <= 15:
            file.write_text("would be refused if it were opened")
            (file.parent / ".hoodie").mkdir()  # and this, if the folder were listed
    window = [["day", ">", "{date-7d}"], ["day", "<=", "{date}"]]
    summary = qb.run(
        job(tmp_path / "in", tmp_path / "out", input={"filters": window}), date="2026-03-15"
    ).summary
    assert (summary["files"], summary["rows"]) == (7, 210)
    assert not summary["warnings"]


def test_a_window_without_its_last_day_is_told(tmp_path):
    write(sample(30), tmp_path / "in" / "day=2026-03-14" / "0.parquet")
    settings = job(tmp_path / "in", tmp_path / "out", input={"filters": [["day", "<=", "{date}"]]})
    assert (
        "day=2026-03-15, and there is no such" in qb.run(settings, date="2026-03-15").summary["warnings"][0]
    )


@pytest.mark.parametrize(
    ("names", "term", "kept", "stray"),
    [
        (["2", "9", "10", "11", "unknown"], ["<=", 10], ["10", "2", "9"], "unknown"),
        (["2", "9", "10", "11", "unknown"], ["<=", "10"], ["10", "2", "9"], "unknown"),
        (["2", "9", "unknown"], ["!=", "09"], ["2", "unknown"], None),
        (["07", "7", "8"], ["not in", ["07"]], ["7", "8"], None),
        (["2026-03-01", "2026-03-02", "latest"], [">", "2026-03-01"], ["2026-03-02"], "latest"),
        (["2026-03-01", "2026-03-02", "latest"], ["!=", 20260301], ["2026-03-02", "latest"], None),
        (["20260301", "20260302"], ["==", date(2026, 3, 2)], ["20260302"], None),
        (["0a", "10", "1f", "ff"], ["<", "1f"], ["0a", "10"], None),
        (["True", "false"], ["==", True], ["True"], None),
    ],
    ids=str,
)
def test_folder_names_without_a_type(tmp_path, names, term, kept, stray):
    for name in names:
        save(tmp_path / f"k={name}" / "a", x=[1])
    found = surveyed(tmp_path, filters=[["k", *term]])
    assert [file.keys["k"] for file in found.listing.files] == kept
    assert [note.split()[2] for note in found.notes] == ([f"k={stray}"] if stray else [])


def test_numpys_nanoseconds_stay_times(tmp_path):
    filters = [["tick", "in", np.array([3, 4], "M8[ns]")], ["took", "<", np.timedelta64(4 * 10**6, "ns")]]
    assert ys(write(ROWS, tmp_path / "in.parquet"), filters=filters) == [3]
