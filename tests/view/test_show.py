import json
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qband_dist as qb
from qband_dist.tables.columns import Table
from tests.support.jobs import QBAND, ROOT, job, qband, write
from tests.support.segments import segments


def rows_of(text):
    return [re.split(r" {2,}", line) for line in text.splitlines() if "  " in line]


def test_answers_what_breaks_passes_lacks_data_and_changed(command, monitored):
    shown = command("show", monitored)
    rows, prose = rows_of(shown.stdout), " ".join(shown.stdout.split())
    assert shown.exit_code == 0
    assert [row[:3] for row in rows[:6]] == [
        ["verdict", "g", "rows"],
        ["breach", "worst", "450"],
        ["breach", "slow", "400"],
        ["no-data", "gone", "0"],
        ["undecided", "tiny", "3"],
        ["pass", "fast", "400"],
    ]
    assert ["worse", "slow", "p50", "400"] in [row[:4] for row in rows]
    assert "2 segments break an objective: 1 with a new breach, 1 with an ongoing one." in prose
    assert "5 segments (1 without rows), 1,253 rows (1,203 used)" in prose
    assert (
        "68% are in segments that break an objective; <1% in those that are undecided but within budget"
        in prose
    )
    assert (
        "Of all 1,203 checked rows, 49% are past the limit; the budget is 50%. Another 50 are missing."
        in prose
    )
    assert "Against the run of 2026-01-01, 1 segment is worse." in prose
    assert "1 segment has too many missing rows. 1 segment has no data any more." in prose
    assert "Note: 50 rows without a usable x or y were left out" in prose


def test_limit_keeps_each_verdict_and_counts_the_rest(command, monitored):
    shown = command("show", monitored, "--limit", 1).stdout
    assert [row[1] for row in rows_of(shown)[1:5]] == ["worst", "gone", "tiny", "fast"]
    assert "Left out: 1 breach; --limit 0 shows all." in shown
    assert "Left out" not in command("show", monitored, "--limit", 0).stdout


def test_a_chosen_group_is_shown_in_full(command, monitored):
    rows = rows_of(command("show", monitored, "--group", "g=fast").stdout)
    assert [row[0] for row in rows] == ["verdict", "pass", "change", "none", "none", "outcome", "ok", "ok"]


def test_json_has_the_tables_and_the_band_of_a_chosen_group(command, monitored):
    def strict(constant):
        raise AssertionError(f"{constant} is no JSON")

    printed = command("show", monitored, "--group", "g=slow", "--group", "g=tiny", "--json").stdout
    slow, tiny = json.loads(printed, parse_constant=strict)["segments"]
    result = qb.read(monitored, {"day": "2026-01-02"})
    stored, band = result.checks.query("g == 'slow'").iloc[0], result.band(0.9, g="slow")
    assert (slow["group"], slow["fragment"], slow["state"]) == ({"g": "slow"}, "group/g=slow", "breach")
    for column in ("verdict", "x_from", "x_to", "excess", "share_beyond", "rows_judged", "alert_state"):
        assert slow["checks"][0][column] == stored[column]
    assert (slow["checks"][0]["since"], slow["checks"][0]["limit"]) == ("2026-01-02", 30)
    assert slow["bands"][1]["x"] == band.x.tolist()
    assert list(map(float, slow["bands"][1]["upper"])) == band.upper.tolist()
    assert tiny["bands"][0]["upper"][-1] == "inf"
    worst = json.loads(command("show", monitored, "--json", "--limit", 2).stdout)
    assert (len(worst["segments"]), worst["segments_left_out"]) == (2, 3)


@pytest.mark.parametrize("table", [Table.CHECKS, Table.CHANGES, Table.GROUPS])
def test_json_has_the_public_columns_and_no_others(said, monitored, table):
    added = ["state", "text", "remark", *(["worse", "resolved_as"] if table == Table.CHECKS else [])]
    assert list(said(monitored, table)["slow"]) == ["gamma", *table.columns, *added]


