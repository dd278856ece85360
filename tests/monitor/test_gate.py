"""`[gate]`: its decision on segments and on a run, its exit status and its words."""

import re
import shlex
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qband_dist as qb
from qband_dist.monitor.gate_decision import must_be_safe
from qband_dist.results.reader import Results
from qband_dist.view.terminal.show_json import show_json
from tests.support.jobs import ROOT, job, job_file, pieces, write_lake

CANARY, CONTROL = [["arm", "==", "canary"]], [["arm", "==", "control"]]


def rows(arm, size, g="a", factor=1.0, failing=0.0, seed=1, sigma=0.2):
    rng = np.random.default_rng([seed, size, arm == "canary", *g.encode()])
    x = rng.integers(1, 21, size)
    y = 100 * x * rng.lognormal(0, sigma, size) * (factor(x) if callable(factor) else factor)
    customer = [f"{arm}-{number // 4}" for number in range(size)]
    return pd.DataFrame(
        {
            "g": g,
            "arm": arm,
            "x": x,
            "y": np.where(rng.random(size) < failing, np.nan, y),
            "customer": customer,
        }
    )


def arms(size=3000, g="a", **canary):
    return pd.concat([rows("canary", size, g, **canary), rows("control", size, g)])


def gated(frame, x="x", unit="row", gammas=0.5, more=None, **gate):
    options = {"filters": CANARY, "baseline": {"filters": CONTROL, "unit": unit}, "kappa": "simple"} | (
        more or {}
    )
    return qb.analyze(frame, x, "y", "g", gammas=gammas, gate={"margin": "10%"} | gate, **options)


def outcome(result):
    return result.summary["gate"], result.summary["exit_status"]


def said(result):
    """By segment, its state and its words."""
    found = show_json(Results.open(result.path).latest, groups={}, limit=0, notes=[])
    assert found["overview"][0] == f"Gate: {found['gate']}. {found['gate_reason']}"
    changes = {each["group"]["g"]: each["changes"][0] for each in found["segments"]}
    return {
        key: f"{row['state']}: {row['text']} {row['remark'] or ''}".strip() for key, row in changes.items()
    }


@pytest.mark.parametrize("unit", ["row", "customer"])
@pytest.mark.parametrize("x", ["x", None])
@pytest.mark.parametrize("worse", ["up", "down"])
def test_each_decision_has_its_status(unit, x, worse):
    def ending(size, factor):
        frame = arms(size, factor=factor if worse == "up" else 2 - factor)
        return outcome(gated(frame if x else frame.assign(y=frame.y / frame.x), x, unit, worse=worse))

    found = [ending(3000, 1), ending(3000, 0.5), ending(3000, 1.3), ending(24, 1), ending(3000, 1.1)]
    assert found == [("safe", 0), ("safe", 0), ("worse", 3), ("inconclusive", 4), ("inconclusive", 4)]


def test_a_faster_canary_is_no_alert():
    result = gated(arms(factor=0.5))
    (row,) = result.changes.itertuples()
    assert (row.change, row.gate, row.alert_open, result.summary["alert_states"]) == (
        "down",
        "safe",
        False,
        {},
    )
    assert -50 < row.worse_at_most < -47
    assert re.fullmatch(r"safe: p50 is at least 4\d% lower than in the baseline\.", said(result)["a"])


def test_the_least_proven_margin_is_the_one_that_passes():
    frame = arms(factor=1.05)
    for margin, unit in ((10, "%"), (1000, "")):
        (least,) = gated(frame, margin=f"{margin}{unit}", x=None if not unit else "x").changes.worse_at_most
        at = (
            gated(frame, margin=f"{least * each}{unit}", x=None if not unit else "x")
            for each in (1.001, 0.999)
        )
        assert [each.summary["gate"] for each in at] == ["safe", "inconclusive"]
    assert 5 < gated(frame).changes.worse_at_most[0] < 9


def test_a_margin_in_units_of_y_needs_no_positive_curve():
    frame = arms().assign(y=lambda rows: rows.y / rows.x + 10 * rows.x - 200)
    assert outcome(gated(frame, margin=5)) == ("safe", 0)
    assert outcome(gated(frame.assign(y=frame.y + 15 * (frame.arm == "canary")), margin=5)) == ("worse", 3)
    for x, what in (("x", "curve"), (None, "quantile")):
        result = gated(frame.assign(y=frame.y - 50), x)
        assert outcome(result) == ("inconclusive", 4)
        assert (
            f"needs a positive {what}, and the baseline's is not. Give gate.margin in units of y."
            in result.summary["gate_reason"]
        )


