"""Lakes as writers leave them: each gives the bands of its rows, or is refused by name."""

import os
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from tests.support.jobs import job, pieces, sample, write, write_lake

ROWS = sample(300)


def changed(table, **columns):
    for name, column in columns.items():
        column = table[name].cast(column) if isinstance(column, pa.DataType) else column
        table = table.set_column(table.column_names.index(name), name, column)
    return table


def with_middle(change):
    def lake(folder):
        first, middle, last = pieces(ROWS, 3)
        return write_lake([first, change(middle), last], folder)

    return lake


def by_folder(folder, rows=ROWS, keep=False):
    for key in rows["g"].unique().to_pylist():
        own = rows.filter(pc.field("g") == key)
        write(own if keep else own.drop_columns("g"), folder / f"g={key}" / "data.snappy.parquet")
    return folder


def run(source, tmp_path, **given):
    return qb.run(job(source, tmp_path / "out", input=given, cluster={"batch_rows": 100}))


def assert_usual_bands(result):
    numbers = {"g": str, "x": float, "x_next": float}
    pd.testing.assert_frame_equal(
        result.bands.astype(numbers), qb.bands(ROWS, "x", "y", "g", gammas=[0.5, 0.9]).astype(numbers)
    )


def linked(folder):
    by_folder(folder / "real")
    os.symlink(folder / "real", folder / "again")
    return folder


READABLE = {
    "one file": lambda folder: write(ROWS, folder / "rows.pq"),
    "no ending": lambda folder: write(ROWS, folder / "20261224_0001_bucket-00000").parent,
    "keys in folders": by_folder,
    "keys in both": lambda folder: by_folder(folder, keep=True),
    "keys in either": lambda folder: write(ROWS[:100], by_folder(folder, ROWS[100:]) / "old.parquet").parent,
    "odd folders above": lambda folder: by_folder(folder / ".work" / "g=z" / "_tmp" / "[1]"),
    "underscore key": lambda folder: write_lake(ROWS, folder / "_load=1").parent,
    "glob": lambda folder: (
        f"{write(ROWS, by_folder(folder) / 'x' / 'other.parquet').parents[1]}/g=*/*.parquet"
    ),
    "deep glob": lambda folder: f"{by_folder(folder / 'a').parent}/**/*.parquet",
    "list of partitions": lambda folder: sorted(by_folder(folder).iterdir()),
    "listed twice": lambda folder: [write_lake(ROWS, folder), folder / "part-0.parquet"],
    "linked twice": linked,
    "narrow numbers": with_middle(lambda rows: changed(rows, x=pa.int8(), y=pa.float32())),
    "float among integers": with_middle(lambda rows: changed(rows, x=pa.float32(), y=pa.int32())),
    "decimal among integers": with_middle(
        lambda rows: changed(rows, x=pa.decimal128(21, 2), y=pa.decimal128(9, 3))
    ),
    "dictionary": with_middle(lambda rows: changed(rows, g=rows["g"].dictionary_encode())),
    "large text": with_middle(lambda rows: changed(rows, g=pa.large_string())),
    "upper case": with_middle(lambda rows: rows.rename_columns(["G", "X", "Y"])),
    "other columns": with_middle(
        lambda rows: rows.select([2, 0, 1]).append_column("tags", pa.repeat(["t"], 100))
    ),
    "empty file": lambda folder: write_lake([pa.table({"other": pa.nulls(0)}), ROWS], folder),
    "untyped y": lambda folder: write_lake([changed(ROWS, y=pa.nulls(300)), ROWS], folder),
}


@pytest.mark.slow
@pytest.mark.parametrize("lake", READABLE)
def test_readable_lakes(tmp_path, lake):
    assert_usual_bands(run(READABLE[lake](tmp_path / "in"), tmp_path))


def test_skipped_files_are_told(tmp_path):
    source = by_folder(tmp_path / "in")
    write(ROWS, source / "_temporary" / "0" / "part.parquet")
    for name in ("_SUCCESS", "g=a/.data.crc", "g=a_$folder$", "README.md", "g=b/next.parquet.tmp"):
        (source / name).touch()
    result = run(source, tmp_path)
    assert_usual_bands(result)
    assert result.summary["files_skipped"] == 6
    assert "README.md (not Parquet)" in result.summary["warnings"][0]


def test_a_column_in_another_letter_case(tmp_path):
    assert_usual_bands(run(write_lake(ROWS, tmp_path / "in"), tmp_path, x="X", by="G"))


