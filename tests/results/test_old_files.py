"""Nothing that happens to an output's old files gives a wrong result, or stops tonight's run."""

import os
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from tests.support.jobs import sample, write
from tests.support.nights import BAD, DAILY, GOOD, run_night, state, told
from tests.support.requests import contents, requests

WATCHING = DAILY | {"baseline": {}}


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 20] ^= 1
    file.write_bytes(content)


HARMS = {
    "removed": os.remove,
    "emptied": lambda file: file.write_bytes(b""),
    "other JSON": lambda file: file.write_text('{"format_version": 3, "open": 1, "upgrading": "perhaps"}'),
    "other Parquet": lambda file: write(sample(), file),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("harm", "partition"), [*((harm, {"day": "{date}"}) for harm in HARMS), ("emptied", {})], ids=str
)
def test_any_one_file(tmp_path, hook, harm, partition):
    sections = {"output": {"partition": partition}, "baseline": {}, "alert": {"webhook": hook.url}}
    for number in range(2):
        run_night(tmp_path, number, {"a": BAD, "b": BAD}, cluster={}, **sections)
    out, saved = tmp_path / "out", shutil.copytree(tmp_path / "out", tmp_path / "saved")
    for name in contents(saved):
        shutil.rmtree(out)
        shutil.copytree(saved, out)
        HARMS[harm](out / name)
        hook.messages.clear()
        result = run_night(tmp_path, 2, {"a": BAD, "b": GOOD, "c": BAD}, cluster={}, **sections)
        assert result.checks.verdict.tolist() == ["breach", "pass", "breach", "pass"], name
        heard = [entry for message in told(hook) for entry in message]
        assert {"new c breach", "resolved b breach"} <= set(heard), name
        assert "resolved a breach" not in heard, name
        assert state(result) == "breach ongoing" or result.summary["warnings"], name
        assert len(qb.read(out).history()), name
        tonight = pd.read_parquet(out / "checks" / ("day=2026-01-03" if partition else ""))
        assert len(tonight) == 4, name


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["", "runs", "dates", "tables", "alerts", "kappa"])
def test_any_folder_of_ours(tmp_path, folder):
    for number in range(2):
        run_night(tmp_path, number, {"a": BAD}, **WATCHING)
    shutil.rmtree(tmp_path / "out/_qband" / folder, ignore_errors=True)
    result = run_night(tmp_path, 1, {"a": BAD}, **WATCHING)
    assert state(result) == ("breach new" if folder in ("", "runs", "tables") else "breach ongoing")
    assert len(pd.read_parquet(tmp_path / "out/checks/day=2026-01-02")) == 2


def test_the_last_run_is_found_without_its_entry_in_the_index(tmp_path):
    for number, rows in enumerate([GOOD, BAD]):
        run_night(tmp_path, number, {"a": rows}, **DAILY)
    (tmp_path / "out/_qband/dates/2026/01/02@day=2026-01-02@1").unlink()
    assert qb.read(tmp_path / "out").summary["date"] == "2026-01-02"
    assert state(run_night(tmp_path, 2, {"a": BAD}, **DAILY)) == "breach ongoing"


@pytest.mark.parametrize("harm", ["removed", "emptied"])
def test_a_rerun_replaces_the_rows_of_a_lost_record(tmp_path, hook, harm):
    run_night(tmp_path, 0, {"a": GOOD}, alert={"webhook": hook.url}, **DAILY)
    HARMS[harm](tmp_path / "out/_qband/runs/day=2026-01-01/00000001.json")
    run_night(tmp_path, 0, {"a": BAD}, alert={"webhook": hook.url}, **DAILY)
    assert state(qb.read(tmp_path / "out")) == "breach new"
    assert sorted(pd.read_parquet(tmp_path / "out/checks").verdict) == ["breach", "pass"]
    assert told(hook) == [["new a breach"]]