def test_the_rows_that_an_inconclusive_segment_names_mostly_decide_it():
    keys = [f"{number}" for number in range(40)]
    words = said(gated(pd.concat(arms(40, g) for g in keys)))
    pattern = r"inconclusive: p50 is at most [\d.]+% higher .* About ([\d,]+) rows in place of 40 "
    needed = {g: int(found[1].replace(",", "")) for g in keys if (found := re.match(pattern, words[g]))}
    assert len(needed) > 20
    assert np.median([*needed.values()]) < 600
    again = gated(pd.concat(arms(min(size, 2000), g) for g, size in needed.items())).changes
    assert (again.gate == "safe").mean() >= 0.7


def test_too_few_rows_or_units_for_any_bound_say_how_many_give_one():
    assert re.search(
        r"Nothing is proven of p95: .* About 9\d rows in place of 20 would give a first bound",
        said(gated(arms(20), None, gammas=0.95))["a"],
    )
    assert re.search(
        r"About \d+ values of customer in place of 5 would give a first",
        said(gated(arms(20), unit="customer", gammas=0.95))["a"],
    )


def test_a_busy_segment_that_the_canary_lacks_holds_the_gate_and_a_small_one_does_not():
    frame = pd.concat([arms(), rows("control", 200, "b"), rows("canary", 50, "new")])
    result = gated(frame)
    assert outcome(result) == ("safe", 0)
    assert result.summary["gate_reason"].endswith(
        "1 of 3 segments, which have 94% of the baseline's rows. gate.coverage needs no proof for 1 smaller "
        "segment. The baseline lacks 1 segment, of which nothing is proven."
    )
    result = gated(frame, coverage=0.95)
    assert outcome(result) == ("inconclusive", 4)
    assert (
        "It is g=b: nothing is proven of p50: the canary has no row of it." in result.summary["gate_reason"]
    )


@pytest.mark.parametrize(
    ("control_rows", "coverage", "right"),
    [
        ([1, 90, 9], 0.9, [0, 1, 0]),
        ([1, 89, 10], 0.9, [0, 1, 1]),
        ([5, 0, 1], 1, [1, 0, 1]),
        ([3] * 10, 0.5, [1] * 10),
    ],
)
def test_the_segments_that_must_be_safe(control_rows, coverage, right):
    assert must_be_safe(np.array(control_rows), coverage).tolist() == right


def test_a_small_segment_that_is_worse_and_any_level_stop_the_run():
    result = gated(pd.concat([arms(), arms(150, "b", factor=2)]))
    assert outcome(result) == ("worse", 3)
    assert (
        result.summary["gate_reason"] == "That is proven of 1 of 2 segments. "
        "It is g=b: p50 is over 10% higher than in the baseline, at some or all x."
    )
    wider = gated(arms(sigma=0.4), gammas=[0.5, 0.95])
    assert (outcome(wider), wider.changes.gate.tolist()) == (("worse", 3), ["safe", "worse"])