def damaged(change):
    def lake(folder):
        file = write_lake(ROWS, folder) / "part-1.parquet"
        file.write_bytes(change(file.read_bytes()))
        return folder

    return lake


def beside(name):
    def lake(folder):
        write(ROWS, write_lake(ROWS, folder / "data").parent / name)
        return folder

    return lake


def times(rows, zone):
    return changed(rows, x=rows["x"].cast(pa.timestamp("us", zone)))


REFUSED = {
    "cut short": (damaged(lambda content: content[:500]), "part-1.parquet is damaged"),
    "no bytes": (damaged(lambda content: b""), "part-1.parquet is damaged"),
    "bad page": (
        damaged(lambda content: content[:4] + bytes(200) + content[204:]),
        "part-1.parquet is damaged",
    ),
    "no such path": (lambda folder: folder, "does not exist"),
    "nothing there": (lambda folder: write(ROWS, folder / "_SUCCESS").parent, "no Parquet file"),
    "no rows": (lambda folder: write_lake([ROWS[:0]], folder), "No row"),
    "renamed": (
        lambda folder: write_lake(ROWS.rename_columns(["g", "x", "yy"]), folder),
        "Did you mean 'yy'",
    ),
    "y lacking": (with_middle(lambda rows: rows.drop_columns("y")), "'y' is missing from .*part-1"),
    "key lacking": (
        lambda folder: write(ROWS.drop_columns("g"), by_folder(folder) / "s.parquet").parent,
        "s.parquet",
    ),
    "x as text": (
        with_middle(lambda rows: changed(rows, x=pa.string())),
        "text in .*part-1.*choose one of: y",
    ),
    "key as number": (with_middle(lambda rows: changed(rows, g=rows["x"])), "integer in .*part-1"),
    "nested key": (with_middle(lambda rows: changed(rows, g=pa.repeat([1], 100))), "Flatten"),
    "y as duration": (
        with_middle(lambda rows: changed(rows, y=rows["x"].cast(pa.duration("ms")))),
        "duration in",
    ),
    "zones mixed": (
        lambda f: write_lake([times(ROWS, z) for z in ("UTC", None, "UTC")], f),
        "timestamp in .*part-1",
    ),
    "x would round": (
        lambda f: write_lake([changed(ROWS, x=x) for x in (pa.float64(), pc.add(ROWS["x"], 2**60))], f),
        "part-1",
    ),
    "two cases": (
        lambda folder: write_lake(pa.table([*ROWS, ROWS["y"]], ["g", "x", "Y", "Y"]), folder),
        "Name one exactly",
    ),
    "iceberg": (beside("metadata/v1.metadata.json"), "Iceberg"),
    "inside iceberg": (lambda folder: beside("metadata/v1.metadata.json")(folder) / "data", "Iceberg"),
    "hudi": (beside(".hoodie/hoodie.properties"), "Hudi"),
}


@pytest.mark.parametrize("lake", REFUSED)
def test_refused_lakes(tmp_path, lake):
    make, words = REFUSED[lake]
    with pytest.raises(qb.InputError, match=words):
        run(make(tmp_path / "in"), tmp_path)


@pytest.mark.parametrize(
    ("folders", "keys", "types"),
    [
        (["-2", "10", "9", "__HIVE_DEFAULT_PARTITION__"], [-2, 9, 10, None], {}),
        (["007", "7"], ["007", "7"], {}),
        (["7", "8"], ["7", "8"], {"g": "string"}),
        (["", "a%2Fb%3D%25", "c+d %C3%A9"], ["", "a/b=%", "c+d é"], {}),
        (["2026-12-24"], ["2026-12-24"], {}),
        (["2026-12-24"], [date(2026, 12, 24)], {"g": "date"}),
    ],
)
def test_keys_in_folder_names(tmp_path, folders, keys, types):
    result = run(by_folder(tmp_path / "in", sample(120, folders)), tmp_path, types=types)
    assert pa.array(result.groups.g[::2]).to_pylist() == keys


