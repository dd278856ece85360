import json
import struct
import sys
import zlib
from datetime import datetime
from urllib.parse import quote
from uuid import UUID

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, WriterProperties, write_deltalake
from pyroaring import BitMap64

import qband_dist as qb
from qband_dist.storage.rust_options import for_object_store
from qband_dist.storage.store import Store
from tests.sources.inputs import numbered, rows_of, save, staged, surveyed, ys
from tests.support.jobs import job, sample

ROWS = sample(300, ["a b", "c/%d", None])


def test_only_the_latest_version_is_read_and_recorded(tmp_path):
    write_deltalake(tmp_path / "in", sample(seed=1), partition_by=["g"])
    write_deltalake(tmp_path / "in", ROWS, mode="overwrite")
    result = qb.run(job(tmp_path / "in", tmp_path / "out"))
    pd.testing.assert_frame_equal(result.bands, qb.bands(ROWS, "x", "y", "g", gammas=[0.5, 0.9]))
    record = json.loads((tmp_path / "out/_qband/runs/all/00000001.json").read_text())
    assert record["input"]["table_versions"] == {str(tmp_path / "in"): {"kind": "delta", "version": 1}}
    assert (
        qb.run(job(tmp_path / "in", tmp_path / "out", input={"filters": [["g", "==", "a b"]]})).summary[
            "files"
        ]
        == 1
    )


def test_a_column_that_came_later_is_null_before(tmp_path):
    write_deltalake(tmp_path / "in", ROWS)
    write_deltalake(
        tmp_path / "in", ROWS.append_column("new", pa.repeat(1, 300)), mode="append", schema_mode="merge"
    )
    assert qb.run(job(tmp_path / "in", tmp_path / "out", input={"by": "new"})).groups.new.tolist() == [
        1,
        1,
        pd.NA,
        pd.NA,
    ]


def commit(table, *actions):
    """One more version, of actions that deltalake does not write."""
    log = table / "_delta_log"
    (log / f"{len(list(log.glob('*.json'))):020}.json").write_text("\n".join(map(json.dumps, actions)))


def action(table, name, version=0):
    lines = (table / "_delta_log" / f"{version:020}.json").read_text().splitlines()
    return next(each[name] for each in map(json.loads, lines) if name in each)


def features(*names):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": versions | {"readerFeatures": names, "writerFeatures": names}}


