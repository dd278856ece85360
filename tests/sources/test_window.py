"""Which rows a window reads, and which it need not."""

from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

import qband_dist as qb
from tests.sources.inputs import numbered, rows_of, save, sql_catalog, surveyed, ys

ZURICH = {"time": "at", "zone": "Europe/Zurich"}
NOONS = [datetime(2026, 3, day, 12, tzinfo=UTC) for day in range(1, 6)]
TWO_DAYS = {"window": {"time": "at", "length": "2d"}, "date": "2026-03-04"}


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
@pytest.mark.parametrize(
    "options", [{}, {"use_deprecated_int96_timestamps": True, "store_schema": False}], ids=["zoned", "INT96"]
)
def test_no_row_is_lost_or_counted_twice_when_the_clock_changes(tmp_path, day, hours, options):
    start = pd.Timestamp(day, tz="Europe/Zurich").tz_convert("UTC")
    times = pd.date_range(start - pd.Timedelta("2h"), periods=60, freq="30min")
    path = save(tmp_path / "a.parquet", options, at=pa.array(times))
    of_the_day = ys(path, window=ZURICH, date=day)
    assert of_the_day == list(range(4, 4 + 2 * hours))
    every_hour = ZURICH | {"every": "1h"}
    named = [f"{day}T{hour:02}" for hour in range(24) if hours > 24 or hour != 2]
    assert [y for hour in named for y in ys(path, window=every_hour, date=hour)] == of_the_day
    assert ys(path, window=every_hour | {"length": "1d"}, date=named[-1]) == of_the_day


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_a_timestamp_without_a_zone_is_on_the_clock_of_the_window(tmp_path, unit):
    midnight, per_second = datetime(2026, 3, 2), {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[unit]
    first = pa.scalar(midnight, pa.timestamp(unit)).value
    ticks = [first - 1, first, first + 86400 * per_second - 1, first + 86400 * per_second]
    assert ys(save(tmp_path / "a.parquet", at=pa.array(ticks, pa.timestamp(unit))), window=ZURICH) == [1, 2]


def test_rows_get_their_age_and_their_set(tmp_path):
    path = save(tmp_path / "a.parquet", at=[moment.date() for moment in NOONS], arm=list("ababa"))
    rows = rows_of(path, baseline={"before": "1d", "unit": "row"}, **TWO_DAYS)
    assert rows.select(["y", "age", "in_baseline"]).to_pydict() == {
        "y": [1, 2, 3],
        "age": [2, 1, 0],
        "in_baseline": [True, False, False],
    }
    arms = {"filters": ["arm", "==", "a"], "baseline": {"filters": ["arm", "==", "b"], "unit": "row"}}
    assert rows_of(path, **arms, **TWO_DAYS)["in_baseline"].to_pylist() == [False, True]


def test_row_groups_are_pruned(tmp_path):
    path = save(tmp_path / "a.parquet", {"row_group_size": 1}, at=NOONS)
    assert (surveyed(path, **TWO_DAYS).rows, ys(path, **TWO_DAYS)) == (2, [2, 3])


@pytest.mark.parametrize("as_partition", [False, True])
def test_delta_files_are_pruned(tmp_path, as_partition):
    rows = numbered(at=[moment.date() for moment in NOONS] if as_partition else NOONS)
    for row in range(len(rows)):
        write_deltalake(
            tmp_path, rows.slice(row, 1), mode="append", partition_by=["at"] if as_partition else None
        )
    assert (len(surveyed(tmp_path, **TWO_DAYS).files), ys(tmp_path, **TWO_DAYS)) == (2, [2, 3])


@pytest.mark.slow
def test_iceberg_files_are_pruned(tmp_path):
    catalog, properties = sql_catalog(tmp_path)
    rows = numbered(at=NOONS)
    table = catalog.create_table("logs.rows", rows.schema)
    for row in range(len(rows)):
        table.append(rows.slice(row, 1))
    given = {"catalog": properties, "table": "logs.rows"} | TWO_DAYS
    assert (len(surveyed(**given).files), ys(**given)) == (2, [2, 3])


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y%m%d", "%Y-%m-%dT%H", "%Y-%m-%d-%H", "%Y-%m-%d %H%%3A00%%3A00Z"]
)
def test_the_time_may_be_in_folder_names(tmp_path, form):
    for number, moment in enumerate(NOONS):
        save(tmp_path / f"at={moment:{form}}" / "a.parquet", k=[number])
    (tmp_path / f"at={NOONS[0]:{form}}" / "never read.parquet").write_text("damaged")
    rows = rows_of(tmp_path, by="k", **TWO_DAYS).sort_by("k0")
    assert (rows["k0"].to_pylist(), rows["age"].to_pylist()) == ([2, 3], [1, 0])


