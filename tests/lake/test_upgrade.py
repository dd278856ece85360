"""`qband upgrade` loses nothing, wherever it is stopped."""

import json
import shutil
from datetime import date
from itertools import count

import pandas as pd
import pytest

import qband_dist as qb
from qband_dist.results.output import Output
from qband_dist.results.upgrade import upgrade
from qband_dist.storage.store import Store
from tests.support.jobs import qband, write
from tests.support.nights import BAD, run_night, state
from tests.support.readers import TABLES, assert_all_readers_agree
from tests.support.stored import LAKE, UNSENT, rows, settings


def tables(out):
    result = qb.read(out)
    return {name: getattr(result, name) for name in TABLES}


def assert_holds(out, before):
    """The output has all these rows and columns, and perhaps further columns."""
    for name, table in tables(out).items():
        pd.testing.assert_frame_equal(table[list(before[name])], before[name])


def contents(out):
    return {file.relative_to(out): file.read_bytes() for file in out.rglob("*") if file.is_file()}


def night(out, level, day):
    return qb.run(settings(write(rows(level), out.parent / "in.parquet"), out), date=day)


@pytest.fixture(scope="module")
def two_nights(tmp_path_factory):
    """In format 1: one night of the first release, and one of this."""
    out = shutil.copytree(LAKE / "format_1", tmp_path_factory.mktemp("stored") / "out")
    night(out, 15, "2026-01-02")
    return out


@pytest.fixture
def out(two_nights, tmp_path):
    return shutil.copytree(two_nights, tmp_path / "out")


def test_the_command_adds_the_new_columns_and_the_nights_go_on(out):
    before = tables(out)
    done = qband("upgrade", out)
    assert (done.returncode, done.stdout.startswith("Upgraded 2 results")) == (0, True)
    assert_holds(out, before)
    assert_all_readers_agree(out, key="name")
    checks = qb.read(out).checks
    assert checks.excess.fillna(-1).tolist() == [-1] * 4 + [5] * 4  # the first release kept none
    assert "Upgraded" not in qband("upgrade", out).stdout

    third = night(out, 15, "2026-01-03")
    assert (third.summary["format_version"], set(third.checks.alert_state)) == (2, {"ongoing"})
    assert set(third.checks.qband_since) == {date(2026, 1, 1)}  # a key is named `since`
    assert_all_readers_agree(out, key="name")


class Killed(BaseException):
    """Nothing catches it, and after it no request reaches the storage."""


def upgrade_until(out, last_request, monkeypatch):
    """Whether the upgrade finished within so many changes to the storage."""
    requests = count(1)

    def mortal(request):
        def counted(*arguments):
            if next(requests) > last_request:
                raise Killed
            return request(*arguments)

        return counted

    with monkeypatch.context() as patch:
        for verb in ("write", "create", "copy", "replace", "delete"):
            patch.setattr(Store, verb, mortal(getattr(Store, verb)))
        try:
            upgrade(Output(Store(str(out))))
        except Killed:
            return False
    return True


def test_killed_at_any_step(two_nights, tmp_path, monkeypatch):
    before, whole = tables(two_nights), shutil.copytree(two_nights, tmp_path / "whole")
    upgrade(Output(Store(str(whole))))
    after = contents(whole)
    for step in count():
        out = shutil.copytree(two_nights, tmp_path / str(step) / "out")
        if upgrade_until(out, step, monkeypatch):
            break
        assert_holds(out, before)
        if step % 20 == 1:  # a run finishes it too
            assert set(night(out, 15, "2026-01-03").checks.alert_state) == {"ongoing"}
            assert_all_readers_agree(out, key="name")
        else:
            upgrade(Output(Store(str(out))))
            assert contents(out) == after
        marker = json.loads((out / "_qband/output.json").read_text())
        assert (marker["format_version"], marker["upgrading"]) == (2, False)
        assert not list(out.glob("_qband/upgrade/*"))
    assert step > 30


def test_a_retry_after_an_upgrade_still_compares_with_the_kept_result(tmp_path):
    out = shutil.copytree(LAKE / "format_1_unsent", tmp_path / "out")
    upgrade(Output(Store(str(out))))
    retried = run_night(tmp_path, 1, {"a": BAD, "b": BAD}, **UNSENT)
    assert [state(retried, key=key) for key in "ab"] == ["breach ongoing", "breach new"]
    assert state(retried, "changes", "b") == "up new"


def test_on_s3(two_nights, s3):
    s3.files.put(f"{two_nights}/", s3.url, recursive=True)
    assert upgrade(Output(Store(s3.url, s3.options))).results == 2
    checks, before = qb.read(s3.url, storage_options=s3.options).checks, qb.read(two_nights).checks
    pd.testing.assert_frame_equal(checks[list(before)], before)
    assert "excess" in checks


def test_a_folder_that_is_no_output_is_left_alone(tmp_path):
    done = qband("upgrade", tmp_path)
    assert (done.returncode, "is no output of qband" in done.stderr, list(tmp_path.iterdir())) == (
        2,
        True,
        [],
    )
