"""Input that is sound, and that tools are known to misread."""

import os
import subprocess
import sys
from datetime import date, datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from deltalake import write_deltalake

import qband_dist as qb
from tests.sources.inputs import numbered, rows_of, save, ys

SIMPLE = {"gammas": 0.5, "kappa": "simple"}


def test_a_date_as_seconds_is_midnight_in_utc_on_any_clock():
    code = """if True:
        from datetime import date
        from qband_dist.job.templates import with_date
        from qband_dist.period import Schedule
        print(with_date("{date:%s}", Schedule().period(date(1970, 1, 3))))
    """
    assert (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"TZ": "JST-9"}) == b"172800\n"
    )


@pytest.mark.parametrize(("day", "after", "hours"), [("03-08", "03-09", 23), ("11-01", "11-02", 25)])
def test_a_day_on_which_the_clocks_change_at_midnight(tmp_path, day, after, hours):
    times = pd.date_range("2026-03-01", "2026-11-05", freq="h", tz="UTC").tz_convert("America/Havana")
    file = save(tmp_path / "a", {"row_group_size": 500}, at=times)
    assert len(ys(file, filters=[["at", ">=", f"2026-{day}"], ["at", "<", f"2026-{after}"]])) == hours


def test_delta_partitions_that_have_to_be_escaped(tmp_path):
    sites = ["x y", "x%20y", "100%", "up/down", "k=v", "ß+?", "[*]", None]
    write_deltalake(tmp_path, numbered(site=sites), partition_by=["site"])
    assert rows_of(tmp_path, by=["site"])["k0"].to_pylist() == sites


def test_a_dask_frame_with_missing_values_in_its_keys():
    keys = {"plan": pd.Categorical(["a", None, "b"] * 40), "paid": pd.array([True, None] * 60, "boolean")}
    frame = pd.DataFrame(keys | {"y": np.arange(120.0)})
    expected = qb.bands(frame, y="y", by=list(keys), **SIMPLE)
    found = qb.bands(dd.from_pandas(frame, npartitions=8), y="y", by=list(keys), **SIMPLE).compute(
        scheduler="sync"
    )
    assert len(expected) == 6 and sorted(found.estimate) == sorted(expected.estimate)


def test_dates_among_times_are_refused():
    with pytest.raises(qb.InputError, match="mixes dates"):
        qb.band([date(2026, 3, 1), datetime(2026, 3, 1, 12)], [1, 2], 0.5)


def test_columns_that_are_numbered_are_refused():
    with pytest.raises(qb.QbandError, match="no name of a column"):
        qb.bands(pd.DataFrame(np.ones((9, 2))), 0, 1, **SIMPLE)


def test_a_glob_in_a_folder_that_is_named_like_a_scheme(tmp_path, monkeypatch):
    save(tmp_path / "http_logs" / "0.parquet", x=[1, 2])
    monkeypatch.chdir(tmp_path)
    assert ys("http_logs/*.parquet") == [0, 1]
