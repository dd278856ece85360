"""What a release stored must open in every later one, and go on as it was."""

import shutil
from datetime import date

import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support import servers
from tests.support.jobs import write
from tests.support.nights import BAD, DAILY, GOOD, run_night, state, told
from tests.support.readers import TABLES, assert_all_readers_agree
from tests.support.requests import changes, contents, requests
from tests.support.stored import KEYS, LAKE, UNSENT, rows, settings

pytestmark = pytest.mark.slow

FORMATS = ["format_1", "format_2", "format_3"]


@pytest.mark.parametrize("name", FORMATS)
def test_it_opens_with_todays_columns_and_nothing_is_written(name):
    with requests() as made:
        result, newest = qb.read(LAKE / name), qb.read(LAKE / "format_3")
        assert [list(getattr(result, table)) for table in TABLES] == [
            list(getattr(newest, t)) for t in TABLES
        ]
        checks = result.checks[
            ["alert_state", "alert_open", "limit", "qband_since"]
        ]  # a key is named `since`
        assert checks.values.tolist() == [["new", True, 10, date(2026, 1, 1)]] * 4
        assert result.changes[["change", "alert_open"]].values.tolist() == [["no-baseline", False]] * 4
        assert (result.summary["format_version"], len(result.history())) == (3, 4)
        for keys in pa.table(KEYS).to_pylist():
            assert result.band(0.5, keys).at(30) == (20, 20)
    assert made
    assert not changes(made)


@pytest.mark.parametrize("name", ["format_1_unsent", "format_2_unsent"])
def test_the_commands_show_it_as_they_do_after_an_upgrade(tmp_path, command, name):
    out = shutil.copytree(LAKE / name, tmp_path / "out")

    def shown():
        done = [
            command("show", out),
            command("history", out),
            command("report", out, "--to", tmp_path / "r.html"),
        ]
        assert [each.exit_code for each in done] == [0, 0, 0]
        return [each.stdout for each in done[:2]]

    before = shown()
    assert contents(out) == contents(LAKE / name)
    assert command("upgrade", out).stdout.startswith("Upgraded")
    assert shown() == before


@pytest.mark.parametrize("name", FORMATS)
def test_a_run_goes_on_from_it_in_todays_format(tmp_path, name):
    out = shutil.copytree(LAKE / name, tmp_path / "out")
    result = qb.run(settings(write(rows(15), tmp_path / "in.parquet"), out), date="2026-01-02")
    assert (result.summary["changes"], result.summary["alert_states"]) == (
        {"down": 4},
        {"ongoing": 4, "new": 4},
    )
    assert set(result.checks.qband_since) == {date(2026, 1, 1)}
    assert_all_readers_agree(out, key="name")


@pytest.mark.parametrize(("name", "night"), [("format_1_unsent", 2), ("format_1_continued", 3)])
def test_a_message_that_format_1_left_waiting_is_sent_and_nothing_is_told_twice(tmp_path, name, night):
    out = shutil.copytree(LAKE / name, tmp_path / "out")
    with servers.webhook() as hook:
        result = run_night(tmp_path, night, {"a": GOOD, "b": BAD}, alert={"webhook": hook.url}, **UNSENT)
        waiting = hook.messages[0]
        assert waiting["id"] == "2026-01-02-f185b02e83095dae17ce"
        assert "g=b: p50 broke its limit" in waiting["text"]
        assert told(hook) == [["new b breach", "new b up"], ["new a down", "resolved a breach"]]
    assert (state(result, key="a"), state(result, key="b")) == ("pass resolved", "breach ongoing")
    assert [folder.name for folder in (out / "bands").iterdir()] == ["city=Z%C3%BCrich"]


@pytest.mark.parametrize("name", ["format_2_unsent", "format_2_dated_unsent", "format_3_unsent"])
def test_open_alerts_and_a_waiting_message_survive(tmp_path, name):
    out = shutil.copytree(LAKE / name, tmp_path / "out")
    sections = {"output": {"path": f"{out}/{{date}}"}} if "dated" in name else DAILY
    with servers.webhook() as hook:
        third = run_night(
            tmp_path, 2, {"a": BAD, "b": BAD, "c": GOOD}, alert={"webhook": hook.url}, **sections
        )
        # Only format 3 notes the webhook's URL, and so tells this other one all that is open.
        again = [["new a breach"]] if name == "format_3_unsent" else []
        assert told(hook) == [["new b breach", "resolved c breach"], *again]
        run_night(tmp_path, 3, {"a": GOOD, "b": BAD, "c": GOOD}, alert={"webhook": hook.url}, **sections)
        assert told(hook) == [["resolved a breach"]]
    assert third.checks.query("alert_open").since.tolist() == [date(2026, 1, 1), date(2026, 1, 2)]


def test_a_check_whose_name_the_first_release_scrubbed_keeps_its_settings(tmp_path, command):
    out = shutil.copytree(LAKE / "format_1", tmp_path / "out")
    (record,) = out.glob("_qband/runs/*/*")
    record.write_text(record.read_text().replace('"name": "slo"', '"name": "s***"'))
    assert qb.read(out).checks.limit.tolist() == [10] * 4
    assert "the limit of 10" in command("show", out).stdout


def test_a_new_output_spells_its_folders_as_spark_reads_them(tmp_path):
    result = run_night(tmp_path, 0, {"a": BAD}, **UNSENT)
    assert [folder.name for folder in (tmp_path / "out/bands").iterdir()] == ["city=Zürich"]
    assert set(result.checks.city) == {"Zürich"}
    assert_all_readers_agree(tmp_path / "out", key="city")
