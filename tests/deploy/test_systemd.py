import configparser
import json
import re
import shlex
import sysconfig

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.files import DEPLOY, last_hour, moved, published_hour, run, tool, write_hourly_job
from tests.support.jobs import ROOT

UNIT = configparser.ConfigParser(interpolation=None)
UNIT.read_string((DEPLOY / "qband.service").read_text().replace("\\\n", " "))
SERVICE = UNIT["Service"]


def attempt(programs, folder, env):
    """One start of the service, with `folder` for its job and its state."""
    places = {
        "/opt/qband/bin": programs,
        "/etc/qband": folder,
        f"/var/lib/{SERVICE['StateDirectory']}": folder,
    }
    return run(*moved(shlex.split(SERVICE["ExecStart"]), places), env=env, status=None)


def test_systemd_accepts_the_units(tmp_path):
    units = [tmp_path / name for name in ("qband.service", "qband.timer")]
    for unit in units:  # the program must exist
        unit.write_text(
            moved((DEPLOY / unit.name).read_text(), {"/opt/qband/bin": sysconfig.get_path("scripts")})
        )
    done = run(tool("systemd-analyze"), "verify", *units)
    assert "qband." not in done.stderr  # an unknown key or a bad value is only a warning


@pytest.mark.parametrize(
    ("ending", "fate"),
    [(0, "done"), (3, "done"), (4, "done"), (2, "failed"), (1, "retry"), ("kill", "retry")],
)
def test_the_fate_of_an_attempt(stub, tmp_path, ending, fate):
    stub.ends(ending)
    status = attempt(stub.folder, tmp_path, stub.env).returncode
    fates = dict.fromkeys(SERVICE["RestartPreventExitStatus"].split(), "failed")
    fates |= dict.fromkeys(["0", *SERVICE["SuccessExitStatus"].split()], "done")
    assert fates.get(str(status), "retry" if SERVICE["Restart"] == "on-failure" else "lost") == fate


def test_the_timers_line_for_an_hourly_job_starts_it_each_hour():
    (calendar,) = re.findall(r"hourly job: OnCalendar=(.*)", (DEPLOY / "qband.timer").read_text())
    options = "--iterations=3", "--base-time=2026-03-01 22:30 UTC"
    done = run(tool("systemd-analyze"), "calendar", *options, calendar, env={"TZ": "UTC"})
    assert re.findall(r"(\d\d:\d\d):00 UTC", done.stdout) == ["23:10", "00:10", "01:10"]
    assert "StartLimitIntervalSec" not in UNIT["Unit"]  # the timer's starts would count too


@pytest.mark.slow
def test_the_service_publishes_the_last_hour_with_the_metrics_that_the_alerts_read(env, tmp_path):
    write_hourly_job(tmp_path)
    at_the_start = last_hour()
    done = attempt(sysconfig.get_path("scripts"), tmp_path, env)
    assert done.returncode == 3, done.stderr
    assert [json.loads(line) for line in done.stderr.splitlines()][-1]["event"] == "finished"
    assert published_hour(tmp_path) in (at_the_start, last_hour())
    families = text_string_to_metric_families((tmp_path / "nightly.prom").read_text())
    samples = [sample for family in families for sample in family.samples]
    assert [each.value for each in samples if each.name == "qband_period_seconds"] == [3600]
    manual = (ROOT / "docs/deploy.md").read_text()
    assert not [each.name for each in samples if not re.search(f"`{each.name}[`{{]", manual)]
    for rule in yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]:
        labels = dict(re.findall(r'(\w+)="(\w+)"', rule["expr"]))
        served = {each.name for each in samples if labels.items() <= each.labels.items()}
        assert set() < set(re.findall(r"qband_\w+", rule["expr"])) <= served, rule