def z85(content):
    digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    words = struct.iter_unpack(">I", content + bytes(-len(content) % 4))
    return "".join(digits[word // 85**power % 85] for (word,) in words for power in range(4, -1, -1))


def delete_rows(table, positions, storage):
    """As the protocol lays a deletion vector out. Returns its file."""
    content, name = struct.pack("<I", 1681511377) + BitMap64(positions).serialize(), UUID(int=len(positions))
    file = table / "ab" / f"deletion_vector_{name}.bin"
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(
        b"\1pad" + struct.pack(">I", len(content)) + content + struct.pack(">I", zlib.crc32(content))
    )
    place = {"u": "ab" + z85(name.bytes), "p": file.as_uri(), "i": z85(content)}[storage]
    vector = {
        "storageType": storage,
        "pathOrInlineDv": place,
        "sizeInBytes": len(content),
        "cardinality": len(positions),
    }
    added = action(table, "add")
    removed = {"path": added["path"], "dataChange": True, "deletionTimestamp": 0}
    added["deletionVector"] = vector | ({} if storage == "i" else {"offset": 4})
    commit(table, features("deletionVectors"), {"remove": removed}, {"add": added})
    return file


@pytest.mark.parametrize("storage", ["u", "p", "i"])
def test_deletion_vectors(tmp_path, storage):
    table, deleted = tmp_path / "a table", [0, 9, 10, 44, 45, 46, 99]
    write_deltalake(table, numbered(k=range(100)), writer_properties=WriterProperties(max_row_group_size=10))
    before = surveyed(table).files
    delete_rows(table, deleted, storage)
    kept = [k for k in range(100) if k not in deleted]
    assert ys(table) == kept == sorted(pa.table(DeltaTable(table).scan())["y"].to_pylist())
    some = surveyed(table, filters=[[["k", "<", 10]], [["k", ">=", 40]]])
    assert some.rows == 70
    for task_rows in (7, 1000):
        assert staged(some, task_rows)["y"].to_pylist() == [k for k in kept if not 10 <= k < 40]
    assert surveyed(table).files != before  # or the run would count as done


def test_a_damaged_deletion_vector_is_refused(tmp_path):
    write_deltalake(tmp_path, numbered(k=range(100)))
    file = delete_rows(tmp_path, [5], "u")
    file.write_bytes(file.read_bytes()[:-6] + b"\6" + file.read_bytes()[-5:])
    with pytest.raises(qb.InputError, match=r"deletion vector of .* is damaged"):
        ys(tmp_path)


@pytest.mark.parametrize("mode", ["name", "id"])
def test_columns_that_were_swapped_dropped_and_added_again(tmp_path, mode):
    rows = numbered(
        a=[1, 2], b=[3, 4], gone=[5, 6], part=["p", "q"], s=[{"old": 7, "other": 0}, {"old": 8, "other": 0}]
    )
    write_deltalake(tmp_path, rows, partition_by=["part"], configuration={"delta.columnMapping.mode": mode})
    metadata = action(tmp_path, "metaData")
    schema = json.loads(metadata["schemaString"])
    a, b, gone, _, struct_, _ = schema["fields"]
    a["name"], b["name"], struct_["type"]["fields"][0]["name"] = "b", "a", "new"
    gone["metadata"] = {"delta.columnMapping.id": 99, "delta.columnMapping.physicalName": "col-99"}
    metadata["configuration"]["delta.columnMapping.maxColumnId"] = "99"
    commit(tmp_path, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    found = rows_of(
        tmp_path, by=["a", "gone", "part", "s.new", "d"], columns={"d": "s['new']"}, filters=[["b", "==", 2]]
    )
    assert found.select(range(5)).to_pylist() == [{"k0": 4, "k1": None, "k2": "q", "k3": 8, "k4": 8}]


@pytest.mark.parametrize("spelling", ["file://{}", "file:{}", "{}"])
def test_a_shallow_clone_has_absolute_paths(tmp_path, spelling):
    write_deltalake(tmp_path / "the source", numbered(k=[1, 2]))
    added = action(tmp_path / "the source", "add")
    added["path"] = spelling.format(quote(f"{tmp_path}/the source/{added['path']}"))
    (tmp_path / "clone/_delta_log").mkdir(parents=True)
    commit(
        tmp_path / "clone",
        *({n: action(tmp_path / "the source", n)} for n in ("protocol", "metaData")),
        {"add": added},
    )
    assert ys(tmp_path / "clone") == [0, 1]


def test_binary_partitions(tmp_path):
    keys = [b"\xff\x00a", b"ab", None]
    write_deltalake(tmp_path, numbered(k=keys), partition_by=["k"])
    assert rows_of(tmp_path, by="k")["k0"].to_pylist() == keys
    assert ys(tmp_path, filters=[["k", "==", "ab"]]) == [1]


def test_preview_features_are_no_reason_to_refuse(tmp_path):
    write_deltalake(tmp_path, numbered(k=pa.array([1, 2], pa.int16())))
    metadata = action(tmp_path, "metaData")
    schema = json.loads(metadata["schemaString"])
    schema["fields"][0]["type"] = "long"
    schema["fields"].append({"name": "body", "type": "variant", "nullable": True, "metadata": {}})
    previews = features("typeWidening-preview", "variantType-preview", "variantShredding-preview")
    commit(tmp_path, previews, {"metaData": metadata | {"schemaString": json.dumps(schema)}})
    assert rows_of(tmp_path, by="k")["k0"] == pa.chunked_array([[1, 2]], pa.int64())
    with pytest.raises(qb.InputError, match="'body' is a variant"):
        surveyed(tmp_path, by="body")
    commit(tmp_path, features("variantType-preview", "rowsBackwards"))
    with pytest.raises(qb.InputError, match="rowsBackwards"):
        surveyed(tmp_path)


def test_the_logs_statistics_spare_files(tmp_path):
    for hour in (1, 2):
        times = pa.array([datetime(2026, 1, 1, hour, 0, 0, 999)], pa.timestamp("us", "UTC"))
        write_deltalake(tmp_path, numbered(at=times), mode="append")
    assert len(surveyed(tmp_path, filters=[["at", ">=", "2026-01-01T02:00:00.000999"]]).files) == 1


def test_sparks_legacy_times_reach_the_year_9999(tmp_path):
    rows = numbered(at=pa.array([datetime(9999, 12, 31)], pa.timestamp("us", "UTC")))
    write_deltalake(tmp_path, rows)
    added = action(tmp_path, "add")
    pq.write_table(rows, tmp_path / added["path"], use_deprecated_int96_timestamps=True, store_schema=False)
    assert rows_of(tmp_path, x="at")["x"] == rows["at"]


def test_other_paths_are_checked_beside_a_table(tmp_path):
    write_deltalake(tmp_path / "a", numbered(x=[0.5]))
    write_deltalake(tmp_path / "b", numbered(x=[1]))
    for order in ("ab", "ba"):
        assert sorted(rows_of([tmp_path / name for name in order], x="x")["x"].to_pylist()) == [0.5, 1]
    with pytest.raises(qb.InputError, match=r"'x' is missing from .*plain.parquet"):
        surveyed([tmp_path / "a", save(tmp_path / "plain.parquet", k=[1])], x="x")


def test_a_tables_files_are_not_read_by_name(tmp_path):
    write_deltalake(tmp_path, sample(), partition_by=["g"])
    with pytest.raises(qb.InputError, match="is a Delta table"):
        surveyed(list(tmp_path.glob("*/*.parquet")))


@pytest.mark.parametrize("path", ["", "table/g=a", "table/*/*.parquet"])
def test_a_table_is_never_read_as_plain_files(tmp_path, path):
    write_deltalake(tmp_path / "in" / "table", sample(), partition_by=["g"])
    with pytest.raises(qb.InputError, match="is a Delta table"):
        qb.run(job(tmp_path / "in" / path, tmp_path / "out"))


def test_without_the_extra_it_is_named(tmp_path, monkeypatch):
    write_deltalake(tmp_path / "in", ROWS)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(qb.JobError, match=r"\[delta\]"):
        qb.run(job(tmp_path / "in", tmp_path / "out"))


def test_a_table_on_s3(tmp_path, s3):
    write_deltalake(tmp_path / "in", ROWS, partition_by=["g"])
    delete_rows(tmp_path / "in", [3, 4], "u")
    for file in (tmp_path / "in").rglob("*.*"):
        s3.files.pipe_file(f"{s3.url}/{file.relative_to(tmp_path)}", file.read_bytes())
    result = qb.run(job(f"{s3.url}/in", tmp_path / "out", input={"storage_options": s3.options}))
    assert sorted(result.groups.n_rows) == [98] * 2 + [100] * 4


def test_a_deltalake_that_hides_deletion_vectors_is_refused(tmp_path, monkeypatch):
    write_deltalake(tmp_path, numbered(k=[1]), configuration={"delta.enableDeletionVectors": "true"})
    monkeypatch.setattr("deltalake.__version__", "1.2.1")
    with pytest.raises(qb.JobError, match=r"deltalake>=1\.7"):
        surveyed(tmp_path)


def test_a_partitions_value_is_the_logs_also_where_the_file_has_that_column(tmp_path):
    write_deltalake(tmp_path, numbered(site=["new", None]), partition_by=["site"])
    for file in tmp_path.glob("site=*/*.parquet"):
        pq.write_table(pq.ParquetFile(file).read().append_column("site", [["old"]]), file)
    assert rows_of(tmp_path, by="site")["k0"].to_pylist() == ["new", None]


def test_absent_files_and_an_empty_table_are_no_reason_for_a_retry(tmp_path):
    write_deltalake(tmp_path, numbered(k=[1]))
    next(tmp_path.glob("*.parquet")).unlink()
    with pytest.raises(qb.InputError, match="is not there, though the Delta table"):
        surveyed(tmp_path)
    DeltaTable(tmp_path).delete()
    with pytest.raises(qb.InputError, match="it is empty at its current version"):
        surveyed(tmp_path)


@pytest.mark.parametrize("way", ["profile", "username"])
def test_the_log_is_read_as_the_same_identity_as_the_files(tmp_path, s3, monkeypatch, way):
    write_deltalake(tmp_path / "in", numbered(k=[1, 2]))
    s3.files.put(str(tmp_path / "in"), s3.url, recursive=True)
    key, secret = s3.options["key"], s3.options["secret"]
    (tmp_path / "credentials").write_text(
        f"[lake]\naws_access_key_id={key}\naws_secret_access_key={secret}\n"
    )
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"):
        monkeypatch.setenv(f"AWS_{name}", "another")
    identity = {"profile": "lake"} if way == "profile" else {"username": key, "password": secret}
    assert ys(s3.url, storage_options={"endpoint_url": s3.options["endpoint_url"], **identity}) == [0, 1]


@pytest.mark.parametrize(
    ("url", "options"),
    [
        ("az://a/b", {"credential": "dummy"}),
        ("gs://a/b", {"token": "dummy"}),
        ("gs://a/b", {"requester_pays": True}),
    ],
)
def test_credentials_that_the_log_cannot_be_read_with_are_refused(url, options):
    with pytest.raises(qb.JobError, match=f"cannot be read with storage_options.{next(iter(options))}"):
        for_object_store(Store(url, options))