def test_a_derived_time_combines_with_filters_on_folders(tmp_path):
    for month, day in (("02", 3), ("03", 3), ("03", 9)):
        save(tmp_path / f"month={month}" / f"day={day}" / "a.parquet", k=[day])
    given = {
        "columns": {"at": "make_date(2026, month::INT, day::INT)"},
        "filters": ["month", "==", "{date:%m}"],
    }
    assert len(surveyed(tmp_path, **given, **TWO_DAYS).files) == 2
    assert rows_of(tmp_path, by="k", **given, **TWO_DAYS)["k0"].to_pylist() == [3]


def test_a_derived_time_must_say_which_clock_it_is_on(tmp_path):
    path = save(tmp_path / "a.parquet", ms=[int(moment.timestamp()) * 1000 for moment in NOONS])
    hourly = {"window": ZURICH | {"every": "1h"}, "date": "2026-03-02T13"}
    with pytest.raises(qb.JobError, match="may be in UTC or in Europe/Zurich"):
        surveyed(path, columns={"at": "epoch_ms(ms)"}, **hourly)
    assert ys(path, columns={"at": "timezone('UTC', epoch_ms(ms))"}, **hourly) == [1]


def test_the_window_keeps_a_bad_value_from_an_expression(tmp_path):
    path = save(tmp_path / "a.parquet", at=NOONS, text=["?", "1", "2", "3", "?"])
    assert ys(path, y="number", columns={"number": "CAST(text AS DOUBLE)"}, **TWO_DAYS) == [2, 3]


@pytest.mark.parametrize(
    ("at", "every", "message"),
    [
        (["2026-03-02"], "1d", r"holds text.*CAST\(at AS TIMESTAMP\)"),
        ([1772409600000], "1d", r"holds integer.*epoch_ms\(at\)"),
        ([timedelta(1)], "1d", "holds duration"),
        ([date(2026, 3, 2)], "1h", "periods of hours need a timestamp"),
    ],
)
def test_a_column_that_is_no_time_is_refused(tmp_path, at, every, message):
    with pytest.raises(qb.JobError, match=message):
        surveyed(save(tmp_path / "a.parquet", at=at), window={"time": "at", "every": every}, date="last")


@pytest.mark.parametrize(
    ("folder", "every", "message"),
    [
        ("at=2026-03-02", "1h", "periods of hours need a timestamp"),
        ("at=02.03.2026", "1d", "strptime"),
        ("at=2026030214", "1h", "strptime"),
    ],
)
def test_folders_that_are_no_time_are_refused(tmp_path, folder, every, message):
    save(tmp_path / folder / "a.parquet", k=[1])
    with pytest.raises(qb.QbandError, match=message):
        surveyed(tmp_path, window={"time": "at", "every": every}, date="last")


def test_a_key_that_the_files_hold_too(tmp_path):
    assert ys(
        save(tmp_path / "text/at=2026-03-02/a.parquet", at=["2026-03-02"]).parents[1], window=ZURICH
    ) == [0]
    save(tmp_path / "number/at=20260302/a.parquet", at=pa.array([20260302], pa.int32()))
    with pytest.raises(qb.JobError, match="holds integer"):
        surveyed(tmp_path / "number", window=ZURICH)
