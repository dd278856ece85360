"""The sentences that all views share, read through `qband show --json`."""

import re
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.results.summary import Summary
from qband_dist.view.terminal.summary import run_lines
from qband_dist.view.words.formatting import confidence
from qband_dist.wording import exact_percent
from tests.support import servers
from tests.support.segments import segments

MEDIAN = {"band": {"gammas": [0.5]}}


def numbers_in(text, pattern):
    return [float(found.replace(",", "")) for found in re.search(pattern, text).groups()]


def test_a_breach_gives_a_bound_that_holds_and_the_rows_that_are_over(said, monitored):
    slow, worst = (said(monitored)[key] for key in ("slow", "worst"))
    (bound,) = numbers_in(slow["text"], r"^At its worst, p50 is at least (\S+), over the limit of 30;")
    assert 30 + slow["excess"] - 0.01 < bound <= 30 + slow["excess"]
    assert slow["text"].endswith("the breach shows within x 11 to 19. Of 400 rows, 47% are over the limit.")
    assert (slow["remark"], worst["remark"]) == ("New in this run.", "Open since 2026-01-01.")


def test_a_breach_at_every_x_is_not_said_of_every_row(said, run_on):
    flat = segments(a=0).set_column(2, "y", pa.array(np.resize(np.arange(20.0), 400)))
    found = said(run_on(flat, band={"gammas": [0.9]}, check=[{"name": "c", "max": 5.5}]))["a"]
    assert found["rows_covered"] == 1
    assert "70% are over the limit" in found["text"] and "100%" not in found["text"]


def test_a_min_is_broken_from_below(said, run_on):
    found = said(run_on(segments(a=0), check=[{"name": "c", "min": 10}], **MEDIAN))["a"]
    (bound,) = numbers_in(found["text"], r"p50 is at most (\S+), under the limit of 10;")
    assert 10 - found["excess"] <= bound < 10 - found["excess"] + 0.01
    assert "are under the limit" in found["text"]


def test_a_pass_that_covers_part_of_x_says_so(said, run_on):
    rare = pa.table({"g": ["a"], "x": [381], "y": [25.0]})
    found = said(run_on(pa.concat_tables([segments(a=0), rare]), check=[{"name": "c", "max": 30}], **MEDIAN))[
        "a"
    ]
    assert found["verdict"] == "pass"
    assert "only for x 0 to 19 (of 0 to 381), where >99% of the rows lie; nothing is proven" in found["text"]


def test_an_undecided_check_says_where_it_passes_and_what_would_decide_it(said, run_on):
    found = said(run_on(segments(a=0), check=[{"name": "c", "max": 19}], **MEDIAN))["a"]
    assert found["text"].startswith(
        "p50 may be on either side of the limit of 19 at some x. The band is within the limit for x 0 to 18"
    )
    assert "With that stretch as its x_range, these rows would prove a pass." in found["remark"]
    assert 'With scope = "overall", these rows would probably prove a pass.' in found["remark"]


@pytest.mark.parametrize(("over", "rows", "verdict"), [(0, 10, "pass"), (2, 50, "pass"), (8, 50, "breach")])
def test_as_many_rows_as_it_asks_for_do_decide(said, run_on, over, rows, verdict):
    def judged(over, rows):
        table = pa.table({"g": ["a"] * rows, "y": (np.arange(rows) < over) * 10.0})
        settings = {"input": {"x": None}, "band": {"gammas": [0.9], "kappa": "auto"}}
        return said(run_on(table, check=[{"name": "c", "max": 5}], **settings))["a"]

    before = judged(over, rows)
    assert before["verdict"] == "undecided"
    (needed,) = numbers_in(before["remark"], rf"about (\S+) rows would prove a {verdict}")
    assert judged(round(needed * over / rows), int(needed))["verdict"] == verdict
    assert judged(round(needed / 2 * over / rows), int(needed / 2))["verdict"] == "undecided"


