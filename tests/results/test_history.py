import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import qband_dist as qb
from qband_dist.results.history.runs import despite_damage
from qband_dist.results.reader import Results
from qband_dist.view.model.worst_trends import worst_trends
from qband_dist.view.terminal.history_text import history_lines, sparkline
from tests.support.jobs import job, sample, write

SLO = {"name": "slo", "gamma": 0.5, "max": 80}
DAILY = {"partition": {"day": "{date}"}}
FAST = {"kappa": "bonferroni"}
# How far each group's y is moved on 1, 2, 3, 5 and 6 January; None where it has no rows.
SHIFTS = {
    "steady": (0, 0, 0, 0, 0),
    "breaks": (0, 0, 90, 90, 90),
    "always": (90, 90, 90, 90, 90),
    "creeps": (-60, -60, -60, -20, -20),
    "heals": (0, 90, 90, 0, 0),
    "leaves": (0, 0, None, None, None),
    "\x1b[2Jlate": (None, None, None, 0, 0),
}
DAYS = [f"2026-01-0{day}" for day in (1, 2, 3, 5, 6)]


def night(folder, day, rows, **sections):
    sections = {"check": SLO, "band": FAST} | sections
    settings = job(write(rows, folder / "rows.parquet"), folder / "out", **sections)
    settings["output"] = DAILY | settings["output"]
    return qb.run(settings, date=day)


def as_json(command, *arguments):
    finished = command("history", *arguments, "--json")
    assert finished.exit_code == 0, finished.stderr
    return json.loads(finished.stdout)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    for place, day in enumerate(DAYS):
        present = {name: shifts[place] for name, shifts in SHIFTS.items() if shifts[place] is not None}
        parts = [sample(400, [name], seed=place, shift=shift) for name, shift in present.items()]
        night(folder, day, pa.concat_tables(parts), baseline={})
    return folder / "out"


def assert_bounds_are_those_of_each_band(result, frame, partition="day"):
    rows = frame[frame.n_rows > 0]
    assert len(rows)
    for row in rows.drop_duplicates(["g", "gamma", "date"]).itertuples():
        band = result.band(row.gamma, g=row.g, **{partition: getattr(row, partition)})
        assert (row.lower, row.upper) == band.at(row.x)
        assert row.estimate == band.estimate[max(band.x.searchsorted(row.x, "right") - 1, 0)]


def test_the_frame_has_each_runs_findings_and_its_bounds_at_one_x(out):
    result = qb.read(out)
    frame = result.history()
    assert_bounds_are_those_of_each_band(result, frame[frame.gamma == 0.5])
    assert (frame.groupby("g").x.nunique() == 1).all()
    checks = frame.dropna(subset="verdict").set_index(["g", "day"]).sort_index()
    stored = result.checks.set_index(["g", "day"]).sort_index()
    assert checks.verdict.to_dict() == stored.verdict.to_dict()
    assert checks.excess.equals(stored.excess)
    changes = frame.set_index(["g", "gamma", "day"]).change.dropna()
    assert changes.to_dict() == result.changes.set_index(["g", "gamma", "day"]).change.to_dict()
    assert frame.attrs["notes"] == ["There is no run for 2026-01-04."]


def test_a_history_ends_with_the_results_own_run(out):
    frame = qb.read(out, {"day": "2026-01-05"}).history(last=2)
    assert sorted(set(frame.date)) == [date(2026, 1, 3), date(2026, 1, 5)]


@pytest.mark.slow
def test_the_command_says_what_got_worse_and_since_when(out, command):
    found = as_json(command, out)
    entries = {entry["group"]["g"]: entry for entry in found["entries"] if entry["check_name"]}
    assert found["dates"] == DAYS
    assert [(name, entry["trend"]) for name, entry in entries.items()] == [
        ("breaks", "new-breach"),
        ("always", "old-breach"),
        ("creeps", "worse"),
        ("leaves", "no-data"),
        ("heals", "resolved"),
        ("steady", "unproven"),
        ("\x1b[2Jlate", "unproven"),
    ]
    assert entries["breaks"]["verdict"] == ["pass", "pass", "breach", "breach", "breach"]
    assert (entries["breaks"]["breach_since"], entries["creeps"]["drift_since"]) == (DAYS[2], DAYS[3])
    creeps = entries["creeps"]
    assert 0 < creeps["drift"] == creeps["lower"][-1] - creeps["upper"][0] <= 40


