import configparser
import json
import re
import shlex
import sysconfig

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.files import DAY, DEPLOY, assert_published, moved, run, tool

UNIT = configparser.ConfigParser(interpolation=None)
UNIT.read_string((DEPLOY / "qband.service").read_text().replace("\\\n", " "))
SERVICE = UNIT["Service"]


def attempt(programs, folder, env):
    """One start of the service, with `folder` as its runtime and state folder."""
    places = {"/opt/qband/bin": programs, "/etc/qband": DEPLOY, "%%": "%", "$$": "$"}
    places |= {f"/run/{SERVICE['RuntimeDirectory']}": folder, f"/var/lib/{SERVICE['StateDirectory']}": folder}
    run(*moved(shlex.split(SERVICE["ExecStartPre"]), places), env=env)
    return run(*moved(shlex.split(SERVICE["ExecStart"]), places), env=env, status=None)


def test_systemd_accepts_the_units():
    done = run(tool("systemd-analyze"), "verify", DEPLOY / "qband.service", DEPLOY / "qband.timer")
    assert "qband." not in done.stderr  # an unknown key or a bad value is only a warning


@pytest.mark.parametrize(
    ("ending", "fate"), [(0, "done"), (3, "done"), (2, "failed"), (1, "retry"), ("kill", "retry")]
)
def test_the_fate_of_an_attempt(stub, tmp_path, ending, fate):
    stub.ends(ending)
    status = attempt(stub.folder, tmp_path, stub.env).returncode
    fates = dict.fromkeys(SERVICE["RestartPreventExitStatus"].split(), "failed")
    fates |= dict.fromkeys(["0", *SERVICE["SuccessExitStatus"].split()], "done")
    assert fates.get(str(status), "retry" if SERVICE["Restart"] == "on-failure" else "lost") == fate


def test_a_retry_after_midnight_runs_the_same_day_and_the_next_start_a_new_one(stub, tmp_path):
    assert SERVICE["RuntimeDirectoryPreserve"] == "restart"
    stub.ends(1, 0, 0)
    (tmp_path / "next").mkdir()
    for folder in (tmp_path, tmp_path, tmp_path / "next"):
        attempt(stub.folder, folder, stub.env)
    assert stub.days == [DAY, DAY, "2013-07-15"]


@pytest.mark.slow
def test_the_service_publishes_a_day_with_the_metrics_that_the_alerts_read(env, lake, tmp_path):
    (tmp_path / "day").write_text(f"{DAY}\n")
    done = attempt(sysconfig.get_path("scripts"), tmp_path, env | {"QBAND_LAKE": str(lake)})
    assert done.returncode == 3, done.stderr
    assert [json.loads(line) for line in done.stderr.splitlines()][-1]["event"] == "finished"
    assert_published(lake / "nightly")
    families = text_string_to_metric_families((tmp_path / "nightly.prom").read_text())
    samples = [sample for family in families for sample in family.samples]
    for rule in yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]:
        labels = dict(re.findall(r'(\w+)="(\w+)"', rule["expr"]))
        served = {each.name for each in samples if labels.items() <= each.labels.items()}
        assert set() < set(re.findall(r"qband_\w+", rule["expr"])) <= served, rule
