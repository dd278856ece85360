import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pyarrow as pa
import pytest

import qband_dist as qb
from tests.support.jobs import QBAND, job, qband, write


def rows_of(text):
    return [re.split(r" {2,}", line) for line in text.splitlines() if "  " in line]


def test_answers_what_breaks_passes_lacks_data_and_changed(command, monitored):
    shown = command("show", monitored)
    result = qb.read(monitored, {"day": "2026-01-02"})
    needed = result.groups.query("g == 'tiny' and gamma == 0.5").rows_needed.item()
    effect = result.changes.query("g == 'slow' and gamma == 0.5").effect.item()
    assert shown.exit_code == 0
    assert rows_of(shown.stdout)[:6] == [
        ["verdict", "g", "x", "rows", "note"],
        ["breach", "slow", "11 to 19", "400", "new; 45% of rows"],
        ["breach", "worst", "0 to 19", "400", "ongoing; 100% of rows"],
        ["no-data", "gone", "0", "no usable row"],
        ["undecided", "tiny", "3", f"needs about {needed} rows"],
        ["pass", "fast", "0 to 19", "400", "100% of rows"],
    ]
    assert ["up", "slow", "0.5", "0 to 19", "400", f"new; by at least {effect:.4g}"] in rows_of(shown.stdout)
    assert "Changes against the run of 2026-01-01" in shown.stdout
    assert "Note: 50 rows without a usable x or y were left out" in shown.stdout
    assert max(map(len, shown.stdout.splitlines())) <= 80


def test_limit_keeps_each_verdict_and_counts_the_rest(command, monitored):
    shown = command("show", monitored, "--limit", 1).stdout
    assert [row[1] for row in rows_of(shown)[1:5]] == ["slow", "gone", "tiny", "fast"]
    assert "Left out: 1 breach; --limit 0 shows all." in shown
    assert "Left out" not in command("show", monitored, "--limit", 0).stdout


def test_partition_chooses_an_earlier_day(command, monitored):
    shown = command("show", monitored, "--partition", "day=2026-01-01").stdout
    assert "1 breach, 3 pass" in shown
    assert "8 no-baseline" in shown


def test_names_other_partitions_of_the_same_date(command, run_on, make_segments):
    out = run_on(make_segments(a=0), output={"partition": {"region": "eu"}})
    run_on(make_segments(b=0), out, output={"partition": {"region": "us"}})
    shown = command("show", out).stdout
    assert "(region=us)" in shown
    assert "Other partitions have the same date: region=eu." in shown


def test_without_a_check_shows_the_bounds_at_one_x(command, run_on, make_segments):
    out = run_on(make_segments(a=0, b=100))
    heading, *rows = rows_of(command("show", out).stdout)
    x = int(heading[3].removeprefix("at x "))
    assert len(rows) == 4
    for outcome, key, gamma, bounds, size in rows:
        lower, upper = qb.read(out).band(float(gamma), g=key).at(x)
        assert (outcome, bounds, size) == ("ok", f"{lower:.4g} to {upper:.4g}", "400")


def test_marks_dependent_rows(command, run_on, make_segments, tmp_path):
    table = make_segments(a=0)
    out = run_on(table.append_column("day", pa.array([*range(20)] * 20)), input={"block": "day"})
    shown = " ".join(command("show", out).stdout.split())
    assert "400*" in shown
    assert "rows with the same day are clearly alike" in shown
    command("plot", out, "--to", tmp_path / "a.svg")
    assert "dependent rows: this band may be too narrow" in (tmp_path / "a.svg").read_text()


def test_a_stretch_that_passes_is_not_taken_for_a_breach(command, run_on, make_segments):
    out = run_on(make_segments(a=0), check=[{"name": "c", "gamma": 0.5, "max": 19}])
    shown = command("show", out).stdout
    assert rows_of(shown)[1] == ["undecided", "a", "passes at 0 to 18", "400", "limit inside band"]
    assert "Undecided: 1 limit inside band" in shown


def test_keys_stay_text_and_whole_in_a_pipe(command, hostile):
    shown = command("show", hostile).stdout
    assert "\x1b" not in shown
    assert [row[:3] for row in rows_of(shown)[1:4]] == [
        ["breach", key, "0 to 19"]
        for key in ("$x$ $\\frac$", "</script><script>window.hit=1</script>", "[red]a[/red]\\x1b[2J\\n")
    ]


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
    assert text.count("new; 100% of rows") == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("show --partition day", "Write it as --partition KEY=VALUE"),
        ("show --partition day=1999-01-01", "Other partitions include day=2026-01-01, day=2026-01-02"),
        ("show --partition day=1 --partition day=2", "Give one at a time"),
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


def test_reads_s3_with_credentials_from_the_environment(s3, make_segments, tmp_path):
    source = write(make_segments(a=50), tmp_path / "in.parquet")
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
    assert rows_of(qband("show", s3.url, env=environment).stdout)[1][:3] == ["breach", "a", "0 to 19"]
    assert qband("report", s3.url, "--to", f"{s3.url}-report.html", env=environment).returncode == 0
    assert b"<h3>g=a (p50)</h3>" in s3.files.cat_file(f"{s3.url}-report.html")