@pytest.mark.slow
def test_the_terminal_shows_sparklines_and_keys_as_text(out, command):
    finished = command("history", out, "--limit", 0)
    assert "\x1b" not in finished.stdout and "[2Jlate" in finished.stdout
    entry = finished.stdout.split("\n\n")[2].splitlines()
    assert entry[0].startswith("g=breaks, at x ")
    assert entry[1].startswith("  In breach since 2026-01-03; proven in 3 of 5 runs. Up by at least")
    verdicts, upper = (next(line for line in entry if label in line) for label in ("verdict", "upper"))
    assert verdicts == "  verdict  ,,XXX" and set(upper[11:13]) <= set("▁▂") and set(upper[13:16]) == {"█"}


@pytest.mark.slow
def test_groups_runs_and_x_can_be_chosen(out, command):
    found = as_json(command, out, "--group", "G=heals", "--group", "g=leaves", "--last", 4, "--x", 7)
    assert found["dates"] == DAYS[1:]
    assert {(entry["group"]["g"], entry["x"]) for entry in found["entries"]} == {("heals", 7), ("leaves", 7)}
    heals = next(entry for entry in found["entries"] if entry["group"]["g"] == "heals")
    assert (heals["lower"][0], heals["upper"][0]) == qb.read(out).band(0.5, g="heals", day=DAYS[1]).at(7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"last": 0}, "no number of runs"),
        ({"x": "soon"}, "cannot be read as integer"),
        ({"x": 1.5}, "does not fit"),
    ],
)
def test_bad_arguments_are_named(out, arguments, words):
    with pytest.raises(qb.JobError, match=words):
        qb.read(out).history(**arguments)


@pytest.mark.slow
def test_an_unknown_group_is_status_2(out, command):
    finished = command("history", out, "--group", "g=stedy")
    assert finished.exit_code == 2 and "steady" in finished.stderr


def trends_in(out):
    return despite_damage(
        Results.open(out).latest, 30, lambda series: worst_trends(series, groups={}, x=None, limit=0)
    )


def test_a_narrow_terminal_folds_a_long_history(out):
    lines = list(history_lines(trends_in(out), limit=1, width=50, notes=[]))
    assert max(len(line) for line in lines if "\x1b" not in line) <= 50
    assert sparkline(np.array([0, 3.9, 8, np.nan, np.inf]), 0, 8) == "▁▄█ ∞"


@pytest.mark.slow
def test_one_run_says_how_to_keep_more(tmp_path, command):
    for day in DAYS[:2]:  # the first is kept as the baseline, and is no result
        result = night(tmp_path, day, sample(seed=int(day[-1])), output={"partition": {}}, baseline={})
    assert set(result.history().date) == {date(2026, 1, 2)}
    assert 'partition = { day = "{date}" }' in as_json(command, result.path)["notes"][0]


def test_runs_that_are_removed_or_differ_are_named(tmp_path):
    rows = sample().append_column("z", sample(seed=1)["y"])
    night(tmp_path, "2026-01-01", rows, band=FAST | {"gammas": [0.25, 0.5]}, check=SLO | {"name": "old"})
    night(tmp_path, "2026-01-02", rows, input={"y": "z"})
    night(tmp_path, "2026-01-03", rows)
    night(tmp_path, "2026-01-04", rows, check=SLO | {"max": 5})
    result = night(tmp_path, "2026-01-05", rows)
    shutil.rmtree(tmp_path / "out/bands/day=2026-01-03")
    frame = result.history()
    assert {(day[-1], gamma) for day, gamma in zip(frame.day, frame.gamma, strict=True)} == {
        *(("1", 0.25), ("1", 0.5), ("4", 0.5), ("4", 0.9), ("5", 0.5), ("5", 0.9))
    }
    assert frame.attrs["notes"] == [
        "Left out, since the job had y = 'z', not 'y': 2026-01-02.",
        "Left out, since files were removed or are damaged: 2026-01-03.",
        "The check 'slo' was changed on 2026-01-05, so its verdicts may differ by that.",
    ]
    sections = trends_in(result.path).sections
    assert [(each.check_name, each.gamma) for each in sections] == [
        *(("slo", 0.5), ("old", 0.5), (None, 0.25), (None, 0.9))
    ]


