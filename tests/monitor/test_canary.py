"""Jobs whose baseline is other rows of their input."""

from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from qband_dist.sources.folders import ParquetFolder
from tests.support import servers
from tests.support.comparing import compare_rows, names
from tests.support.jobs import ROOT, job, pieces, write, write_lake

CANARY, CONTROL = [["arm", "==", "canary"]], [["arm", "==", "control"]]
SHIFTS = {"faster": -20, "same": 0, "slower": 20}


def arms(shifts=SHIFTS, rows=1200, seed=0):
    """Columns g, x, y, customer and arm. Even customers are the canary, whose y each group shifts; y is about 130."""
    rng, count = np.random.default_rng(seed), rows * len(shifts)
    group, x, customer = (
        np.arange(count) % len(shifts),
        rng.integers(0, 60, count),
        rng.integers(0, 80, count),
    )
    y = 100 + x + rng.normal(0, 8, count) + np.array(list(shifts.values()))[group] * (customer % 2 == 0)
    arm = np.where(customer % 2, "control", "canary")
    return pa.table(
        {"g": np.array(list(shifts))[group], "x": x, "y": y.round(1), "customer": customer, "arm": arm}
    )


def with_column(rows, name, values):
    return rows.set_column(rows.column_names.index(name), name, pa.array(values))


def canary_job(source, out, **sections):
    sections["input"] = {"filters": CANARY} | sections.get("input", {})
    sections["baseline"] = {"filters": CONTROL, "unit": "row"} | sections.get("baseline", {})
    return job(source, out, **sections)


@pytest.fixture
def run(tmp_path):
    """Runs the canary job on a table, with sections added."""

    def run(rows, day=None, **sections):
        source = write(rows, tmp_path / "in.parquet")
        out = tmp_path / ("out" if day else f"out-{len(list(tmp_path.iterdir()))}")
        return qb.run(canary_job(source, out, **sections), date=day, force=True)

    return run


def changes(result, gamma=0.5):
    return result.changes.query("gamma == @gamma").set_index("g")


USUAL = {"faster": "down", "same": "none", "slower": "up"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sections", "unit"),
    [
        ({}, None),
        ({"baseline": {"unit": "customer"}}, "customer"),
        ({"input": {"block": "customer"}, "baseline": {"unit": "customer"}}, "customer"),
        ({"input": {"block": "customer"}, "baseline": {"unit": "row"}}, None),
        ({"input": {"block": "x"}, "baseline": {"unit": "customer"}}, "customer"),
    ],
)
def test_changes_are_those_of_the_test_with_the_unit_that_applies(run, sections, unit):
    rows = arms()
    result, frame = run(rows, **sections), rows.to_pandas()
    assert changes(result).change.to_dict() == USUAL
    assert result.summary["exit_status"] == 3
    for gamma in (0.5, 0.9):
        expected = compare_rows(
            frame.x,
            frame.y,
            frame.arm == "canary",
            unit=unit and frame[unit],
            group=pd.factorize(frame.g, sort=True)[0],
            gamma=gamma,
            alpha=0.05 / (3 * 2 * 2),  # three groups, each with a band and a comparison at two levels
        )
        found = changes(result, gamma)
        assert found.change.tolist() == names(expected).tolist()
        np.testing.assert_array_equal(found[["effect", "shift"]].T, [expected.effect, expected.shift])
    assert changes(result)["shift"].to_dict() == pytest.approx(SHIFTS, abs=1.5)
    assert changes(result)[["x_from", "x_to"]].fillna(-1).to_numpy().tolist() == [[0, 59], [-1, -1], [0, 59]]


def test_the_other_tables_describe_the_current_rows(run, tmp_path):
    check = [{"name": "slo", "gamma": 0.9, "max": 165}]
    rows = arms()
    rows = with_column(rows, "y", np.where(np.arange(len(rows)) % 50, rows["y"], np.nan))
    band = {"simultaneous": "band"}
    compared = run(rows, check=check, band=band)
    alone = qb.run(
        job(tmp_path / "in.parquet", tmp_path / "alone", input={"filters": CANARY}, check=check, band=band)
    )
    for table in ("bands", "groups", "checks"):
        pd.testing.assert_frame_equal(getattr(compared, table), getattr(alone, table))
    assert compared.summary["rows"] == alone.summary["rows"]


