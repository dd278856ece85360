import gzip
import json
import struct
import sys
import zlib
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestContent, ManifestWriterV2
from pyiceberg.typedef import Record
from pyiceberg.types import LongType
from pyroaring import BitMap64

import qband_dist as qb
from tests.sources.inputs import numbered, rows_of, save, sql_catalog, staged, surveyed, ys
from tests.support.jobs import job, sample


@pytest.fixture
def lake(tmp_path):
    """A catalog, and the settings that name its table logs.rows."""
    catalog, properties = sql_catalog(tmp_path)
    return catalog, {"catalog": properties, "table": "logs.rows"}


def create(catalog, rows, partition=None, **properties):
    table = catalog.create_table("logs.rows", rows.schema, properties=properties)
    if partition:
        with table.update_spec() as spec:
            spec.add_field(*partition)
    table.append(rows)
    return table


def add_deletes(
    table, content, file_format=FileFormat.PARQUET, kind=DataFileContent.POSITION_DELETES, **more
):
    """pyiceberg writes no delete files, so its writer of manifests is made to declare one."""
    location = f"{table.location()}/data/deletes-{len(table.snapshots())}"
    with table.io.new_output(location).create() as stream:
        stream.write(content)
    file = DataFile.from_args(
        content=kind,
        file_path=location,
        file_format=file_format,
        partition=more.pop("partition", Record()),
        record_count=1,
        file_size_in_bytes=len(content),
        **more,
    )
    file.spec_id, usual = table.spec().spec_id, ManifestWriterV2._meta.fget
    with (
        patch.object(ManifestWriterV2, "content", lambda _: ManifestContent.DELETES),
        patch.object(ManifestWriterV2, "_meta", property(lambda self: usual(self) | {"content": "deletes"})),
        table.transaction() as transaction,
        transaction.update_snapshot().fast_append() as append,
    ):
        append.append_data_file(file)


def data_files(table):
    return [task.file.file_path for task in table.scan().plan_files()]


def position_deletes(table, positions):
    """Of the table's first file, beside one of a file that it does not have."""
    paths = [data_files(table)[0]] * len(positions) + ["z"]
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"file_path": paths, "pos": [*positions, 1]}), sink)
    return sink.getvalue().to_pybytes()


def test_a_table_by_its_catalog_its_metadata_and_its_folder(lake):
    catalog, given = lake
    table = create(catalog, numbered(k=range(9)))
    first = table.metadata_location
    table.overwrite(numbered(k=range(3)))
    folder = Path(table.location().removeprefix("file://"))
    assert ys(**given) == ys(table.metadata_location) == ys(folder) == [0, 1, 2]
    assert len(ys(first)) == 9
    version = ("iceberg", table.current_snapshot().snapshot_id)
    assert surveyed(**given).table_versions == {"iceberg://logs.rows": version}
    assert "Only its catalog knows" in surveyed(folder).notes[0]

    newest = Path(table.metadata_location.removeprefix("file://"))
    newest.with_name(f"{newest.name[:6]}failed.metadata.json").write_bytes(newest.read_bytes())
    with pytest.raises(qb.InputError, match="Only its catalog knows which"):
        surveyed(folder)
    (folder / "metadata/version-hint.text").write_text(newest.name)
    assert (len(ys(folder)), surveyed(folder).notes) == (3, [])
    (folder / "metadata/version-hint.text").write_text(first.rpartition("/")[2])
    with pytest.raises(qb.InputError, match="Only its catalog knows which"):
        surveyed(folder)


def local(location):
    return Path(location.removeprefix("file://"))


def test_a_folder_that_a_catalog_has_taken_over_is_refused(lake):
    catalog, _ = lake
    folder = local(create(catalog, numbered(k=range(9))).location())
    for number, file in enumerate(sorted(folder.glob("metadata/*.metadata.json")), start=1):
        file.rename(file.with_name(f"v{number}.metadata.json"))
    assert len(ys(folder)) == 9
    catalog.drop_table("logs.rows")
    catalog.register_table("logs.rows", f"file://{folder}/metadata/v2.metadata.json").overwrite(
        numbered(k=[1])
    )
    with pytest.raises(qb.InputError, match="Only its catalog knows which"):
        surveyed(folder)


def test_format_version_1_and_its_upgrade(lake):
    catalog, given = lake
    table = create(catalog, numbered(k=[5, 6]), **{"format-version": "1"})
    assert ys(**given) == [0, 1]
    with table.transaction() as transaction:
        transaction.upgrade_table_version(2)
    table.append(numbered(k=[7]))
    assert ys(**given, filters=[["k", ">", 5]]) == [0, 1]


@pytest.mark.parametrize("ending", [".metadata.json.gz", ".gz.metadata.json"])
def test_zipped_metadata(lake, ending):
    plain = local(create(lake[0], numbered(k=[5, 6])).metadata_location)
    (zipped := plain.with_name(f"00009-z{ending}")).write_bytes(gzip.compress(plain.read_bytes()))
    assert ys(zipped) == ys(plain.parents[1]) == [0, 1]


