import json
import sys

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

import qband_dist as qb
from tests.support.jobs import job, sample

ROWS = sample(300, ["a b", "c/%d", None])


def test_only_the_latest_version_is_read_and_recorded(tmp_path):
    write_deltalake(tmp_path / "in", sample(seed=1), partition_by=["g"])
    write_deltalake(tmp_path / "in", ROWS, mode="overwrite")
    result = qb.run(job(tmp_path / "in", tmp_path / "out"))
    pd.testing.assert_frame_equal(result.bands, qb.bands(ROWS, "x", "y", "g", gammas=[0.5, 0.9]))
    record = json.loads((tmp_path / "out/_qband/runs/all/00000001.json").read_text())
    assert record["input"]["delta_versions"] == {str(tmp_path / "in"): 1}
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


def test_deletion_vectors_are_refused_only_when_used(tmp_path):
    write_deltalake(tmp_path / "in", ROWS, configuration={"delta.enableDeletionVectors": "true"})
    assert qb.run(job(tmp_path / "in", tmp_path / "out")).summary["rows"] == 300
    log = tmp_path / "in/_delta_log/00000000000000000000.json"
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    vector = {
        "storageType": "u",
        "pathOrInlineDv": "a" * 20,
        "offset": 1,
        "sizeInBytes": 36,
        "cardinality": 2,
    }
    next(action for action in actions if "add" in action)["add"]["deletionVector"] = vector
    log.write_text("\n".join(map(json.dumps, actions)))
    with pytest.raises(qb.InputError, match="deletionVectors"):
        qb.run(job(tmp_path / "in", tmp_path / "out"))


def test_column_mapping_is_refused(tmp_path):
    write_deltalake(tmp_path / "in", ROWS, configuration={"delta.columnMapping.mode": "name"})
    with pytest.raises(qb.InputError, match="columnMapping"):
        qb.run(job(tmp_path / "in", tmp_path / "out"))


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
    for file in (tmp_path / "in").rglob("*.*"):
        s3.files.pipe_file(f"{s3.url}/{file.relative_to(tmp_path)}", file.read_bytes())
    result = qb.run(job(f"{s3.url}/in", tmp_path / "out", input={"storage_options": s3.options}))
    assert result.groups.n_rows.tolist() == [100] * 6