@pytest.mark.slow
def test_a_falling_curve_with_a_min_gets_worse_downwards(tmp_path, command):
    sections = {
        "band": FAST | {"direction": "decreasing"},
        "check": {"name": "floor", "gamma": 0.5, "min": -200},
    }
    for day, shift in zip(DAYS, (0, 50), strict=False):
        rows = sample(shift=shift)
        moment = pc.multiply(rows["x"], 1000).cast(pa.duration("ms"))
        result = night(
            tmp_path, day, pa.table({"g": rows["g"], "x": moment, "y": pc.negate(rows["y"])}), **sections
        )
    assert_bounds_are_those_of_each_band(qb.read(result.path), result.history())
    assert [entry["trend"] for entry in as_json(command, result.path)["entries"]] == ["worse"] * 3 + [
        "fell"
    ] * 3


@pytest.mark.parametrize(("limit", "verdict"), [(0, "breach"), (54, "undecided"), (200, "pass")])
def test_the_x_lies_where_the_check_looks(tmp_path, limit, verdict):
    frame = night(tmp_path, DAYS[0], sample(), check=SLO | {"max": limit, "x_range": [50, 54]}).history()
    assert verdict in set(frame.verdict) and frame.x.between(50, 54).all()


@pytest.mark.slow
def test_each_series_has_its_own_history(tmp_path, command):
    for site, day in (("eu", DAYS[0]), ("us", DAYS[0]), ("us", DAYS[1]), ("eu", DAYS[2])):
        output = {"partition": {"site": site, "date": "{date}"}}
        result = night(tmp_path, day, sample(), input={"x": None, "by": []}, output=output)
    frame = qb.read(result.path).history()
    assert frame.groupby("site").qband_date.nunique().to_dict() == {"eu": 2, "us": 2} and frame.x.isna().all()
    found = as_json(command, result.path)
    assert found["dates"] == [DAYS[0], DAYS[2]] and "site=us" in found["notes"][0]


def test_an_output_whose_path_moves_with_the_date(tmp_path):
    output = {"path": str(tmp_path / "out-{date}"), "partition": {}}
    night(tmp_path, DAYS[0], sample(), output=output, input={"by": []})
    for day in DAYS[1:3]:
        result = night(tmp_path, day, sample(), output=output)
    frame = result.history()
    assert sorted(map(str, set(frame.date))) == DAYS[1:3]
    assert frame.attrs["notes"] == ["Left out, since the job had the keys by = [], not ['g']: 2026-01-01."]


@pytest.mark.slow
def test_an_output_of_format_1(command):
    result = qb.read(Path(__file__).parents[1] / "lake/format_1")
    frame = result.history()
    assert sorted(frame.verdict.dropna()) == sorted(result.checks.verdict) and frame.excess.isna().all()
    breaches = [
        entry for entry in as_json(command, result.path)["entries"] if entry["trend"].endswith("breach")
    ]
    assert len(breaches) == result.checks.breach_from.notna().sum() > 0


def test_history_on_object_storage(tmp_path, s3):
    output = {"path": s3.url, "storage_options": s3.options}
    for day in DAYS[:2]:
        night(tmp_path, day, sample(seed=int(day[-1])), output=output)
    result = qb.read(s3.url, storage_options=s3.options)
    frame = result.history()
    assert len(frame) == 12
    assert_bounds_are_those_of_each_band(result, frame[frame.g == "a"])


@pytest.mark.slow
def test_failing_rows_are_no_improvement(tmp_path, command):
    y = np.tile(np.linspace(0, 10, 1000), 2)
    for day, (factor, cut_at) in enumerate([(1, 99), (np.repeat([0.5, 1], 1000), 6)], start=1):
        rows = pa.table(
            {
                "g": np.repeat(["faster", "failing"], 1000),
                "y": np.where(factor * y > cut_at, np.nan, factor * y),
            }
        )
        settings = {"input": {"x": None}, "band": {"gammas": 0.5}, "output": {"partition": {"day": "{date}"}}}
        source = write(rows, tmp_path / "in.parquet")
        qb.run(
            job(source, tmp_path / "out", check={"name": "c", "max": 50}, **settings), date=f"2026-01-0{day}"
        )
    entries = json.loads(command("history", tmp_path / "out", "--json").stdout)["entries"]
    found = {entry["group"]["g"]: (entry["trend"], entry["drift_in_doubt"]) for entry in entries}
    assert found == {"faster": ("better", False), "failing": ("unproven", True)}
    assert "40% are missing now, against 0% then" in " ".join(
        command("history", tmp_path / "out").stdout.split()
    )
