import json
import logging
import signal
import warnings

import pyarrow as pa
import pytest
from click.testing import CliRunner

import qband_dist as qb
from qband_dist.cli import main
from qband_dist.cli.shell import log
from tests.support.jobs import job, write
from tests.support.segments import HOSTILE, segments


@pytest.fixture(scope="session")
def run_on(tmp_path_factory):
    """Runs a job on a table, and returns its output."""

    def run(table, out=None, date="2026-01-01", **sections):
        folder = tmp_path_factory.mktemp("view")
        band = {"gammas": [0.5, 0.9], "kappa": "bonferroni", "simultaneous": "band"} | sections.pop(
            "band", {}
        )
        qb.run(
            job(write(table, folder / "in.parquet"), out or folder / "out", band=band, **sections), date=date
        )
        return out or folder / "out"

    return run


@pytest.fixture(scope="session")
def monitored(run_on):
    """Two days. On the second, "slow" has risen by 20, "gone" is gone, and "tiny" has three rows."""
    settings = {
        "output": {"partition": {"day": "{date}"}},
        "check": [{"name": "median under 30", "gamma": 0.5, "max": 30}],
        "baseline": {"min_effect": 1},
    }
    out = run_on(segments(fast=0, slow=0, worst=50, gone=0), **settings)
    tiny = pa.table({"g": ["tiny"] * 3, "x": [1, 2, 3], "y": [1.0, 2.0, 3.0]})
    dropped = pa.table({"g": ["worst"] * 50, "x": [1] * 50, "y": pa.nulls(50, pa.float64())})
    second = pa.concat_tables([segments(fast=0, slow=20, worst=50), tiny, dropped])
    return run_on(second, out, "2026-01-02", **settings)


@pytest.fixture(scope="session")
def hostile(run_on):
    """Markup in every place where a user's text is shown."""
    table = segments(**dict.fromkeys(HOSTILE, 50)).rename_columns(["<b>g", "$x_$", "<i>$y^$"])
    return run_on(
        table,
        input={"by": ["<b>g"], "x": "$x_$", "y": "<i>$y^$"},
        check=[{"name": "<img src=x onerror=window.hit=1>", "gamma": 0.5, "max": 30}],
    )


@pytest.fixture(scope="session")
def without_x(run_on):
    """Two days of a job without x. On the second, "slow" has risen by 50."""
    settings = {
        "input": {"x": None},
        "band": {"gammas": [0.5], "kappa": "auto"},
        "output": {"partition": {"day": "{date}"}},
        "check": [{"name": "median under 30", "max": 30}],
        "baseline": {},
    }
    out = run_on(segments(fast=0, slow=0, near=20), **settings)
    return run_on(segments(fast=0, slow=50, near=20), out, "2026-01-02", **settings)


@pytest.fixture(scope="session")
def canary(run_on):
    """Against the control, "slow" has risen by 5 and "same" by a little, and "few" has two hosts in each arm."""
    arms = []
    for arm, table in (
        ("control", segments(slow=0, same=0, few=0)),
        ("canary", segments(slow=5, same=0.02, few=5)),
    ):
        hosts = [row % (2 if key == "few" else 23) for row, key in enumerate(table["g"].to_pylist())]
        arms.append(table.append_column("arm", pa.repeat(arm, 1200)).append_column("host", pa.array(hosts)))
    return run_on(
        pa.concat_tables(arms),
        input={"filters": [["arm", "==", "canary"]]},
        band={"gammas": [0.5]},
        baseline={"filters": [["arm", "==", "control"]], "unit": "host", "min_effect": 1},
    )


@pytest.fixture
def command(monkeypatch):
    """The command in this process, which spares each test the imports. Its hold on the process is undone."""
    for name in ("handlers", "propagate", "level", "manager"):
        monkeypatch.setattr(log, name, getattr(log, name))
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with warnings.catch_warnings():
        yield lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)))
    logging.disable(logging.NOTSET)
    for number, handler in handlers.items():
        signal.signal(number, handler)


@pytest.fixture
def said(command):
    """The findings of an output with one key, by its value: their rows of one table, as `show --json` has them."""

    def of(out, table="checks"):
        done = command("show", out, "--json")
        assert done.exit_code == 0, done.stderr
        segments = json.loads(done.stdout)["segments"]
        return {segment["group"]["g"]: segment[table][0] for segment in segments if segment[table]}

    return of
