"""A large output is read some segments at a time, and must look as it would if it were read whole."""

import json

import numpy as np
import pyarrow as pa
import pytest
from playwright.sync_api import expect

from qband_dist.results.history import history
from qband_dist.results.parts import parts_of
from qband_dist.results.reader import Results
from qband_dist.tables.columns import Table
from qband_dist.view.model import findings_reader
from qband_dist.view.report import reading

SEGMENTS = 90


@pytest.fixture(scope="module")
def out(run_on):
    """Three nights with other numbers of buckets. Segments come, go, breach, drift, and tie in every rank."""
    out, number = None, np.arange(SEGMENTS)
    for night, batch_rows in enumerate((2500, 10**6, 4000)):
        rng = np.random.default_rng(night)
        g = np.repeat(number, np.where(number % 7 == night, 0, np.where(number % 3, 200, 2)))
        y = rng.normal(size=len(g)) + 50 * (g % 5 == 0) + 3 * night * (g % 4 == 0)
        out = run_on(
            pa.table({"g": [f"s{each}" for each in g], "x": rng.integers(0, 5, len(g)), "y": y}),
            out,
            f"2026-01-0{night + 1}",
            output={"partition": {"day": "{date}"}},
            check=[{"name": "p50", "gamma": 0.5, "max": 30}, {"name": "p90", "gamma": 0.9, "max": 5}],
            baseline={},
            cluster={"batch_rows": batch_rows},
        )
    return out


def in_small_parts(monkeypatch):
    monkeypatch.setattr(findings_reader, "FINDINGS_IN_A_PART", 100)
    monkeypatch.setattr(history, "FINDINGS_IN_MEMORY", 300)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_each_row_is_in_one_part(out, count):
    latest = Results.open(out).latest
    parts = parts_of(latest, count)
    keys = [key for part in parts for key in part.rows(latest, Table.CHECKS).keys[0].to_pylist()]
    assert len(parts) >= count and sorted(keys) == sorted(latest.table(Table.CHECKS)["g"].to_pylist())


@pytest.mark.parametrize(
    "arguments",
    [
        ("show", "--limit", "2"),
        ("show", "--json", "--limit", "5"),
        ("show", "--group", "g=s5", "--group", "g=s9"),
        ("history", "--limit", "3"),
        ("history", "--json", "--group", "g=s8", "--group", "g=s2"),
    ],
    ids=" ".join,
)
def test_parts_print_what_the_whole_does(command, out, monkeypatch, arguments):
    whole = command(*arguments, out)
    in_small_parts(monkeypatch)
    assert whole.exit_code == 0 and command(*arguments, out).stdout == whole.stdout


def test_the_worst_few_are_the_first_of_all(command, out, monkeypatch):
    every = json.loads(command("show", out, "--json").stdout)
    trends = json.loads(command("history", out, "--json").stdout)["entries"]
    in_small_parts(monkeypatch)
    few = json.loads(command("show", out, "--json", "--limit", "25").stdout)
    assert few["segments"] == every["segments"][:25] and few["overview"] == every["overview"]
    assert few["segments_left_out"] == len(every["segments"]) - 25 > 0
    first = json.loads(command("history", out, "--json", "--limit", "4").stdout)["entries"]
    assert first[:4] == [entry for entry in trends if entry["check_name"] == "p50"][:4]


@pytest.mark.slow
def test_parts_give_the_same_page(command, out, monkeypatch, tmp_path):
    command("report", out, "--to", tmp_path / "whole.html")
    in_small_parts(monkeypatch)
    command("report", out, "--to", tmp_path / "parts.html")
    assert (tmp_path / "parts.html").read_bytes() == (tmp_path / "whole.html").read_bytes()


@pytest.mark.slow
def test_a_page_of_the_worst_segments_counts_the_others(opened, out, monkeypatch):
    in_small_parts(monkeypatch)
    monkeypatch.setattr(reading, "MOST_SEGMENTS", 30)
    monkeypatch.setattr(reading, "FINDINGS_IN_MEMORY", 60)  # the history of 10 segments
    page = opened(out)
    expect(page.locator(".left-out").first).to_contain_text(f"leaves out the last 60 of {SEGMENTS} segments")
    expect(page.locator("body")).to_contain_text(
        "only the first 10 of 30 segments have their bands and history"
    )
    expect(page.locator("td.past svg")).to_have_count(10)
    page.locator("tbody a").last.click()
    expect(page.locator(".panel").first).to_contain_text("bands were left out")