def test_an_overall_check_is_about_all_rows_together(said, run_on):
    found = said(run_on(segments(a=0, b=50), check=[{"name": "c", "max": 15, "scope": "overall"}], **MEDIAN))
    assert found["a"]["text"] == (
        "Over all rows together, p50 is within the limit of 15. Of 400 rows, 22% are over the limit, where 50% may be."
    )
    assert found["b"]["text"].startswith("Over all rows together, p50 is at least 5")


def test_limits_of_a_table_and_groups_that_it_lacks(command, said, run_on, tmp_path):
    (tmp_path / "limits.csv").write_text("g,max\nlisted,7\n")
    check = {"name": "c", "limits": str(tmp_path / "limits.csv"), "where": {"g": ["listed", "unlisted"]}}
    out = run_on(segments(listed=0, unlisted=0, other=0), check=[check], **MEDIAN)
    found, prose = said(out), " ".join(command("show", out).stdout.split())
    assert "over the limit of 7;" in found["listed"]["text"]
    assert (
        found["unlisted"]["text"] == "p50 cannot be judged: the table of limits does not list this segment."
    )
    assert "33% in those without an objective." in prose
    assert "within each segment's own limit, at every x; for g=listed or unlisted" in prose


def test_blind_open_and_resolved_segments(command, said, run_on):
    settings = {"check": [{"name": "c", "max": 30}], **MEDIAN}
    out = run_on(segments(blind=0, open=50, healed=50), **settings)
    second = segments(blind=0, open=0, healed=0)
    y = np.where(np.arange(1200) < 400, -1, 1) * second["y"].to_numpy()
    y[400:800] = np.resize([29, 31] * 9 + [31, 31], 400)  # too many are over to fade, and too few for a proof
    run_on(second.set_column(2, "y", pa.array(y)), out, "2026-01-02", **settings)
    found, prose = said(out), " ".join(command("show", out).stdout.split())
    assert [found[key]["state"] for key in found] == ["still open", "blind", "pass"]
    assert found["open"]["text"].endswith(
        "The breach of 2026-01-01 is still open, until it passes, recovers or fades."
    )
    assert "no rising curve fits the rows" in found["blind"]["text"]
    assert found["healed"]["text"].endswith("The breach is resolved in this run, by a pass.")
    assert "1 segment has an ongoing breach; none is new. 1 segment has a resolved alert." in prose
    assert "1 segment could be judged before, and cannot be now." in prose


@pytest.mark.parametrize(
    ("settings", "states"),
    [
        ({"check": [{"name": "c", "max": 99}]}, ("worse", "better")),
        ({"check": [{"name": "c", "min": -99}]}, ("better", "worse")),
        ({"alert": {"on": ["down"]}}, ("better", "worse")),
        ({}, ("up", "down")),
    ],
)
def test_an_improvement_is_no_alarm(said, run_on, settings, states):
    out = run_on(segments(rose=0, fell=0), baseline={}, **MEDIAN, **settings)
    run_on(segments(rose=20, fell=-20), out, "2026-01-02", baseline={}, **MEDIAN, **settings)
    found = said(out, "changes")
    assert (found["rose"]["state"], found["fell"]["state"]) == states
    assert "the estimated change is -20." in found["fell"]["text"]
    assert all(("improvement" in row["text"]) == (row["state"] == "better") for row in found.values())


def test_a_canary_gives_the_estimate_beside_the_proof_and_says_when_units_are_too_few(said, canary):
    found = said(canary, "changes")
    proven, estimated = numbers_in(
        found["slow"]["text"], r"by at least (\S+) .* estimated change is \+(\S+)\.$"
    )
    assert 1 < proven <= found["slow"]["effect"] and estimated == pytest.approx(5, abs=0.2)
    assert found["same"]["text"].startswith(
        "No change of more than 1 in p50 is proven; the estimated change is"
    )
    assert found["same"]["remark"] == "That does not prove it unchanged."
    assert "2 against 2 values of host are too few to prove any change" in found["few"]["text"]


