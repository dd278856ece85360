"""`qband limits` writes a table that a check reads back, and that a spreadsheet leaves alone."""

import csv
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qband_dist as qb
from qband_dist.monitor.spreadsheets import marked, read_sheet, unmarked, write_sheet
from tests.support.jobs import job, job_file, sample, write

CHECK = {"name": "slo", "gamma": 0.9, "limits": "limits.csv"}


@pytest.fixture
def limits(tmp_path, command, monkeypatch):
    """Runs the command for a job on these rows, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(rows, *flags, to="limits.csv", status=0, **sections):
        settings = job(write(rows, tmp_path / "in/a.parquet"), tmp_path / "out", **sections)
        done = command("limits", job_file(settings, tmp_path / "job.toml"), "--to", to, *flags)
        assert done.exit_code == status, done.output
        return done.output

    return run


def test_a_limit_is_the_highest_bound_plus_the_headroom(limits, tmp_path):
    rows = sample(3000)
    rows = rows.set_column(1, "x", pc.divide(rows["x"], 20))
    highest = qb.bands(rows, "x", "y", "g", gammas=[0.5, 0.9]).groupby(["gamma", "g"]).upper.max()
    limits(rows)
    assert pd.read_csv("limits.csv")["max"].tolist() == pytest.approx((1.2 * highest[0.9]).tolist())
    limits(rows, "--gamma", "p50", "--headroom", "5")
    assert pd.read_csv("limits.csv")["max"].tolist() == (highest[0.5] + 5).tolist()
    assert pd.read_csv("limits.csv.old")["max"].tolist() == pytest.approx((1.2 * highest[0.9]).tolist())

    limits(rows, "--headroom", "0%", check=CHECK | {"scope": "overall"})
    assert (
        pd.read_csv("limits.csv")["max"].tolist() == qb.bands(rows, None, "y", "g", gamma=0.9).upper.tolist()
    )
    assert not [file for file in (tmp_path / "out").rglob("*") if file.is_file()]


def test_the_table_spares_like_rows_and_catches_a_lasting_regression(limits, hook):
    limits(sample(3000), check=CHECK, baseline={}, alert={"webhook": hook.url})
    assert not hook.messages
    for shift, verdict in ((0, "pass"), (40, "breach")):
        checks = qb.analyze(sample(3000, seed=1, shift=shift), "x", "y", "g", check=CHECK).checks
        assert set(checks.verdict) == {verdict}


def test_the_limits_are_of_the_level_and_the_range_of_the_check_that_names_them(limits):
    rows = sample(3000)
    limits(rows, "--headroom", "0", check=CHECK | {"gamma": 0.5, "scope": "overall", "x_range": [50, 59]})
    in_range = qb.bands(rows.filter(pc.field("x") >= 50), None, "y", "g", gamma=0.5)
    assert pd.read_csv("limits.csv")["max"].tolist() == in_range.upper.tolist()


def test_a_few_rows_at_a_far_slower_x_prove_no_breach_of_their_own_limit(limits):
    rows = pa.table({"g": ["a"] * 1010, "x": [1] * 1000 + [9] * 10, "y": [1.0] * 1000 + [50.0] * 10})
    limits(rows)
    assert pd.read_csv("limits.csv")["max"].tolist() == [60]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize(
    "keys",
    [
        [
            "=1+1",
            "'=1+1",
            "+a",
            "-1",
            "@b",
            "\tc",
            "d ",
            "",
            None,
            "007",
            "1e5",
            "'s",
            "a;=2",
            'x,"y"\nz',
            "Zürich",
            "max",
        ],
        [-5, 0, 2**62 + 1, None],
        [-0.5, 1e-9, np.inf],
        [True, False],
        [date(2026, 3, 1)],
        [datetime(2026, 3, 1, 14)],
    ],
    ids=lambda keys: type(keys[0]).__name__,
)
def test_every_key_finds_its_own_limit_again(limits, keys, ending):
    place = np.arange(40 * len(keys)) % len(keys)
    rows = pa.table({"g": pa.array(keys).take(place), "x": place * 0, "y": place + 1.0})
    limits(rows, "--headroom", "0.5", to=f"limits.{ending}")
    result = qb.analyze(rows, y="y", by="g", check=CHECK | {"limits": f"limits.{ending}"})
    assert (result.checks.limit - 0.5).tolist() == result.bands.estimate.tolist()
    if ending == "csv" and isinstance(keys[0], str):
        with open("limits.csv", encoding="utf-8-sig", newline="") as file:
            assert not [row for row in csv.reader(file) if row[0].startswith(tuple("=+-@\t0"))]


@given(st.text("'=+-@ \t\n,;\"a01e.", max_size=5))
def test_any_text_comes_back_from_a_sheet(text):
    sheet = read_sheet(write_sheet([["key", "max"], [marked(text), "1"]]), "", lambda row: "max" in row)
    assert unmarked(sheet.rows[0][0]) == text


def test_a_segment_without_a_bound_is_named_and_left_out(limits):
    printed = limits(pa.concat_tables([sample(600, ["a"]), sample(3, ["tiny"])]))
    assert "Left out: 1 segment without an upper bound, such as g=tiny" in printed
    assert pd.read_csv("limits.csv").g.tolist() == ["a"]


@pytest.mark.parametrize(
    ("rows", "given", "words"),
    [
        (sample(9), {}, "No segment has enough rows"),
        (sample(), {"input": {"by": []}}, "Give its check max = "),
        (sample(), {"to": "limits.xlsx"}, "End the name in .csv or .parquet"),
        (sample(), {"to": "in/a.parquet"}, "part of the job's input"),
        (sample(), {"to": "out/limits.csv"}, "lies in the job's output"),
        (sample(), {"check": CHECK | {"min": 1}}, "checks have a min"),
        (sample(300, ["a\rb"]), {}, "End --to in .parquet"),
    ],
)
def test_refusals(limits, tmp_path, rows, given, words):
    assert words in limits(rows, status=2, **given)
    assert not list(tmp_path.glob("limits*"))