TYPED = [
    pa.array([2**53, 2**53 + 1, None]),
    pa.array([2**64 - 1, 2**64 - 2, 3], pa.uint64()),
    pa.array([1, 2, None], pa.int8()),
    pa.array([10**18 + 1, 10**18 + 2, None], pa.timestamp("ns", "Asia/Kolkata")),
    pa.array([date(1, 1, 1), date(2026, 1, 1), None]),
    pa.array(
        [Decimal("12345678901234567890.000000000000000001"), Decimal("12345678901234567890"), None],
        pa.decimal128(38, 18),
    ),
    pa.array([1, 2, None], pa.duration("ms")),
    pa.array([0.1, 0.2, None], pa.float32()),
]
KEYS_ONLY = [
    pa.array([True, False, None]),
    pa.array(["b", "a", None]).dictionary_encode(),
    pa.array([b"\xff", b"", None]),
    pa.array([bytes(16), b"1" * 16, None], pa.uuid()),
    pa.array(["", "é", None], pa.large_string()),
]


@pytest.mark.slow
@pytest.mark.parametrize("keys", TYPED + KEYS_ONLY, ids=lambda keys: str(keys.type))
def test_keys_keep_their_type_and_value(tmp_path, keys):
    result = run(write_lake(sample(300, keys), tmp_path / "in"), tmp_path)
    stored = pq.read_table(tmp_path / "out" / "groups")
    assert stored["g"].type == keys.type
    assert dict.fromkeys(keys.to_pylist(), 100) == dict(
        zip(stored["g"].to_pylist(), stored["n_rows"].to_pylist(), strict=True)
    )
    assert result.groups.g.nunique(dropna=False) == 3
    assert [result.band(0.5, g=key).n_rows for key in keys.to_pylist()] == [100] * 3


@pytest.mark.parametrize("x", TYPED, ids=lambda x: str(x.type))
def test_x_keeps_its_type_and_value(tmp_path, x):
    rows = changed(ROWS, x=sample(300, x)["g"])
    qb.run(job(write_lake(rows, tmp_path / "in"), tmp_path / "out", output={"at": "all"}))
    stored = pq.read_table(tmp_path / "out" / "bands")
    assert stored["x"].type == stored["x_next"].type == x.type
    assert stored["x"].unique().sort() == x.drop_null().sort()


@pytest.mark.skipif(int(pa.__version__.split(".")[0]) < 21, reason="this pyarrow cannot write string views")
def test_forms_that_readers_cannot_compute_on_become_the_usual_ones(tmp_path):
    rows = changed(ROWS, g=pa.string_view(), x=ROWS["x"].cast(pa.decimal128(22, 0)).cast(pa.decimal32(5, 1)))
    assert_usual_bands(run(write(rows, tmp_path / "in.parquet"), tmp_path))
    assert pq.read_table(tmp_path / "out" / "bands").schema.types[:3:2] == [pa.string(), pa.decimal128(5, 1)]


def test_times_in_other_units_and_zones_are_one_axis(tmp_path):
    first, middle, last = (
        changed(rows, x=rows["x"].cast(pa.timestamp("s", "UTC"))) for rows in pieces(ROWS, 3)
    )
    source = write_lake(
        [changed(first, x=pa.timestamp("ms", "+09:00")), changed(middle, x=pa.timestamp("us", "UTC"))],
        tmp_path / "in",
    )
    write(last, source / "spark.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    bands = run(source, tmp_path).bands
    assert (bands.x.astype("int64") // 10**9).tolist() == qb.bands(
        ROWS, "x", "y", "g", gammas=[0.5, 0.9]
    ).x.tolist()


def test_int96_times_that_would_wrap_are_refused(tmp_path):
    rows = changed(ROWS, x=pa.repeat(datetime(9999, 12, 31), 300))
    with pytest.raises(qb.InputError, match="INT96"):
        run(write(rows, tmp_path / "in.parquet", use_deprecated_int96_timestamps=True), tmp_path)


def test_float_keys_and_durations(tmp_path):
    rows = sample(400, [0.0, -0.0, float("nan"), None])
    rows = changed(rows, y=pa.repeat(pa.scalar(1500, pa.duration("ms")), 400))
    result = run(write_lake(rows, tmp_path / "in"), tmp_path)
    assert result.groups.n_rows.tolist() == [200] * 4
    assert set(result.bands.estimate) == {1.5}


def test_keys_named_like_columns_are_renamed(tmp_path):
    rows = (
        ROWS.append_column("Verdict", ROWS["g"])
        .append_column("day", ROWS["g"])
        .append_column("key_day", ROWS["g"])
    )
    settings = job(
        write_lake(rows, tmp_path / "in"),
        tmp_path / "out",
        input={"by": ["Verdict", "day", "key_day"]},
        output={"partition": {"day": "1"}},
    )
    assert list(qb.run(settings).bands)[:4] == ["key_Verdict", "key_key_day", "key_day", "gamma"]