def test_without_x_it_gives_the_interval(said, without_x):
    lower, upper = qb.read(without_x).band(g="fast").at()
    shown = numbers_in(
        said(without_x)["fast"]["text"], r"^p50 is between (\S+) and (\S+), within the limit of 30\."
    )
    assert lower - 0.01 < shown[0] <= lower and upper <= shown[1] < upper + 0.02
    assert re.match(r"p50 is between \S+ and \S+, so on either side of", said(without_x)["near"]["text"])


def test_without_a_check_it_gives_the_bounds_at_one_x(said, run_on):
    out = run_on(segments(a=0, b=100), **MEDIAN)
    for key, found in said(out, "groups").items():
        x, *shown = numbers_in(found["text"], r"^At x (\d+), p50 is between (\S+) and (\S+)\.$")
        lower, upper = qb.read(out).band(g=key).at(int(x))
        assert lower - 0.1 < shown[0] <= lower and upper <= shown[1] < upper + 0.1


def test_a_block_band_that_lacks_a_bound_says_what_would_give_one(said, run_on):
    giant = np.where(np.arange(400) % 4, 0, np.arange(400))
    table = segments(few=0, giant=0).append_column("day", pa.array([*np.arange(400) % 3, *giant]))
    band = {"gammas": [0.9], "independent": "blocks", "kappa": "auto"}
    found = said(run_on(table, input={"block": "day"}, band=band, check=[{"name": "c", "max": 99}]))
    assert "there is none: 3 blocks of day are too few." in found["few"]["text"]
    assert re.match(r"About \d+ such blocks would give a first bound", found["few"]["remark"])
    assert "one block of day holds 75% of the rows" in found["giant"]["text"]
    assert found["giant"]["remark"] == "Cap it with input.max_block_rows."


@pytest.mark.parametrize(
    ("band", "day", "words"),
    [
        ({}, np.arange(400) % 20, "take out band.independent, kappa and family."),
        (
            {"independent": "blocks", "kappa": "auto"},
            np.arange(400) % 20 * 20 + np.arange(400) // 20,
            "* Neighbouring blocks of day",
        ),
    ],
)
def test_dependence_comes_with_its_cure(command, run_on, tmp_path, band, day, words):
    out = run_on(segments(a=0).append_column("day", pa.array(day)), input={"block": "day"}, band=band)
    shown = " ".join(command("show", out).stdout.split())
    assert "400*" in shown and words in shown
    command("plot", out, "--to", tmp_path / "a.svg")
    assert "day are clearly alike" in (tmp_path / "a.svg").read_text()


def test_every_label_has_the_alpha_of_the_tables(command, run_on, tmp_path):
    out = run_on(segments(a=0, b=0), band={"simultaneous": "job"})
    assert set(qb.read(out).groups.alpha) == {0.0125}
    shown = " ".join(command("show", out).stdout.split())
    assert "98.75% confidence for each band and 95% confidence for all together" in shown
    command("plot", out, "--to", tmp_path / "a.svg")
    assert set(re.findall(r"[\d.]+% band", (tmp_path / "a.svg").read_text())) == {"98.75% band"}
    assert [confidence(alpha) for alpha in (0.1, 0.05 / 3, 1e-8)] == ["90%", "98.33%", "99.999999%"]


def test_a_notebook_has_the_same_words(monitored):
    assert (
        "2 segments break an objective: 1 with a new breach, 1 with an ongoing one."
        in qb.read(monitored)._repr_html_()
    )
    shown = qb.band(None, range(90), 0.9, block=np.arange(90) % 3, independent="blocks")._repr_html_()
    assert re.search(r"\d+ to inf, estimate 80.*3 blocks .* are too few\. About \d+ such blocks", shown)