@pytest.mark.parametrize("unit", ["row", "customer"])
def test_row_order_files_and_workers_change_nothing(tmp_path, client, unit):
    rows = arms({f"g{number:02d}": number / 4 for number in range(24)}, rows=300)
    rows = with_column(rows, "customer", [f"c{number}" for number in rows["customer"].to_pylist()])
    baseline = {"unit": unit}
    usual = qb.run(canary_job(write(rows, tmp_path / "in.parquet"), tmp_path / "usual", baseline=baseline))
    assert 5 < (usual.changes.change == "up").sum() < 43

    shuffled = rows.take(np.random.default_rng(1).permutation(len(rows)))
    lakes = {"shuffled": pieces(shuffled, 7), "by arm": pieces(rows.sort_by([("arm", "descending")]), 4)}
    # With the smaller batches, each group is a large one, and has a task for each γ.
    for (name, tables), batch_rows in zip(lakes.items(), (1000, 100), strict=True):
        source = write_lake(tables, tmp_path / name)
        settings = canary_job(source, tmp_path / f"{name} out", baseline=baseline)
        settings["cluster"] = {"batch_rows": batch_rows}
        pd.testing.assert_frame_equal(
            qb.run(settings, client=client).changes, usual.changes, check_exact=True
        )

    in_memory = qb.analyze(
        shuffled, "x", "y", "g", gammas=[0.5, 0.9], filters=CANARY, baseline=baseline | {"filters": CONTROL}
    )
    pd.testing.assert_frame_equal(in_memory.changes, usual.changes, check_exact=True)


def test_each_row_group_is_read_once_and_both_filters_are_pushed_down(tmp_path, monkeypatch):
    rows = arms()
    canary, control = (rows.filter(pc.field("arm") == arm) for arm in ("canary", "control"))
    retired = with_column(canary, "arm", ["retired"] * len(canary))
    for region in ("east", "west"):
        path = tmp_path / "in" / f"region={region}" / "0.parquet"
        path.parent.mkdir(parents=True)
        with pq.ParquetWriter(path, rows.schema) as writer:
            for row_group in (canary, retired, control):
                writer.write_table(row_group)
    unreadable = tmp_path / "in" / "region=north" / "0.parquet"
    unreadable.parent.mkdir()
    unreadable.write_bytes(b"not Parquet")

    read, read_split = Counter(), ParquetFolder.read

    def counting(*arguments):
        for table in read_split(*arguments):
            read.update(table["arm"].to_pylist())
            yield table

    def after_the_plan(*_):  # which samples the length of text keys in a few row groups
        monkeypatch.setattr(ParquetFolder, "read", counting)

    current = [*CANARY, ["region", "==", "east"]]
    baseline = [*CONTROL, ["region", "in", ["east", "west"]]]
    result = qb.run(
        canary_job(
            tmp_path / "in", tmp_path / "out", input={"filters": current}, baseline={"filters": baseline}
        ),
        progress=after_the_plan,
    )
    assert read == {"canary": len(canary), "control": 2 * len(control)}
    assert (result.summary["rows"], result.summary["baseline_rows"]) == (len(canary), 2 * len(control))


@pytest.mark.parametrize(
    ("sections", "error", "words"),
    [
        ({"baseline": {"filters": [["customer", "<", 10]]}}, qb.InputError, "passes both"),
        ({"baseline": {"filters": CANARY}}, qb.QbandError, "both"),
        ({"input": {"filters": []}}, qb.JobError, "both sets"),
        ({"baseline": {"path": "elsewhere"}}, qb.JobError, "Keep one of the two"),
        ({"baseline": {"partition": {"day": "2026-01-01"}}}, qb.JobError, "Keep one of the two"),
        ({"baseline": {"filters": [], "unit": "customer"}}, qb.JobError, "Add filters"),
        ({"baseline": {"unit": None}, "input": {"block": "customer"}}, qb.JobError, "unit is missing"),
        ({"baseline": {"unit": "costumer"}}, qb.QbandError, "customer"),
        ({"baseline": {"filters": [["arn", "==", "control"]]}}, qb.QbandError, "arm"),
    ],
)
def test_mistakes_are_refused_and_nothing_is_published(run, tmp_path, sections, error, words):
    with pytest.raises(error, match=words) as refusal:
        run(arms(), **sections)
    assert refusal.value.exit_status == 2
    assert not list(tmp_path.glob("out*/changes/**/*.parquet"))


@pytest.mark.parametrize(("min_effect", "proven"), [(15, True), (21, False), ("10%", True), ("20%", False)])
def test_min_effect(run, min_effect, proven):
    found = changes(run(arms(), baseline={"min_effect": min_effect}))
    assert found.change.to_dict() == (USUAL if proven else dict.fromkeys(USUAL, "none"))
    assert found["shift"].to_dict() == pytest.approx(SHIFTS, abs=1.5)
    assert found.effect.between(17, 21).tolist() == [proven, False, proven]


def test_simultaneous_divides_alpha_down_to_a_tiny_one(run):
    rows = arms(SHIFTS | {"slightly": 2})
    each, together = (
        changes(run(rows, band={"alpha": alpha, "simultaneous": way}))
        for alpha, way in ((0.05, "band"), (16e-8, "job"))
    )
    assert each.change.to_dict() == USUAL | {"slightly": "up"}
    assert together.change.to_dict() == USUAL | {"slightly": "none"}
    assert together.effect["slower"] < each.effect["slower"]
    pd.testing.assert_frame_equal(changes(run(rows, band={"alpha": 1e-8, "simultaneous": "band"})), together)


