import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from datetime import timedelta

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest
from prometheus_client.parser import text_string_to_metric_families

import qband_dist as qb
from qband_dist.period import Schedule
from tests.support import servers
from tests.support.jobs import QBAND, ROOT, job, job_file, qband, sample, write, write_lake

pytestmark = pytest.mark.slow

BREACHED = {"name": "slo", "gamma": 0.5, "max": 10}


@pytest.fixture
def file(tmp_path):
    write_lake(sample(), tmp_path / "in")
    return job_file(job("in", "out"), tmp_path / "job.toml")


def test_the_flights_job_on_a_local_cluster(tmp_path):
    done = qband("run", ROOT / "jobs/flights.toml", "--set", "output.path=out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("105 bands for 35 segments, from 327,346 rows in 12 files.")
    assert "Next: qband show out" in done.stdout
    assert re.fullmatch(r"Local cluster .*127\.0\.0\.1.*\n(\w+ \d+/\d+\n)+", done.stderr)
    flights = pq.read_table(ROOT / "jobs/data/flights")
    whole_days = {"block": "date", "independent": "blocks", "gammas": [0.5, 0.9, 0.95]}
    expected = qb.bands(flights, "dep_delay", "arr_delay", ["origin", "carrier"], **whole_days)
    assert len(flights) == 336_776
    pd.testing.assert_frame_equal(qb.read(tmp_path / "out").bands, expected)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("band.alpa=0.1", "Did you mean 'alpha'?"),
        ("input.path=no\x1bcwhere", "no\\x1bcwhere does not exist"),
        ("input.y=yy", "Did you mean 'y'?"),
        ("input.x=g", "holds text"),
    ],
)
def test_a_wrong_job_is_one_line_and_status_2(file, setting, words):
    done = qband("run", file, "--set", setting)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert words in done.stderr


def test_debug_shows_the_traceback(tmp_path):
    assert "Traceback" in qband("run", tmp_path / "none.toml", "--debug").stderr


def test_a_bar_on_a_terminal(file):
    ours, theirs = os.openpty()
    with servers.process(*QBAND, "run", file, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as running:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # the terminal closes with the process
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert running.wait() == 0
    os.close(ours)
    assert "━" in shown.decode()


def test_json_logs_and_metrics(file, tmp_path):
    def run(*flags):
        done = qband("run", file, "--json", "--log-format", "json", "--metrics", tmp_path / "q.prom", *flags)
        families = text_string_to_metric_families((tmp_path / "q.prom").read_text())
        metrics = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
        return done, [json.loads(line) for line in done.stderr.splitlines()], metrics

    done, lines, good = run("--set", 'check={name = "slo", gamma = 0.5, max = 10}')
    assert done.returncode == good["qband_exit_status", "job"] == 3
    assert json.loads(done.stdout) == lines[-1]["summary"]
    assert (
        good["qband_rows", "job"],
        good["qband_bands", "job", "ok"],
        good["qband_checks", "job", "breach"],
    ) == (900, 6, 3)
    done, lines, bad = run("--set", "input.x=nothing")
    assert (done.returncode, lines[-1]["level"], bad["qband_exit_status", "job"]) == (2, "error", 2)
    assert (
        bad["qband_last_success_timestamp_seconds", "job"]
        == good["qband_last_success_timestamp_seconds", "job"]
        > 0
    )


def test_a_breach_counts_as_new_for_one_night(file, tmp_path, command):
    check, counts = 'check={name = "slo", gamma = 0.5, max = 10}', []
    for day in ("2026-01-01", "2026-01-02"):
        command("run", file, "--set", check, "--date", day, "--metrics", tmp_path / "q.prom")
        counts += re.findall(r"^qband_new_breaches\S* (.*)", (tmp_path / "q.prom").read_text(), re.MULTILINE)
    assert counts == ["3.0", "0.0"]


def test_the_status_stands_when_nobody_reads_the_output(file):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*QBAND, "run", file, "--set", 'check={name = "slo", gamma = 0.5, max = 10}']
    assert subprocess.run(command, stdout=writing, stderr=writing, check=False).returncode == 3
    os.close(writing)


def test_a_secret_reaches_no_log_or_record_however_it_is_spelt(file, tmp_path):
    env = os.environ | {"API_TOKEN": "hunter2\\'\"\t/x"}
    json_logs = ("--json", "--log-format", "json")
    done = qband("run", file, "--set", 'output.partition={t = "${API_TOKEN}"}', *json_logs, env=env)
    wrong = qband("run", file, "--set", 'input.filters=[["x", "==", "${API_TOKEN}"]]', env=env)
    records = "".join(record.read_text() for record in tmp_path.glob("out/_qband/runs/*/*.json"))
    assert (done.returncode, wrong.returncode, "***" in records) == (0, 2, True)
    assert "hunter2" not in done.stdout + done.stderr + wrong.stderr + records