@pytest.mark.parametrize(
    "pattern", ["metadata/snap-*", "metadata/*-m0.avro", "data/*.parquet", "data/deletes-*"]
)
def test_a_file_that_is_absent_from_the_start_is_no_reason_for_a_retry(lake, pattern):
    catalog, given = lake
    table = create(catalog, numbered(k=[5, 6]))
    add_deletes(table, position_deletes(table, [0]))
    for file in local(table.location()).glob(pattern):
        file.unlink()
    for way in (given, {"path": table.metadata_location}):
        with pytest.raises(qb.InputError, match=r"is not there, though the Iceberg table .* names it"):
            ys(**way)


def test_an_empty_table_is_called_so(lake, tmp_path):
    catalog, given = lake
    table = catalog.create_table("logs.rows", numbered(k=[1]).schema)
    with pytest.raises(qb.InputError, match="it is empty at its current version"):
        surveyed(**given)
    both = surveyed([table.metadata_location, save(tmp_path / "other/a.parquet", k=[1])])
    assert (both.rows, "which is empty" in both.notes[0]) == (1, True)


def with_fields(table, change):
    """The table's metadata file in format 3, which pyiceberg does not write, after `change(fields)`."""
    metadata = json.loads(local(table.metadata_location).read_text())
    change(metadata["schemas"][-1]["fields"])
    path = local(table.metadata_location).with_name("00009-edited.metadata.json")
    path.write_text(json.dumps(metadata | {"format-version": 3, "next-row-id": 0, "last-column-id": 99}))
    return path


def test_a_default_fills_only_the_structs_that_exist(lake):
    plan = {"id": 97, "name": "plan", "type": "string", "required": False, "initial-default": "free"}
    later = {
        "id": 98,
        "name": "later",
        "required": False,
        "type": {"type": "struct", "fields": [plan | {"id": 99}]},
    }

    def add(fields):
        fields[0]["type"]["fields"].append(plan)
        fields.append(later)

    path = with_fields(create(lake[0], numbered(client=[{"os": "a"}, None, {"os": None}])), add)
    found = rows_of(path, by=["client.plan", "later.plan"])
    assert (found["k0"].to_pylist(), found["k1"].null_count) == (["free", None, "free"], 3)
    with pytest.raises(qb.InputError, match=r"has a field with a default"):
        rows_of(path, by="plan", columns={"plan": "client['plan']"})


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ({"type": "variant"}, "variant"),
        ({"type": {"type": "struct", "fields": []}, "initial-default": {}}, "pyiceberg cannot read"),
        (
            {"type": "timestamp_ns", "initial-default": "2026-03-01T00:00:00.000000001"},
            "pyiceberg cannot read",
        ),
    ],
)
def test_a_column_that_pyiceberg_lacks_is_read_past_or_refused_for_good(lake, field, words):
    field = {"id": 99, "name": "extra", "required": False} | field
    path = with_fields(create(lake[0], numbered(k=[5])), lambda fields: fields.append(field))
    try:
        found = ys(path)
    except qb.InputError as refusal:
        found = str(refusal)
    assert found == [0] or words in found


def test_position_deletes(lake):
    catalog, given = lake
    table = create(catalog, numbered(k=range(50)), **{"write.parquet.row-group-limit": "10"})
    before = surveyed(**given).files
    add_deletes(table, position_deletes(table, [0, 19, 20]))
    add_deletes(table, position_deletes(table, [20, 49]))
    assert ys(**given) == sorted(table.scan().to_arrow()["y"].to_pylist())
    later = surveyed(**given, filters=[["k", ">=", 15]])
    assert (later.rows, staged(later, 7)["y"].to_pylist()) == (40, [15, 16, 17, 18, *range(21, 49)])
    assert surveyed(**given).files != before


def test_deletion_vectors(lake):
    catalog, given = lake
    table = create(catalog, numbered(k=range(5)))
    vector = struct.pack("<I", 1681511377) + BitMap64([1, 3]).serialize()
    frame = struct.pack(">I", len(vector)) + vector + struct.pack(">I", zlib.crc32(vector))
    blob = {"type": "deletion-vector-v1", "fields": [], "snapshot-id": -1, "sequence-number": -1, "offset": 4}
    blob |= {"length": len(frame), "properties": {"referenced-data-file": data_files(table)[0]}}
    footer = json.dumps({"blobs": [blob]}).encode()
    add_deletes(
        table,
        b"PFA1" + frame + b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1",
        FileFormat.PUFFIN,
    )
    assert ys(**given) == [0, 2, 4]


def test_equality_deletes_are_refused_by_name(lake):
    catalog, given = lake
    add_deletes(create(catalog, numbered(k=[1])), b"", kind=DataFileContent.EQUALITY_DELETES)
    with pytest.raises(qb.InputError, match="has equality deletes"):
        surveyed(**given)