def test_expiry_by_age_takes_old_nights_and_leaves_the_job_alone(tmp_path, hook):
    sections = WATCHING | {"alert": {"webhook": hook.url}}
    run_night(tmp_path, 0, {"a": BAD}, **sections)
    for file in (tmp_path / "out").rglob("*"):
        os.utime(file, (0, 0))
    run_night(tmp_path, 1, {"a": BAD}, **sections)
    for file in (tmp_path / "out").rglob("*"):
        if file.is_file() and not file.stat().st_mtime:
            file.unlink()
    assert (tmp_path / "out/_qband/output.json").exists()
    result = run_night(tmp_path, 2, {"a": BAD}, **sections)
    assert (state(result), result.summary["warnings"], told(hook)) == (
        "breach ongoing",
        [],
        [["new a breach"]],
    )


def flip_a_bit_of_the_keys(file):
    """Every reader of the table needs those."""
    keys, content = pq.read_metadata(file).row_group(0).column(0), bytearray(file.read_bytes())
    content[(keys.dictionary_page_offset or keys.data_page_offset) + keys.total_compressed_size - 1] ^= 1
    file.write_bytes(content)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("_qband/runs/day=2026-01-02/*", HARMS["emptied"]),
        ("_qband/runs/day=2026-01-02/*", HARMS["removed"]),
        ("_qband/tables/check_states/day=2026-01-02/*", flip_a_bit_of_the_keys),
    ],
    ids=["damaged record", "removed record", "table"],
)
def test_a_damaged_night_costs_only_itself(tmp_path, pattern, harm):
    for number in range(2):
        run_night(tmp_path, number, {"a": BAD}, cluster={}, **DAILY)
    harm(next((tmp_path / "out").glob(pattern)))
    result = run_night(tmp_path, 2, {"a": BAD}, **DAILY)
    assert state(result) == "breach ongoing"
    assert (
        "2026-01-02 are damaged or gone, so alert states go on from 2026-01-01"
        in result.summary["warnings"][0]
    )
    history = qb.read(tmp_path / "out").history()
    assert set(history.day) == {"2026-01-01", "2026-01-03"}
    assert "damaged: 2026-01-02" in history.attrs["notes"][0]


@pytest.mark.slow
def test_a_short_history_reaches_past_a_few_lost_nights(tmp_path):
    for number in range(4):
        result = run_night(tmp_path, number, {"a": BAD}, **DAILY)
    for day in ("02", "03"):
        shutil.rmtree(tmp_path / f"out/bands/day=2026-01-{day}")
    assert set(result.history(last=2).day) == {"2026-01-01", "2026-01-04"}


def test_readers_name_a_damaged_record_and_show_no_older_day_in_its_place(tmp_path, caplog, command):
    for number in range(3):
        run_night(tmp_path, number, {"a": BAD}, **DAILY)
    (tmp_path / "out/_qband/runs/day=2026-01-01/00000001.json").write_text("")
    assert set(qb.read(tmp_path / "out").checks.day) == {"2026-01-02", "2026-01-03"}
    assert "day=2026-01-01 is left out" in caplog.text
    (tmp_path / "out/_qband/runs/day=2026-01-03/00000001.json").write_text("")
    done = command("show", tmp_path / "out")
    assert (done.exit_code, "day=2026-01-03/00000001.json is damaged" in done.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "output", [{}, {"partition": {"day": "{date}"}}, {"partition": {"day": "{date}"}, "keep": "7d"}], ids=str
)
def test_an_old_output_takes_no_more_requests_than_a_young_one(tmp_path, hook, output):
    sections = {"output": output, "baseline": {}, "alert": {"webhook": hook.url}, "cluster": {}}
    counts = {}
    for number in [*range(10), *range(40, 350, 60), *range(355, 364)]:
        with requests() as running:
            run_night(tmp_path, number, {"a": BAD}, **sections)
        with requests() as reading:
            assert qb.read(tmp_path / "out").summary["rows"] == 600
        counts[number] = len(running), len(reading)
    assert counts[363] == counts[9]