def test_gone_and_tiny_segments_do_not_push_a_busy_one_down(run_on, said):
    settings = {"band": {"gammas": [0.5]}, "check": [{"name": "c", "max": 30}]}
    out = run_on(segments(gone=50, busy=50, unsure=11), **settings)
    tiny = pa.table({"g": ["tiny"] * 20, "x": [1] * 20, "y": [900.0] * 20})
    run_on(pa.concat_tables([segments(busy=50, unsure=11), tiny]), out, "2026-01-02", **settings)
    found = {key: row["state"] for key, row in said(out).items()}
    assert list(found.items()) == [
        ("busy", "breach"),
        ("tiny", "breach"),
        ("unsure", "undecided"),
        ("gone", "still open"),
    ]


def test_breaches_come_by_their_rows_past_the_budget(run_on, said):
    def segment(name, rows, over):
        return pa.table({"g": [name] * rows, "x": [1] * rows, "y": [100.0] * over + [0.0] * (rows - over)})

    table = pa.concat_tables(
        [segment("busy", 20_000, 2300), segment("bad", 500, 400), segment("small", 50, 45)]
    )
    out = run_on(table, band={"gammas": [0.9]}, check=[{"name": "c", "max": 30}])
    assert [(key, row["state"]) for key, row in said(out).items()] == [
        (key, "breach") for key in ("bad", "busy", "small")
    ]


def test_numbers_within_keys_sort_as_numbers(run_on, said):
    keys = ["-3", "1.25", "1.5", "10", "1xA10", "1xA100", "2xA10", "10xA10", "a"]
    assert list(said(run_on(segments(**dict.fromkeys(keys[::-1], 0))), "groups")) == keys


def test_keys_that_are_named_like_our_columns(command, run_on):
    names = ["status", "state", "group", "since", "verdict", "limit"]
    table = segments(a=50)
    for name in names:
        table = table.append_column(name, pa.repeat(f"my {name}", len(table)))
    out = run_on(table, input={"by": names}, check=[{"name": "c", "gamma": 0.5, "max": 30}])
    shown = command("show", out, "--group", "status=my status", "--group", "verdict=my verdict").stdout
    assert rows_of(shown)[1][:7] == ["breach", *(f"my {name}" for name in names)]
    (segment,) = json.loads(command("show", out, "--json").stdout)["segments"]
    assert (segment["group"]["since"], segment["checks"][0]["since"]) == ("my since", "2026-01-01")


def test_a_check_whose_name_was_scrubbed_keeps_its_breach_and_its_limit(command, run_on):
    out = run_on(
        segments(a=50), check=[{"name": "see https://wiki.example/slo?token=abc", "gamma": 0.5, "max": 30}]
    )
    shown = command("show", out).stdout
    assert "p50 of y at most 30, at every x" in shown
    assert "over the limit of 30" in rows_of(shown)[1][3]


def test_an_output_of_format_1(command, tmp_path):
    out = ROOT / "tests/lake/format_1"
    shown = command("show", out).stdout
    assert "4 segments break an objective. There is no earlier run" in shown
    assert "p50 is over the limit of 10; the breach shows within x 10 to 59." in shown
    assert len(json.loads(command("show", out, "--json").stdout)["segments"]) == 4
    assert command("plot", out, "--to", tmp_path / "a.svg", "--group", "since=2020-01-02").exit_code == 0


@pytest.mark.slow
def test_a_finding_without_its_details_says_less(command, said, monitored, tmp_path):
    details = {"rows_judged", "share_beyond", "excess", "since", "breach_since", "shift"}
    out = shutil.copytree(monitored, tmp_path / "out")
    for file in out.rglob("*.parquet"):
        table = pq.ParquetFile(file).read()
        for place, field in enumerate(table.schema):
            if field.name in details or "missing" in field.name:
                table = table.set_column(place, field, pa.nulls(len(table), field.type))
        pq.write_table(table, file)

    worst = said(out)["worst"]
    assert worst["text"] == "p50 is over the limit of 30; the breach shows within x 0 to 19."
    assert worst["remark"] == "Open since an earlier run."
    assert said(out, "changes")["slow"]["text"].endswith("where it moved most.")
    assert "In breach; proven in 1 of 2 runs." in command("history", out).stdout
    assert command("plot", out, "--to", tmp_path / "a.svg").exit_code == 0
    assert command("report", out, "--to", tmp_path / "a.html").exit_code == 0