def test_an_equality_delete_counts_in_its_partition_whatever_its_other_columns_hold(lake):
    catalog, given = lake
    table = create(catalog, numbered(k=["p", "q"], version=[1, 1]), partition=("k", "identity"))
    bounds = {2: struct.pack("<q", 2)}
    kind = DataFileContent.EQUALITY_DELETES
    add_deletes(table, b"", kind=kind, partition=Record("p"), lower_bounds=bounds, upper_bounds=bounds)
    with pytest.raises(qb.InputError, match="has equality deletes"):
        surveyed(**given, filters=[["version", "==", 1]])
    assert ys(**given, filters=[["k", "==", "q"]]) == [1]


def test_columns_go_by_their_ids(lake):
    catalog, given = lake
    tags = pa.array([{"t": "u"}, {"t": "v"}], pa.map_(pa.string(), pa.string()))
    rows = numbered(
        a=pa.array([1, 2], pa.int32()), b=[3, 4], gone=[5, 6], s=[{"old": 7}, {"old": 8}], tags=tags
    )
    table = create(catalog, rows)
    for old, new in (("a", "spare"), ("b", "a"), ("spare", "b"), ("s.old", "new")):
        table.update_schema().rename_column(old, new).commit()
    table.update_schema().delete_column("gone").update_column("b", LongType()).commit()
    table.update_schema().add_column("gone", LongType()).commit()
    by = ["a", "gone", "s.new", "tags.t", "d"]
    found = rows_of(**given, by=by, columns={"d": "s['new']"}, filters=[["b", "==", 2], ["s.new", ">", 7]])
    assert found.select(range(5)).to_pylist() == [{"k0": 4, "k1": None, "k2": 8, "k3": "v", "k4": 8}]


def test_files_that_were_added_without_ids(lake, tmp_path):
    catalog, given = lake
    rows = numbered(old=[7, 8])
    pq.write_table(rows, tmp_path / "added.parquet")
    table = catalog.create_table("logs.rows", rows.schema)
    table.add_files([str(tmp_path / "added.parquet")])
    table.update_schema().rename_column("old", "new").commit()
    assert rows_of(**given, by="new")["k0"].to_pylist() == [7, 8]


def test_an_identity_partition_that_the_files_lack(lake):
    catalog, given = lake
    table = create(catalog, numbered(k=["p", "q", None]), partition=("k", "identity"))
    for file in data_files(table):  # as in a table that was migrated from Hive
        path = file.removeprefix("file://")
        pq.write_table(pq.ParquetFile(path).read(["y"]), path)
    assert rows_of(**given, by="k")["k0"].to_pylist() == ["p", "q", None]


def test_partitions_and_bounds_spare_files(lake):
    catalog, given = lake
    days = [datetime(2026, 3, day, 12, tzinfo=UTC) for day in (1, 2, 3)]
    create(catalog, numbered(at=days), partition=("at", "day"))
    assert len(surveyed(**given, filters=[["at", ">=", "{date}"], ["at", "<", "{date+1d}"]]).files) == 1
    assert len(surveyed(**given, filters=[["y", ">", 0.5]]).files) == 2
    with pytest.raises(qb.InputError, match="No partition of iceberg://logs"):
        surveyed(**given, filters=[["at", ">", "2027-01-01"]])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"table": "logs.other"}, "has no Iceberg table 'logs.other'"),
        ({"catalog": "not-configured"}, "input.catalog cannot be opened"),
        ({"table": None}, "catalog needs a table"),
        ({"path": "lake"}, "Keep one of the two"),
    ],
)
def test_wrong_settings(lake, change, words):
    with pytest.raises(qb.QbandError, match=words) as refusal:
        surveyed(**lake[1] | change)
    assert refusal.value.exit_status == 2


def test_without_the_extra_it_is_named(lake, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyiceberg.exceptions", None)
    with pytest.raises(qb.JobError, match=r"\[iceberg\]"):
        surveyed(**lake[1])


def test_workers_read_a_table_on_s3(tmp_path, s3, client):
    access = {
        "endpoint": s3.options["endpoint_url"],
        "region": "us-east-1",
        "access-key-id": s3.options["key"],
    }
    access["secret-access-key"] = s3.options["secret"]
    dotted = {f"s3.{name}": value for name, value in access.items()}
    catalog, properties = sql_catalog(tmp_path, warehouse=s3.url, **dotted)
    rows = sample(300)
    table = create(catalog, rows)
    add_deletes(table, position_deletes(table, [0, 1]))
    bare = {name: value for name, value in properties.items() if name not in dotted}
    ways = [
        {"path": [], "table": "logs.rows", "catalog": bare | {"s3": access}},
        {"path": [], "table": "logs.rows", "catalog": bare, "storage_options": s3.options},
        {"path": table.location(), "storage_options": s3.options},
    ]
    for number, given in enumerate(ways):
        settings = job("", tmp_path / f"out-{number}", input=given)
        del settings["cluster"]
        bands = qb.run(settings, client=client).bands
        pd.testing.assert_frame_equal(bands, qb.bands(rows[2:], "x", "y", "g", gammas=[0.5, 0.9]))