def test_a_notebook_does_not_count_a_run_whose_files_have_expired(run_on):
    out = None
    for day in ("2026-01-01", "2026-01-02", "2026-01-03"):
        out = run_on(segments(fast=0), out, day, output={"partition": {"day": "{date}"}})
    assert "3, from 2026-01-01 to 2026-01-03" in qb.read(out)._repr_html_()
    shutil.rmtree(out / "bands" / "day=2026-01-01")
    assert "2, from 2026-01-02 to 2026-01-03" in qb.read(out)._repr_html_()


@pytest.mark.parametrize(
    ("share", "beside", "shown"),
    [
        (0.0104, 0.01, "1.04%"),
        (0.0096, 0.01, "0.96%"),
        (0.005, 0.001, "0.5%"),
        (0.05, 1 - 0.95, "5%"),
        (0.9996, 0.5, "99.96%"),
    ],
)
def test_a_share_is_told_from_its_budget(share, beside, shown):
    assert exact_percent(share, beside) == shown


def test_a_breach_in_a_tail_has_more_rows_over_than_may_be(said, run_on):
    table = pa.table({"g": ["a"] * 100_000, "y": (np.arange(100_000) < 1200) * 10.0})
    out = run_on(table, input={"x": None}, band={"gammas": 0.99}, check={"name": "c", "max": 5})
    assert "1.2% are over the limit, where 1% may be" in said(out)["a"]["text"]


@pytest.mark.parametrize(
    "baseline", [{}, {"filters": [["x", ">=", 10]], "unit": "row"}], ids=["stored", "rows"]
)
def test_time_outs_are_not_called_too_few_rows(command, said, run_on, baseline):
    row = np.arange(20_000)
    table = pa.table({"g": ["a"] * 20_000, "x": row % 20, "y": np.where(row % 7 < 3, np.inf, row)})
    settings = {
        "input": {"x": None, "filters": [["x", "<", 10]]},
        "band": {"gammas": 0.9},
        "baseline": baseline,
    }
    out = run_on(table, run_on(table, **settings), "2026-01-02", **settings)
    summary = Summary(**qb.read(out).summary)
    everything = " ".join([*run_lines(summary), command("show", out, "--group", "g=a").stdout])
    assert "too few" not in everything and "More rows" not in everything
    assert "too many rows have an infinite y" in said(out, "changes")["a"]["text"]
    assert "because too many rows have an infinite y" in summary.warnings[0]


def test_a_partial_pass_is_marked_and_counted_as_one(command, said, run_on, tmp_path):
    rare = pa.table({"g": ["part"], "x": [381], "y": [25.0]})
    out = run_on(
        pa.concat_tables([segments(part=0, whole=0), rare]), check={"name": "c", "max": 30}, **MEDIAN
    )
    assert {key: found["state"] for key, found in said(out).items()} == {
        "part": "partial pass",
        "whole": "pass",
    }
    shown, summary = " ".join(command("show", out).stdout.split()), Summary(**qb.read(out).summary)
    assert "50% are in segments that pass at only some of their x; 50% in those that pass" in shown
    assert "For 1 of those that pass, the proof covers only part" in " ".join(run_lines(summary))
    command("report", out, "--to", tmp_path / "report.html")
    assert "<b>50%</b> passing at only some x" in (tmp_path / "report.html").read_text()


def test_missing_rows_are_named_wherever_they_matter(command, said, run_on):
    lost = {"many": 0.8, "near": 0.49, "few": 0.01, "slow": 0.2}
    table = segments(many=0, near=0, few=0, slow=50)
    is_lost = np.tile(np.random.default_rng(0).permutation(400), 4) < 400 * np.repeat([*lost.values()], 400)
    table = table.set_column(2, "y", pa.array(table["y"].to_numpy(), mask=is_lost))
    out = run_on(table, input={"x": None}, check={"name": "c", "max": 30}, **MEDIAN)
    found = said(out)
    assert [found[key]["state"] for key in lost] == ["missing-rows", "undecided", "pass", "breach"]
    assert all(
        f"{share:.0%} of 400 rows lack a usable y" in found[key]["text"] for key, share in lost.items()
    )
    assert "prove a pass" not in found["many"]["remark"] + found["near"]["remark"]
    assert "1 segment has too many missing rows." in " ".join(command("show", out).stdout.split())


