"""Folders whose own log says which files count, and files that are not plain Parquet."""

import gzip
import json

import pyarrow.parquet as pq
import pyarrow.parquet.encryption as encryption
import pytest

import qband_dist as qb
from tests.sources.inputs import numbered, rows_of, save, surveyed, ys
from tests.support.jobs import job


def files_read(path, root):
    return {url.removeprefix(f"{root}/") for url, _, _ in surveyed(path).files}


def stream_batch(sink, name, *files):
    (sink / "_spark_metadata").mkdir(exist_ok=True)
    lines = [json.dumps({"path": f"hdfs://where/it/was/{file}", "action": "add"}) for file in files]
    (sink / "_spark_metadata" / name).write_text("\n".join(["v1", *lines]))


def test_sparks_streaming_log(tmp_path):
    sink = tmp_path / "lake" / "sink"
    for name in ("k=a b/early", "k=a b/late", "k=a b/failed", "k=c/late", "k=c/expired"):
        save(sink / name, x=[1])
    stream_batch(sink, "8", "k=c/expired")
    stream_batch(sink, "9.compact", "k=a%20b/early")
    stream_batch(sink, "10", "k=a%20b/late")
    for path in (sink, sink.parent, sink / "k=a b", f"{sink}/*/*"):
        assert files_read(path, sink) == {"k=a b/early", "k=a b/late"}
    assert (f"{sink}/k=a b/failed", "not in _spark_metadata") in surveyed(sink).skipped
    stream_batch(sink, "12")
    with pytest.raises(qb.InputError, match=r"_spark_metadata .*a batch is missing"):
        surveyed(sink)


def test_databricks_markers(tmp_path):
    folder = tmp_path / "day=1"
    old, new, retried, running, vacuumed = (
        f"part-{k}-tid-{tid}-f.parquet" for k, tid in enumerate((1, 2, 2, 3, 4))
    )
    for name in (old, new, retried, running, vacuumed, "other.parquet"):
        save(folder / name, x=[1])
    (folder / "_committed_1").write_text(json.dumps({"added": [old], "removed": []}))
    (folder / "_committed_2").write_text(json.dumps({"added": [new], "removed": [old]}))
    (folder / "_started_3").touch()
    assert files_read(tmp_path, folder) == files_read(folder, folder) == {new, vacuumed, "other.parquet"}
    assert files_read([folder / old, folder / new], folder) == {new}
    (folder / "_committed_3").write_text('{"added": [')
    with pytest.raises(qb.InputError, match="_committed_3 says which files count"):
        surveyed(tmp_path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("day=1/base_0000005/000000_0", "transactional Hive"),
        ("delta_0000006_0000006_0000/000000_0", "transactional Hive"),
        ("base_0000005_v0000123/000000_0", "transactional Hive"),
        ("base_3/a.parq", "transactional Hive"),
        ("day=1/delta_1_1/a.parq", "transactional Hive"),
        ("delete_delta_12_12/a.parq", "transactional Hive"),
        ("delta_0000001_0000005_v0000123/000000_0", "transactional Hive"),
        ("delta_10000001_10000010/000000_0", "transactional Hive"),
        ("americas/.hoodie_partition_metadata.parquet", "Hudi"),
        ("2026-01-01/f1-0_0-1-1_20260101010000000.parquet", "Hudi"),
        ("snapshot/snapshot-1", "Paimon"),
    ],
)
def test_other_tables_are_refused(tmp_path, name, words):
    save(tmp_path / name, x=[1])
    with pytest.raises(qb.InputError, match=words):
        surveyed(tmp_path)


@pytest.mark.parametrize(
    ("name", "words"),
    [("base_0000005/000000_0", "transactional Hive"), ("americas/f1-0_0-1-1_20260101010000.parquet", "Hudi")],
)
def test_a_path_into_such_a_table_is_refused(tmp_path, name, words):
    file = save(tmp_path / name, x=[1])
    for path in (file, file.parent, f"{file.parent}/*"):
        with pytest.raises(qb.InputError, match=words):
            surveyed(path)


def test_a_link_that_leads_nowhere_is_no_reason_for_a_retry(tmp_path):
    save(tmp_path / "a.parquet", x=[1])
    (tmp_path / "b.parquet").symlink_to(tmp_path / "gone")
    with pytest.raises(qb.InputError, match=r"b\.parquet is a link that leads nowhere"):
        surveyed(tmp_path)


def test_ordinary_folders_of_such_names_are_read(tmp_path):
    names = "base_20260101", "delta_20260101_20260102", "snapshot", "metadata"
    for name in names:
        save(tmp_path / name / "a.parquet", x=[1])
    assert len(ys(tmp_path)) == len(names)


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.csv", b"x,y\n1,2\n"), ("no-ending", gzip.compress(b'{"y": 2}\n', mtime=0)), ("a.orc", b"ORC")],
)
def test_a_file_in_another_format_is_refused_or_named(tmp_path, name, content):
    file = tmp_path / "in" / name
    file.parent.mkdir()
    file.write_bytes(content)
    with pytest.raises(qb.InputError, match=f"{name} is damaged, is encrypted or is not Parquet"):
        surveyed(file)
    with pytest.raises(qb.InputError, match=f"{name}.* Parquet"):
        surveyed(file.parent)

    save(file.parent / "b.parquet", g=["a"], x=[1])
    settings = job(file.parent, tmp_path / "out")
    if name == "no-ending":
        with pytest.raises(qb.InputError, match=name):
            qb.run(settings)
    else:
        assert f"{name} (not Parquet)" in qb.run(settings).summary["warnings"][0]


class KeysInTheClear(encryption.KmsClient):
    def wrap_key(self, key, _):
        return key.hex()


@pytest.mark.parametrize("plain_footer", [False, True])
def test_an_encrypted_column_is_refused(tmp_path, plain_footer):
    settings = encryption.EncryptionConfiguration(
        "footer", column_keys={"key": ["name"]}, plaintext_footer=plain_footer
    )
    factory = encryption.CryptoFactory(lambda _: KeysInTheClear())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    pq.write_table(numbered(name=["a", "b"]), tmp_path / "a", encryption_properties=properties)
    for given in ({"by": "name"}, {"filters": [["name", "==", "a"]]}):
        with pytest.raises(qb.InputError, match="plain Parquet"):
            rows_of(tmp_path, **given)
    if plain_footer:
        assert ys(tmp_path) == [0, 1]
