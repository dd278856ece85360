import json
import os
import shutil

import fsspec
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import job, sample, write, write_lake
from tests.support.readers import assert_all_readers_agree

DAILY = {"partition": {"day": "{date}"}}


@pytest.fixture
def source(tmp_path):
    return write_lake(sample(), tmp_path / "in")


@pytest.mark.slow
@pytest.mark.parametrize("output", [{}, DAILY], ids=["whole", "partitioned"])
def test_every_reader_takes_every_table(tmp_path, output):
    monitoring = {"check": {"name": "c", "gamma": 0.5, "max": 30}, "baseline": {}}
    for day, (keys, width) in enumerate(
        [([2**53, 2**53 + 1, None], pa.int64()), ([None], pa.null()), ([1], pa.int8())]
    ):
        source = write_lake(sample(keys=pa.array(keys, width)), tmp_path / f"in{day}")
        qb.run(job(source, tmp_path / "out", output=output, **monitoring), date=f"2026-01-0{day + 1}")
        if not output:
            break
    assert_all_readers_agree(tmp_path / "out", key="g")


def test_a_rerun_leaves_nothing_stale(tmp_path, source):
    qb.run(
        job(
            source, tmp_path / "out", check={"name": "c", "gamma": 0.5, "max": 1}, cluster={"batch_rows": 100}
        )
    )
    old = qb.read(tmp_path / "out")
    qb.run(job(source, tmp_path / "out", input={"filters": [["g", "==", "a"]]}))
    assert pd.read_parquet(tmp_path / "out" / "groups").g.tolist() == old.groups.g.tolist() == ["a", "a"]
    assert sorted(os.listdir(tmp_path / "out")) == ["_qband", "bands", "groups"]
    assert not (tmp_path / "out" / "_qband" / "staging").exists()


def test_only_a_change_is_computed_again(tmp_path, source):
    def status(**sections):
        return qb.run(job(source, tmp_path / "out", **sections)).summary["status"]

    assert [status(), status(cluster={"batch_rows": 5})] == ["published", "unchanged"]
    write(sample(seed=1), source / "part-0.parquet")
    assert [status(), status(), status(band={"seed": 1})] == ["published", "unchanged", "published"]
    shutil.rmtree(tmp_path / "out" / "bands")
    assert status(band={"seed": 1}) == "published"


def test_a_run_replaces_its_partition_only(tmp_path, source):
    for day, gammas in (("01", [0.5]), ("02", [0.5]), ("01", [0.9]), ("03", [0.7])):
        qb.run(
            job(source, tmp_path / "out", input={"by": []}, band={"gammas": gammas}, output=DAILY),
            date=f"2026-01-{day}",
        )
    for table in ("bands", "groups"):  # as a retention rule would
        shutil.rmtree(tmp_path / "out" / table / "day=2026-01-03")
    result = qb.read(tmp_path / "out")
    assert result.groups[["day", "gamma"]].values.tolist() == [["2026-01-01", 0.9], ["2026-01-02", 0.5]]
    assert (result.band().gamma, result.band(day="2026-01-01").gamma) == (0.5, 0.9)


def test_a_partition_value_stays_text(tmp_path, source):
    result = qb.run(job(source, tmp_path / "out", output={"partition": {"team": "../a b/%,@*"}}))
    assert (
        set(result.groups.team) == set(pd.read_parquet(tmp_path / "out" / "groups").team) == {"../a b/%,@*"}
    )


def test_a_guess_never_changes_the_schema(tmp_path):
    def run(day, folder, out):
        source = write(sample().drop_columns("g"), tmp_path / folder / f"g={folder}" / "0.parquet").parents[1]
        return qb.run(job(source, tmp_path / out, output=DAILY), date=day).groups.g[0]

    assert [run("2026-01-01", "007", "text"), run("2026-01-02", "7", "text")] == ["007", "7"]
    assert run("2026-01-01", "7", "numbers") == 7
    for folder in ("north", "007"):
        with pytest.raises(qb.InputError, match=r"input\.types"):
            run("2026-01-02", folder, "numbers")


@pytest.mark.parametrize(
    "sections", [{"output": {}}, {"output": {"partition": {"week": "1"}}}, {"input": {"by": []}}], ids=str
)
def test_partitions_share_one_schema(tmp_path, source, sections):
    qb.run(job(source, tmp_path / "out", output=DAILY), date="2026-01-01")
    with pytest.raises(qb.JobError, match=r"new output\.path"):
        qb.run(job(source, tmp_path / "out", **{"output": DAILY} | sections), date="2026-01-02")


@pytest.mark.parametrize("ours_before", [False, True])
def test_other_peoples_files_are_safe(tmp_path, source, ours_before):
    if ours_before:
        qb.run(job(source, tmp_path / "out"))
    theirs = write(sample(), tmp_path / "out" / "bands" / "part-0.parquet")
    with pytest.raises(qb.JobError, match="not written by qband"):
        qb.run(job(source, tmp_path / "out"), force=True)
    assert theirs.exists()


@pytest.mark.parametrize(
    ("path", "out"),
    [("in", "in/out"), ("in", "in"), ("in", "link/out"), ("in/**/*.parquet", "in/out"), ("in", "")],
)
def test_an_output_in_the_input_is_refused(tmp_path, source, path, out):
    os.symlink(source, tmp_path / "link")
    with pytest.raises(qb.JobError, match="within one another"):
        qb.run(job(tmp_path / path, tmp_path / out))


def test_an_output_that_a_glob_cannot_reach_is_fine(tmp_path, source):
    for _ in range(2):
        assert qb.run(job(source / "*.parquet", source / "out")).summary["rows"] == 900


def test_no_matching_row_replaces_nothing(tmp_path, source):
    before = qb.run(job(source, tmp_path / "out")).bands
    with pytest.raises(qb.InputError, match="nothing was replaced"):
        qb.run(job(source, tmp_path / "out", input={"filters": [["y", "==", 3.5]]}))
    pd.testing.assert_frame_equal(qb.read(tmp_path / "out").bands, before)


def test_a_folder_that_a_neighbour_removes_loses_no_file(tmp_path, source, monkeypatch):
    link, removed = os.link, []

    def link_after_a_neighbour(origin, target):
        if "/out/bands/" in target and not removed:
            removed.append(os.rmdir(os.path.dirname(target)))
        link(origin, target)

    monkeypatch.setattr(os, "link", link_after_a_neighbour)
    assert len(qb.run(job(source, tmp_path / "out")).bands) == len(
        pd.read_parquet(tmp_path / "out" / "bands")
    )
    assert removed


def test_a_later_format_is_refused_by_name(tmp_path, source):
    qb.run(job(source, tmp_path / "out"))
    file = tmp_path / "out/_qband/runs/all/00000001.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 4}))
    with pytest.raises(qb.InputError, match="format version 4"):
        qb.read(tmp_path / "out")


def test_any_fsspec_url(tmp_path, source):
    url = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").put(str(source), f"{url}/in", recursive=True)
    for gammas in ([0.1], [0.5, 0.9]):
        found = qb.run(job(f"{url}/in", f"{url}/out", band={"gammas": gammas})).bands
    pd.testing.assert_frame_equal(found, qb.run(job(source, tmp_path / "out")).bands)