@pytest.mark.parametrize("arm", ["canary", "control"])
def test_an_arm_without_any_row_is_inconclusive(arm):
    result = gated(rows(arm, 300))
    assert (outcome(result), [*said(result)]) == (("inconclusive", 4), ["a"])
    assert any("filters" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("missing_y", ["drop", "inf"])
@pytest.mark.parametrize("worse", ["up", "down"])
def test_failures_count_against_the_canary(missing_y, worse):
    more = {"more": {"missing_y": missing_y}, "worse": worse}
    result = gated(arms(failing=0.03), **more)
    assert (outcome(result), "of the rows are missing, against 0%" in result.summary["gate_reason"]) == (
        ("worse", 3),
        True,
    )
    both = pd.concat(rows(arm, 3000, failing=0.08) for arm in ("canary", "control"))
    result = gated(both, gammas=[0.5, 0.95 if worse == "up" else 0.05], **more)
    assert sorted(result.changes.gate) == ["inconclusive", "safe"]
    assert "too many rows are missing" in result.summary["gate_reason"]


def test_a_regression_at_some_x_is_not_diluted():
    frame = arms(1000, factor=lambda x: np.where(x <= 5, 1.2, 0.97))
    assert outcome(gated(frame)) == ("worse", 3)
    # At so small an α the comparison proves nothing, while the bound over all rows would pass.
    result = gated(pd.concat([frame, *(arms(3, f"{number}") for number in range(30))]), looks=1000)
    assert (outcome(result), "but past it at some x" in said(result)["a"]) == (
        ("inconclusive", 4),
        True,
    )


def test_a_canary_with_only_smaller_x_is_not_safe():
    frame = arms(factor=1.5)
    assert outcome(gated(frame[(frame.arm == "canary") == (frame.x <= 5)])) == ("inconclusive", 4)


def test_a_canary_that_lacks_the_large_x_is_not_safe():
    frame = arms()
    result = gated(frame[(frame.arm == "control") | (frame.x <= 10)])
    assert outcome(result) == ("inconclusive", 4)
    assert "many of the baseline's rows lie outside the canary's range of x" in said(result)["a"]


def test_missing_rows_of_the_control_excuse_no_slower_canary():
    slower = rows("canary", 3000, factor=1.12)
    result = gated(pd.concat([slower, rows("control", 3000, failing=0.2)]))
    assert outcome(result) == ("inconclusive", 4)
    assert "only the baseline's missing rows make up for that" in said(result)["a"]


def test_a_few_zeros_leave_a_margin_in_percent_possible():
    frame = arms()
    assert outcome(gated(frame.assign(y=frame.y.where(frame.x > 1, 0)))) == ("safe", 0)


def test_a_throughput_of_zero_is_all_of_it_lower():
    frame = arms(300).assign(y=lambda rows: rows.y * (rows.arm == "control"))
    (row,) = gated(frame, x=None, worse="down").changes.itertuples()
    assert (row.gate, row.worse_at_most) == ("worse", 100)


def test_an_equal_canary_with_few_values_of_y_is_mostly_safe():
    frame = pd.concat(arms(2000, f"{number}") for number in range(40))
    found = gated(frame.assign(y=(frame.y / frame.x / 40).round())).changes
    assert (found.gate == "safe").mean() >= 0.5


def test_rows_that_a_cap_leaves_out_of_a_block_still_count():
    frame = arms(4000)
    is_large = frame.index % 5 < 2
    frame["customer"] = np.where(is_large, "large", frame.index.astype(str))
    frame["y"] *= np.where(is_large & (frame.arm == "canary"), 2, 1)
    result = gated(frame, more={"block": "customer", "max_block_rows": 5})
    assert result.changes.gate[0] != "safe"
    assert result.changes.worse_at_most[0] > 15


def test_blocks_that_keep_to_one_arm_refute_rows_as_units():
    frame = arms(2000)
    level = np.random.default_rng(0).lognormal(0, 0.3, 20)[frame.index % 20]
    frame = frame.assign(customer=frame.arm + (frame.index % 20).astype(str), y=frame.y * level)
    result = gated(frame, more={"block": "customer"})
    assert outcome(result) == ("inconclusive", 4)
    assert 'baseline.unit cannot be "row"' in said(result)["a"]
    in_both = frame.assign(customer=frame.index % 20)
    assert outcome(gated(in_both, more={"block": "customer"})) == ("safe", 0)


def test_a_unit_with_most_of_the_rows_is_named():
    frame = arms(2000)
    frame["customer"] = frame.customer.where(frame.index % 10 == 0, frame.arm)
    assert "one value of customer has most of an arm's rows" in said(gated(frame, None, "customer"))["a"]


def test_levels_that_cannot_see_the_worse_rows_give_a_warning():
    def warnings(gammas):
        return " ".join(gated(arms(300), gammas=gammas, worse="down").summary["warnings"])

    assert ("Add 0.5 or 0.05" in warnings(0.95), "Add 0.5" in warnings([0.5, 0.95])) == (True, False)


@pytest.mark.slow
def test_the_plan_and_the_history_tell_of_the_gate(tmp_path, command):
    sections = {"baseline": {"filters": CONTROL, "unit": "row"}, "input": {"filters": CANARY}}
    output = {"partition": {"day": "{date}"}}
    given = job(tmp_path / "in", tmp_path / "out", gate={"margin": "10%"}, output=output, **sections)
    for date, size in (("2026-01-01", 24), ("2026-01-02", 3000)):
        write_lake([pa.Table.from_pandas(arms(size), preserve_index=False)], tmp_path / "in")
        qb.run(given, date=date)
    plan = command("plan", job_file(given, tmp_path / "job.toml")).stdout
    assert "safe on a proof that each level is at most 10% higher" in plan
    assert "In the runs before: 1 inconclusive." in " ".join(
        command("history", tmp_path / "out").stdout.split()
    )


def test_looks_divide_alpha_for_both_proofs():
    frame = arms(300, factor=1.2)
    once, often = (gated(frame, looks=looks).changes for looks in (1, 10_000))
    assert (once.gate[0], often.gate[0]) == ("worse", "inconclusive")
    same = gated(frame, more={"alpha": 0.05 / 10_000}).changes
    assert once.worse_at_most[0] < often.worse_at_most[0] == same.worse_at_most[0]


def test_units_that_are_alike_prove_less_than_their_rows_would():
    frame = arms(2000)
    frame["customer"] = frame.arm + (np.arange(len(frame)) % 3).astype(str)
    assert [outcome(gated(frame, unit=unit))[0] for unit in ("row", "customer")] == ["safe", "inconclusive"]


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["row", "customer"])
def test_order_files_and_other_segments_change_no_bound(tmp_path, unit):
    frame = pd.concat(rows(arm, 400, g, failing=0.02) for arm in ("canary", "control") for g in "abc").round(
        -2
    )
    alone = gated(frame[frame.g == "b"], unit=unit).changes.worse_at_most[0]
    table = pa.Table.from_pandas(frame.sample(frac=1, random_state=0), preserve_index=False)
    sections = {
        "baseline": {"filters": CONTROL, "unit": unit},
        "gate": {"margin": "10%"},
        "input": {"filters": CANARY},
    }
    for batch_rows in (100, 100_000):
        given = job(
            write_lake(pieces(table, 5), tmp_path / "in"),
            tmp_path / f"{batch_rows}",
            cluster={"batch_rows": batch_rows},
            **sections,
        )
        assert qb.run(given).changes.query("g == 'b' and gamma == 0.5").worse_at_most.item() == alone


