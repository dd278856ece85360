"""The DAG in a real Airflow: any environment whose `airflow` is on PATH will do."""

import sqlite3
import sysconfig
from contextlib import closing
from pathlib import Path

import pytest

from tests.deploy.files import DAY, DEPLOY, assert_published, moved, run, tool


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


def install(home, programs):
    places = {"/opt/qband/bin": programs, "/etc/qband": DEPLOY, "minutes=10": "seconds=0"}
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


def test_the_task_retries_failures_only_and_on_the_same_day(home, stub):
    install(home, stub.folder)
    for endings, state in ([1, "kill", 3], "success"), ([2], "failed"), ([1, 1, 1, 1], "failed"):
        stub.ends(*endings, 0)
        assert dag_run(home, stub.env, "2013-07-15T02:00:00Z") == (state, len(endings))
        assert stub.days == [DAY] * len(endings)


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
    assert stub.days == [DAY, f"{DAY}..{DAY}"]


def test_the_task_publishes_a_day(home, env, lake):
    install(home, sysconfig.get_path("scripts"))
    assert dag_run(home, env | {"QBAND_LAKE": str(lake)}, "2013-07-15T02:00:00Z") == ("success", 1)
    assert_published(lake / "nightly")
