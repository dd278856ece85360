"""The DAG in a real Airflow: any environment whose `airflow` is on PATH will do."""

import json
import sqlite3
import sysconfig
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import qband_dist as qb
from tests.deploy.files import (
    DAY,
    DEPLOY,
    assert_published,
    last_hour,
    moved,
    published_hour,
    run,
    tool,
    write_hourly_job,
)


@pytest.fixture
def home(tmp_path, env):
    tool("airflow")
    home = tmp_path / "airflow"
    (home / "dags").mkdir(parents=True)
    run("airflow", "db", "migrate", env=env | settings(home))
    return home


def settings(home):
    return {"AIRFLOW_HOME": str(home), "AIRFLOW__CORE__LOAD_EXAMPLES": "false"}


def airflows_python():
    return Path(tool("airflow")).resolve().with_name("python")


def install(home, programs, jobs=DEPLOY):
    places = {"/opt/qband/bin": programs, "/etc/qband": jobs, "minutes=10": "seconds=0"}
    (home / "dags/qband.py").write_text(moved((DEPLOY / "airflow_dag.py").read_text(), places))


def dag_run(home, env, *date):
    """The state of the task after a run, and how often it was tried."""
    done = run("airflow", "dags", "test", "qband_nightly", *date, env=env | settings(home), status=None)
    with closing(sqlite3.connect(home / "airflow.db")) as db:
        found = db.execute("select state, try_number from task_instance order by start_date desc").fetchone()
    assert found, done.stdout + done.stderr
    return found


def test_the_dag_imports(tmp_path, env):
    script = "import runpy, sys; runpy.run_path(sys.argv[1])"
    run(airflows_python(), "-c", script, DEPLOY / "airflow_dag.py", env=env | settings(tmp_path))


@pytest.mark.slow
def test_the_period_is_the_latest_that_had_ended_also_where_the_clocks_change(tmp_path, env):
    changes = {  # Havana's clocks change at midnight, and Kolkata's hours begin on the half hour
        "Europe/Zurich": ["2026-03-29", "2026-10-25"],
        "America/Havana": ["2026-03-08", "2026-11-01"],
        "Asia/Kolkata": ["2026-01-01"],
    }
    windows = {"": ["2026-01-01"]} | {
        f'window = {{ time = "t", every = "{every}", zone = "{zone}" }}': days
        for zone, days in changes.items()
        for every in ("1h", "2 Hours", "12h", "24h", "1d")
    }
    cases, expected = [], []
    for number, (window, days) in enumerate(windows.items()):
        file = tmp_path / f"{number}.toml"
        file.write_text(
            f'input = {{ path = "in", y = "y" }}\nband.gamma = 0.5\noutput.path = "out"\n{window}'
        )
        schedule = qb.Job.load(file).schedule
        for midnight in (datetime.fromisoformat(f"{day}T00:00Z") for day in days):
            periods = schedule.range(
                f"{midnight.date() - timedelta(days=3)}..{midnight.date() + timedelta(days=1)}"
            )
            for moment in (midnight + timedelta(minutes=30 * step) for step in range(-12, 60)):
                cases.append((moment.isoformat(), str(file)))
                expected.append(str(max(period for period in periods if period.ends <= moment)))
    script = """if True:
        import json, runpy, sys
        import pendulum  # Airflow's dates are of this kind

        period_before = runpy.run_path(sys.argv[1])["period_before"]
        print(json.dumps([period_before(pendulum.parse(moment), job) for moment, job in json.load(sys.stdin)]))
    """
    command = airflows_python(), "-c", script, DEPLOY / "airflow_dag.py"
    done = run(*command, input=json.dumps(cases), env=env | settings(tmp_path))
    assert json.loads(done.stdout.splitlines()[-1]) == expected


def test_the_task_retries_failures_only_and_on_the_same_day(home, stub):
    install(home, stub.folder)
    for endings, state in (
        ([1, "kill", 3], "success"),
        ([4], "success"),
        ([2], "failed"),
        ([1, 1, 1, 1], "failed"),
    ):
        stub.ends(*endings, 0)
        assert dag_run(home, stub.env, "2013-07-15T02:00:00Z") == (state, len(endings))
        assert stub.dates == [DAY] * len(endings)


def test_a_backfill_asks_for_a_range_and_a_run_needs_no_logical_date(home, stub):
    install(home, stub.folder)
    stub.ends(0, 0)
    script = """if True:
        from datetime import datetime
        from runpy import run_path
        from types import SimpleNamespace as Run
        from airflow.sdk.api.datamodels._generated import DagRunType

        task = run_path("dags/qband.py")["QbandRun"](task_id="run")
        night = datetime.fromisoformat("2013-07-14T22:00-04:00")
        task.execute({"dag_run": Run(logical_date=None, run_after=night, run_type=DagRunType.MANUAL)})
        task.execute({"dag_run": Run(logical_date=night, run_after=None, run_type=DagRunType.BACKFILL)})
    """
    run(airflows_python(), "-c", script, env=stub.env | settings(home), cwd=home)
    assert stub.dates == [DAY, f"{DAY}..{DAY}"]


def test_the_task_publishes_a_day(home, env, lake):
    install(home, sysconfig.get_path("scripts"))
    assert dag_run(home, env | {"QBAND_LAKE": str(lake)}, "2013-07-15T02:00:00Z") == ("success", 1)
    assert_published(lake / "nightly")


def test_the_task_publishes_an_hour_of_the_jobs_zone(home, env, tmp_path):
    write_hourly_job(tmp_path)
    install(home, sysconfig.get_path("scripts"), jobs=tmp_path)
    now, hour = datetime.now().astimezone(), last_hour()
    assert dag_run(home, env, now.isoformat()) == ("success", 1)
    assert published_hour(tmp_path) == hour