def test_a_misspelled_row_as_the_unit_is_corrected():
    with pytest.raises(qb.InputError, match="Did you mean 'row'"):
        gated(arms(20), unit="ROW")


def test_a_breach_beside_a_safe_gate_gives_status_3():
    result = gated(arms(), more={"check": {"name": "slo", "max": 1}})
    assert outcome(result) == ("safe", 3)
    shown = show_json(Results.open(result.path).latest, groups={}, limit=0, notes=[])
    assert "exit status" in shown["overview"][0]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"baseline": None}, "Give [baseline] a unit"),
        ({"baseline": {}}, "Give [baseline] a unit"),
        ({"baseline": {"filters": CONTROL, "unit": "row", "min_effect": 3}}, "Take out baseline.min_effect"),
        ({"gate": {}}, "gate.margin is missing"),
        ({"gate": {"margin": "-5%"}}, "is no size of an effect"),
        ({"gate": {"margin": True}}, "gate.margin: true is no number"),
        ({"gate": {"margin": 1, "coverage": True}}, "gate.coverage: true is no number"),
        ({"gate": {"margin": 1, "looks": 2.5}}, "gate.looks: must be a whole number"),
        ({"gate": {"margin": "100%", "worse": "down"}}, "Choose a margin under 100%"),
        ({"gate": {"margin": 1, "coverage": 90}}, "gate.coverage"),
        ({"gate": {"margin": 1, "looks": 0}}, "gate.looks"),
        ({"alert": {"on": "down"}}, "lists nothing that this job can find"),
    ],
)
def test_a_gate_that_cannot_work_is_refused(sections, words):
    usual = {
        "input": {"filters": CANARY},
        "baseline": {"filters": CONTROL, "unit": "row"},
        "gate": {"margin": "10%"},
    }
    with pytest.raises(qb.JobError, match=re.escape(words)):
        qb.Job(**job("in", "out", **usual | sections))


@pytest.mark.slow
def test_the_example_ends_as_it_says(tmp_path, command, monkeypatch):
    monkeypatch.chdir(ROOT)
    commands = re.findall(r"qband (run .*?) +# exits with (\d)", (ROOT / "jobs/gate.toml").read_text())
    assert sorted(status for _, status in commands) == ["0", "3", "4"]
    for line, status in commands:
        here = "--workers", 0, "--set", f"output.path={tmp_path}/out", "--metrics", tmp_path / "gate.prom"
        done = command(*shlex.split(line), *here)
        decision = {"0": "safe", "3": "worse", "4": "inconclusive"}[status]
        assert (done.exit_code, done.stdout.splitlines()[-1].split(". ")[0]) == (
            int(status),
            f"Gate: {decision}",
        )
        assert f'qband_gate{{decision="{decision}",name="gate"}} 1.0' in (tmp_path / "gate.prom").read_text()


@pytest.mark.parametrize(
    ("statuses", "end"), [("4 4 0", (3, 0)), ("4 3", (2, 1)), ("2", (1, 1)), ("4 " * 30, (24, 1))]
)
def test_the_manuals_pipeline_waits_on_4_and_promotes_on_0_alone(statuses, end):
    lines = re.search(r"```sh\n(for look.*?)```", (ROOT / "docs/comparing.md").read_text(), re.DOTALL)[1]
    stand_ins = f"left=({statuses}); sleep() {{ :; }}; "
    stand_ins += 'qband() { echo run; s=${left[0]}; left=("${left[@]:1}"); return $s; }'
    done = subprocess.run(["bash", "-ec", f"{stand_ins}\n{lines}"], capture_output=True, text=True)
    assert (done.stdout.count("run"), done.returncode) == end