def test_partition_chooses_an_earlier_day(command, monitored):
    shown = command("show", monitored, "--partition", "day=2026-01-01").stdout
    assert "1 breach, 3 pass" in shown
    assert "8 no-baseline" in shown


def test_names_other_partitions_of_the_same_date(command, run_on):
    out = run_on(segments(a=0), output={"partition": {"region": "eu"}})
    run_on(segments(b=0), out, output={"partition": {"region": "us"}})
    shown = command("show", out).stdout
    assert "(region=us)" in shown
    assert "Other partitions have the same date: region=eu." in shown


def test_keys_stay_text_and_whole_in_a_pipe(command, hostile):
    shown = command("show", hostile).stdout
    assert "\x1b" not in shown
    assert [row[:3] for row in rows_of(shown)[1:4]] == [
        ["breach", key, "400"]
        for key in ("$x$ $\\frac$", "</script><script>window.hit=1</script>", "[red]a[/red]\\x1b[2J\\n")
    ]


@pytest.mark.slow
def test_fits_a_terminal_of_80_columns(hostile):
    ours, theirs = pty.openpty()
    with subprocess.Popen([*QBAND, "show", hostile], stdout=theirs, env=os.environ | {"COLUMNS": "80"}):
        os.close(theirs)
        printed = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                printed += chunk
    text = re.sub(r"\x1b\[\d+m", "", printed.decode())
    assert max(map(len, text.splitlines())) <= 80
    assert "</script><script>window.hit=1</script>" in text
    assert " ".join(text.split()).count("New in this run.") == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("show --partition day", "Write it as --partition KEY=VALUE"),
        ("show --partition day=1999-01-01", "Other partitions include day=2026-01-01, day=2026-01-02"),
        ("show --partition day=1 --partition day=2", "Give one at a time"),
        ("show --group g=slwo --json", "Did you mean 'slow'?"),
        ("show --limit -1", "0 for all"),
        ("plot --to a.gif", ".png or .svg or .pdf"),
        ("plot --to a.png --group gg=slow", "Did you mean 'g'?"),
        ("plot --to a.png --group g=slwo", "Did you mean 'slow'?"),
        ("plot --to a.png --gamma 0.7", "Choose from: 0.5, 0.9"),
        ("plot --to a.png --gamma high", "0.95 or p95"),
        ("report --to a.pdf", ".html"),
    ],
)
def test_bad_input_gets_one_line_with_a_cure(command, monitored, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    done = command(*arguments.split(), monitored)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_that_is_no_output(command, tmp_path):
    done = command("show", tmp_path)
    assert done.exit_code == 2
    assert "is no output of qband" in done.stderr


@pytest.mark.slow
def test_looking_loads_no_dask_and_help_no_library(monitored, tmp_path):
    script = f"""
import sys
from contextlib import suppress
from qband_dist.cli import main
assert not {{"numpy", "pyarrow", "matplotlib", "jinja2"}} & set(sys.modules)
for words in (["show"], ["plot", "--to", "a.svg"], ["report", "--to", "a.html"]):
    with suppress(SystemExit):
        main([*words, {str(monitored)!r}])
assert not {{"dask", "distributed", "matplotlib.pyplot"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.html", "a.svg"]


def test_reads_s3_with_credentials_from_the_environment(s3, tmp_path):
    source = write(segments(a=50), tmp_path / "in.parquet")
    check = [{"name": "c", "gamma": 0.5, "max": 30}]
    qb.run(
        job(source, s3.url, output={"storage_options": s3.options}, band={"kappa": "bonferroni"}, check=check)
    )
    environment = os.environ | {
        "AWS_ACCESS_KEY_ID": s3.options["key"],
        "AWS_SECRET_ACCESS_KEY": s3.options["secret"],
        "AWS_ENDPOINT_URL": s3.options["endpoint_url"],
        "FSSPEC_S3_ENDPOINT_URL": s3.options["endpoint_url"],
        "AWS_DEFAULT_REGION": "us-east-1",
    }
    assert rows_of(qband("show", s3.url, env=environment).stdout)[1][:3] == ["breach", "a", "400"]
    assert qband("report", s3.url, "--to", f"{s3.url}-report.html", env=environment).returncode == 0
    assert b"an objective" in s3.files.cat_file(f"{s3.url}-report.html")
