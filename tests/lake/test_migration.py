"""A migration loses nothing, wherever it is stopped."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pandas as pd
import polars as pl
import pytest

import qband_dist as qb
from qband_dist.results.migration.files import migrate_if_needed
from qband_dist.results.output import Output
from qband_dist.storage.store import Store
from tests.support.jobs import write
from tests.support.nights import BAD, DAILY, GOOD, run_night, state, told
from tests.support.readers import TABLES, assert_all_readers_agree
from tests.support.requests import changes, contents, requests
from tests.support.stored import LAKE, UNSENT, rows, settings

# For each output: its job, its next night, and what the webhook then hears if "a" and "b" breach and "c" passes.
NEXT = {
    "format_1_unsent": (UNSENT, 2, [["new b breach", "new b up"]]),
    "format_1_continued": (UNSENT, 3, [["new b breach", "new b up"]]),
    "format_2_unsent": (DAILY, 2, [["new b breach", "resolved c breach"]]),
}


def tables(out, **options):
    result = qb.read(out, **options)
    return {name: getattr(result, name) for name in TABLES}


def assert_same(found, expected):
    for name in TABLES:
        pd.testing.assert_frame_equal(found[name], expected[name])


def migrate(out, options=None):
    migrate_if_needed(Output(Store(str(out), options or {})))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_the_command_stores_what_readers_saw_before(tmp_path, name, command):
    out = shutil.copytree(LAKE / name, tmp_path / "out")
    done = command("upgrade", out)
    assert (done.exit_code, done.stdout.startswith("Upgraded 1 result")) == (0, True)
    assert_same(tables(out), tables(LAKE / name))
    assert_all_readers_agree(out, key="name")
    assert pl.read_parquet(out / "checks").select("limit", "alert_open").rows() == [(10, True)] * 4
    assert "Upgraded" not in command("upgrade", out).stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", NEXT)
def test_killed_at_any_step(tmp_path, hook, name):
    sections, night, messages = NEXT[name]
    before, whole = tables(LAKE / name), shutil.copytree(LAKE / name, tmp_path / "whole")
    migrate(whole)
    for step in count():
        out = shutil.copytree(LAKE / name, tmp_path / str(step) / "out")
        with requests(most_changes=step) as made:
            migrate(out)
        if len(changes(made)) <= step:
            break
        assert_same(tables(out), before)
        if step % 10:
            migrate(out)
            assert contents(out) == contents(whole)
        else:  # a run finishes it too
            groups = {"a": BAD, "b": BAD, "c": GOOD}
            result = run_night(out.parent, night, groups, alert={"webhook": hook.url}, **sections)
            assert (told(hook), state(result), state(result, key="b")) == (messages, *["breach ongoing"] * 2)
    assert step > 20
    marker = json.loads((whole / "_qband/output.json").read_text())
    assert (marker["format_version"], marker["upgrading"]) == (3, False)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEXT)
def test_beside_a_run_and_other_migrations(tmp_path, hook, name):
    sections, night, messages = NEXT[name]
    out = shutil.copytree(LAKE / name, tmp_path / "out")
    with ThreadPoolExecutor(3) as pool:
        others = [pool.submit(migrate, out) for _ in range(3)]
        run_night(tmp_path, night, {"a": BAD, "b": BAD, "c": GOOD}, alert={"webhook": hook.url}, **sections)
        assert [other.exception() for other in others] == [None] * 3
    assert told(hook) == messages
    assert len(pl.read_parquet(out / "checks")) == len(qb.read(out).checks)


def test_a_retry_after_a_migration_still_compares_with_the_kept_result(tmp_path):
    shutil.copytree(LAKE / "format_1_unsent", tmp_path / "out")
    retried = run_night(tmp_path, 1, {"a": BAD, "b": BAD}, **UNSENT)
    assert [state(retried, key=key) for key in "ab"] == ["breach ongoing", "breach new"]
    assert state(retried, "changes", "b") == "up new"


@pytest.mark.parametrize(
    "harm", ["runs/day=2026-01-01/00000001.json", "tables/check_states/day=2026-01-01/*"]
)
def test_a_damaged_night_stops_no_migration(tmp_path, harm):
    out = shutil.copytree(LAKE / "format_2_unsent", tmp_path / "out")
    (file,) = (out / "_qband").glob(harm)
    file.write_text("torn")
    assert state(run_night(tmp_path, 2, {"a": BAD}, **DAILY)) == "breach ongoing"
    assert pl.read_parquet(out / "checks")["day"].n_unique() == 3  # which takes the same columns in all files


def test_states_that_were_removed_are_not_made_up(tmp_path):
    out = shutil.copytree(LAKE / "format_2_unsent", tmp_path / "out")
    shutil.rmtree(out / "_qband/tables/check_states/day=2026-01-02")
    migrate(out)
    assert set(qb.read(out).checks.day) == {"2026-01-01"}
    assert pl.read_parquet(out / "checks")["day"].n_unique() == 2


def test_a_baseline_in_another_output_is_read_and_not_migrated(tmp_path):
    baseline = {
        "path": str(shutil.copytree(LAKE / "format_1", tmp_path / "old")),
        "partition": {"day": "2026-01-01"},
    }
    job = settings(write(rows(15), tmp_path / "in.parquet"), tmp_path / "out") | {"baseline": baseline}
    assert qb.run(job, date="2026-01-02").summary["changes"] == {"down": 4}
    assert contents(tmp_path / "old") == contents(LAKE / "format_1")


def test_on_s3(s3):
    s3.files.put(f"{LAKE / 'format_2_unsent'}/", s3.url, recursive=True)
    migrate(s3.url, s3.options)
    assert json.loads(s3.files.cat(f"{s3.url}/_qband/output.json"))["format_version"] == 3
    assert_same(tables(s3.url, storage_options=s3.options), tables(LAKE / "format_2_unsent"))


def test_a_folder_that_is_no_output_is_left_alone(tmp_path, command):
    done = command("upgrade", tmp_path)
    assert (done.exit_code, "is no output of qband" in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())