def test_a_decreasing_curve(run):
    rows = arms()
    found = changes(run(with_column(rows, "x", -rows["x"].to_numpy()), band={"direction": "decreasing"}))
    assert found.change.to_dict() == USUAL
    assert found.effect["slower"] > 17
    assert (found.x_from["slower"], found.x_to["slower"]) == (-59, 0)


def test_without_x(run):
    found = changes(run(arms(), input={"x": None}))
    assert found.change.to_dict() == USUAL
    assert found[["x_from", "x_to"]].isna().all(axis=None)
    assert found["shift"].to_dict() == pytest.approx(SHIFTS, abs=5)


@pytest.mark.parametrize(
    "of_number",
    [
        lambda number: Decimal(10**20 + number) / 100,
        lambda number: date(2026, 1, 1) + timedelta(days=number),
        lambda number: pd.Timestamp("2026-01-01", tz="Europe/Oslo") + pd.Timedelta(minutes=number),
    ],
    ids=["decimal", "date", "timestamp"],
)
def test_the_stretch_is_in_the_type_of_x(run, of_number):
    rows = arms()
    found = changes(run(with_column(rows, "x", list(map(of_number, rows["x"].to_pylist())))))
    assert (found.x_from["slower"], found.x_to["slower"]) == (of_number(0), of_number(59))


def test_failures_show_where_a_missing_y_counts_as_infinite(run):
    rows = arms({"failing": 0})
    failed = (np.array(rows["arm"]) == "canary") & (np.arange(len(rows)) % 4 == 0)
    rows = with_column(rows, "y", np.where(failed, np.nan, rows["y"]))
    found = changes(run(rows, input={"missing_y": "inf"}), 0.9).loc["failing"]
    assert (found.change, found.effect, found["shift"]) == ("up", np.inf, np.inf)


def test_groups_that_cannot_be_compared(run):
    frame = arms(dict.fromkeys(["few", "gone", "new", "plenty"], 20)).to_pandas()
    left_out = {"few": frame.customer > 3, "gone": frame.arm == "canary", "new": frame.arm == "control"}
    for group, flags in left_out.items():
        frame = frame[(frame.g != group) | ~flags[frame.index]]
    result = run(pa.Table.from_pandas(frame, preserve_index=False), baseline={"unit": "customer"})
    found = changes(result)
    assert found.change.to_dict() == {
        "few": "undecided",
        "gone": "no-data",
        "new": "no-baseline",
        "plenty": "up",
    }
    assert found["shift"].notna().tolist() == [True, False, False, True]
    assert set(result.groups.g) == {"few", "new", "plenty"}


def test_a_baseline_without_rows_is_told(run):
    result = run(arms(), baseline={"filters": [["arm", "==", "Control"]]})
    assert set(result.changes.change) == {"no-baseline"}
    assert any("baseline.filters" in warning for warning in result.summary["warnings"])


def test_alert_states_and_what_is_announced(run):
    story = [  # the shift, the change and its state, the exit status, and the messages so far
        (0, "none", None, 0, 0),
        (20, "up", "new", 3, 1),
        (20, "up", "ongoing", 3, 1),
        (-20, "down", "new", 0, 1),
        (20, "up", "new", 3, 2),
    ]
    with servers.webhook() as hook:
        for night, (shift, change, state, status, messages) in enumerate(story):
            result = run(
                arms({"a": shift}, seed=night),
                day=date(2026, 1, 1) + timedelta(days=night),
                band={"gammas": 0.5},
                baseline={"min_effect": 5},
                output={"partition": {"day": "{date}"}},
                alert={"webhook": hook.url, "on": ["up"]},
            )
            (found,) = result.changes.astype(object).where(result.changes.notna(), None).itertuples()
            assert (found.change, found.alert_state) == (change, state)
            assert (result.summary["exit_status"], len(hook.messages)) == (status, messages)
        (entry,) = hook.messages[-1]["entries"]
        assert (entry["change"], entry["effect"]) == ("up", found.effect)


def test_the_example_job_does_what_it_says(tmp_path):
    canary = qb.Job.load(ROOT / "jobs/canary.toml", {"output.path": str(tmp_path), "cluster.workers": 0})
    calm, late = (qb.run(canary, date=day) for day in ("2013-12-02", "2013-12-16"))
    assert (calm.summary["exit_status"], late.summary["exit_status"]) == (0, 3)
    assert (calm.summary["missing_rows"], late.summary["changes"]["up"]) == (0, 1)
    assert late.summary["missing_rows"] > 0
