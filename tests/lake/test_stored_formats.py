"""What a release stored must open in every later one, and go on as it was."""

import shutil

import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support import servers
from tests.support.jobs import write
from tests.support.nights import BAD, GOOD, run_night, state, told
from tests.support.readers import TABLES, assert_all_readers_agree
from tests.support.stored import KEYS, LAKE, UNSENT, rows, settings


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_it_opens(name):
    result = qb.read(LAKE / name)
    assert (len(result.groups), set(result.checks.alert_state), set(result.changes.change)) == (
        4,
        {"new"},
        {"no-baseline"},
    )
    for keys in pa.table(KEYS).to_pylist():
        assert result.band(0.5, keys).at(30) == (20, 20)


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_goes_on_in_the_same_format(tmp_path, version):
    out = shutil.copytree(LAKE / f"format_{version}", tmp_path / "out")
    columns = [list(getattr(qb.read(out), table)) for table in TABLES]
    summary = qb.run(settings(write(rows(15), tmp_path / "in.parquet"), out), date="2026-01-02").summary
    assert (summary["changes"], summary["alert_states"]) == ({"down": 4}, {"ongoing": 4, "new": 4})
    assert summary["format_version"] == version
    assert [list(getattr(qb.read(out), table)) for table in TABLES] == columns
    assert_all_readers_agree(out, key="name")


def test_a_message_that_format_1_left_waiting_is_sent_and_nothing_is_told_twice(tmp_path):
    out = shutil.copytree(LAKE / "format_1_unsent", tmp_path / "out")
    with servers.webhook() as hook:
        result = run_night(tmp_path, 2, {"a": GOOD, "b": BAD}, alert={"webhook": hook.url}, **UNSENT)
        waiting = hook.messages.pop(0)
        assert (waiting["date"], {entry["group"]["g"] for entry in waiting["entries"]}) == (
            "2026-01-02",
            {"b"},
        )
        assert told(hook) == [["new a down", "resolved a breach"]]
    assert (state(result, key="a"), state(result, key="b")) == ("pass resolved", "breach ongoing")
    assert [folder.name for folder in (out / "bands").iterdir()] == ["city=Z%C3%BCrich"]


def test_a_new_output_spells_its_folders_as_spark_reads_them(tmp_path):
    result = run_night(tmp_path, 0, {"a": BAD}, **UNSENT)
    assert [folder.name for folder in (tmp_path / "out/bands").iterdir()] == ["city=Zürich"]
    assert set(result.checks.city) == {"Zürich"}
    assert_all_readers_agree(tmp_path / "out", key="city")