def test_plan_says_what_a_run_would_do_and_writes_nothing(file, tmp_path, command):
    plan = json.loads(command("plan", file, "--json").stdout)
    assert (plan["files"], plan["rows"], plan["by"], plan["x"]) == (3, 900, {"g": "string"}, {"x": "int64"})
    assert "at most 900 rows" in command("plan", file).stdout
    assert not (tmp_path / "out").exists()
    assert qb.run(file).summary["tasks"] == plan["tasks"]


def test_a_backfill(tmp_path, command):
    days = [str(Schedule().period("today").day - timedelta(days=back)) for back in (3, 2, 1, 0)]
    for day, key in zip([days[0], *days[2:]], "abc", strict=True):
        write(sample(keys=[key]), tmp_path / "in" / day / "0.parquet")
    with servers.webhook() as hook:
        settings = job(
            "in/{date}",
            "out",
            output={"partition": {"day": "{date}"}},
            check=BREACHED,
            alert={"webhook": hook.url},
        )
        backfill = "run", job_file(settings, tmp_path / "job.toml"), "--date", f"{days[0]}..{days[-1]}"
        done = qband(*backfill, "--workers", 1)
        assert (done.returncode, done.stderr.count("Local cluster")) == (2, 1)
        assert done.stdout.splitlines()[-1].startswith(f"Failed: {days[1]}: ")
        assert [message["date"] for message in hook.messages] == days[-1:]

        def statuses(*flags):
            return [day["status"] for day in json.loads(command(*backfill, "--json", *flags).stdout)["days"]]

        shutil.copytree(tmp_path / "in" / days[0], tmp_path / "in" / days[1])
        assert statuses() == ["unchanged", "published", "unchanged", "unchanged"]
        assert statuses("--force") == ["published"] * 4
    assert "replace the one before" in command(*backfill, "--set", "output.partition={}").stderr


def test_the_example_jobs_and_the_query_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    here = {"cluster.workers": 0}
    daily = qb.run(
        qb.Job.load(ROOT / "jobs/daily.toml", here | {"output.path": "daily"}), date="2013-07-03"
    ).summary
    flights = pd.read_parquet(ROOT / "jobs/data/flights").dropna()
    assert (daily["files"], daily["rows"]) == (
        3,  # with those of the baseline
        flights.date.astype(str).between("2013-06-06", "2013-07-03").sum(),
    )

    monitor = qb.Job.load(ROOT / "jobs/monitor.toml", here | {"output.path": "out/monitor"})
    first, second = (qb.run(monitor, date=day) for day in ("2013-03-31", "2013-06-30"))
    assert {"pass", "breach"} <= second.summary["verdicts"].keys()
    assert {"new", "ongoing"} <= second.summary["alert_states"].keys()
    os.symlink(ROOT / "jobs", "jobs")
    query = re.search(r"```sql\n(.*?)```", (ROOT / "docs/monitoring.md").read_text(), re.DOTALL)[1]
    joined, gamma = duckdb.sql(query).df(), float(re.search(r"gamma = ([\d.]+)", query)[1])
    rows = joined.query("origin == 'JFK' and carrier == 'B6' and dep_delay.notna() and lower.notna()")
    lower, upper = first.band(gamma, origin="JFK", carrier="B6").at(rows.dep_delay)
    assert len(rows) > 1000
    assert (rows.lower.tolist(), rows.upper.tolist()) == (lower.tolist(), upper.tolist())


def test_kernels_are_cached_where_nothing_else_is_writable(tmp_path):
    """A file in the place of each usual cache folder stops even root."""
    shutil.copytree(
        ROOT / "qband_dist", tmp_path / "qband_dist", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("qband_dist/stats/__pycache__", "home"):
        (tmp_path / name).touch()
    env = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PATH": os.environ["PATH"]}
    code = "from qband_dist.stats.critical import build; print(build(20, 0.5, 0.01, False).count[20])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env, text=True) == "5\n"
    assert list(tmp_path.glob("qband-kernels-*/**/*.nbc"))


def test_one_row_that_is_left_out_gets_a_word_also_on_an_early_day_of_a_backfill(tmp_path, command):
    rows = sample()
    write(rows.set_column(2, "y", [[None, *rows["y"].to_pylist()[1:]]]), tmp_path / "2026-01-01.parquet")
    write(rows, tmp_path / "2026-01-02.parquet")
    settings = job(tmp_path / "{date}.parquet", tmp_path / "out", output={"partition": {"day": "{date}"}})
    file = job_file(settings, tmp_path / "job.toml")
    assert (
        "Other notes are on 1 day, from 2026-01-01"
        in command("run", file, "--date", "2026-01-01..2026-01-02").stdout
    )
    assert "1 row without a usable x or y was left out" in command("run", file, "--date", "2026-01-01").stdout