@pytest.mark.parametrize("factor", [1, 0.2], ids=["the same", "faster"])
def test_a_canary_with_more_failures_is_no_improvement(said, run_on, factor):
    y = np.random.default_rng(0).lognormal(size=4000)
    canary = np.arange(4000) % 2
    table = pa.table(
        {"g": ["a"] * 4000, "x": canary, "y": np.where(canary, np.where(y > 2.3, np.nan, factor * y), y)}
    )
    out = run_on(
        table,
        input={"x": None, "filters": [["x", "==", 1]]},
        baseline={"filters": [["x", "==", 0]], "unit": "row"},
        alert={"on": ["up", "missing-rows"]},
        **MEDIAN,
    )
    found = said(out, "changes")["a"]
    assert (found["change"], found["state"]) == ("undecided" if factor == 1 else "down", "missing-rows")
    assert "against 0% in the baseline: a proven rise" in found["text"] and "improvement" not in found["text"]


def test_a_breach_on_dependent_rows_is_told_with_its_doubt(said, run_on):
    table = segments(a=50).append_column("day", pa.array(np.arange(400) % 20))
    with servers.webhook() as hook:
        out = run_on(
            table,
            input={"block": "day"},
            check={"name": "c", "max": 30},
            alert={"webhook": hook.url},
            **MEDIAN,
        )
    assert "The proof is in doubt" in said(out)["a"]["text"]
    assert (
        "the proof is in doubt" in hook.messages[0]["text"]
        and "somewhere in x 0 to 19" in hook.messages[0]["text"]
    )


@pytest.mark.parametrize("of_rows", [False, True])
def test_a_change_in_both_directions_says_which_way_its_stretch_went(
    command, said, run_on, tmp_path, hook, of_rows
):
    old = segments(a=0).to_pandas()
    new = old.assign(y=old.y + np.where(old.x < 10, -30, 5))
    settings = {**MEDIAN, "alert": {"webhook": hook.url, "on": ["up"]}}
    if of_rows:
        both = pa.table(pd.concat([old.assign(arm=0), new.assign(arm=1)], ignore_index=True))
        baseline = {"filters": [["arm", "==", 0]], "unit": "row"}
        out = run_on(both, input={"filters": [["arm", "==", 1]]}, baseline=baseline, **settings)
    else:
        settings |= {"baseline": {}, "output": {"partition": {"day": "{date}"}}}
        out = run_on(pa.table(new), run_on(pa.table(old), **settings), "2026-01-02", **settings)
    found = said(out, "changes")["a"]
    assert (found["change"], found["x_to"] < 10) == ("both", True)
    assert found["text"].startswith(
        "p50 is up at some x and down at others; the larger move is down within x 0 to "
    )
    assert "(the larger move: somewhere in x 0 to " in hook.messages[-1]["text"]
    command("plot", out, "--to", tmp_path / "a.svg")
    assert ">improvement<" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    "settings", [{}, {"input": {"block": "b"}, "band": {"kappa": "auto"}}], ids=["rows", "blocks"]
)
def test_the_breach_of_a_crossed_band_reaches_as_far_as_its_rows_prove_one(said, run_on, settings):
    x = np.repeat(np.arange(20), 60)
    y = np.where((x < 5) | (x == 12), 0, 100 + x) + np.resize(np.linspace(-1, 1, 60), len(x))
    table = pa.table({"g": ["a"] * len(x), "x": x, "y": y, "b": np.arange(len(x)).astype(str)})
    found = said(run_on(table, check=[{"name": "c", "gamma": 0.5, "max": 50}], **settings))["a"]
    assert (found["verdict"], found["x_from"] in (4, 5), found["x_to"]) == ("breach", True, 19)
    assert found["excess"] > 65
