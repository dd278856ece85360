import logging
import signal
import warnings

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner

import qband_dist as qb
from qband_dist.cli import main
from qband_dist.cli.shell import log
from tests.support.jobs import job, write

HOSTILE = ("</script><script>window.hit=1</script>", "$x$ $\\frac$", "[red]a[/red]\x1b[2J\n")


def segments(**shifts):
    """y = x + shift, give or take 1, with 20 rows at each x from 0 to 19."""
    x = np.tile(np.repeat(np.arange(20), 20), len(shifts))
    noise = np.resize(np.linspace(-1, 1, 20), len(x))
    return pa.table(
        {"g": np.repeat(list(shifts), 400), "x": x, "y": x + noise + np.repeat([*shifts.values()], 400)}
    )


@pytest.fixture(scope="session")
def run_on(tmp_path_factory):
    """Runs a job on a table, and returns its output."""

    def run(table, out=None, date="2026-01-01", **sections):
        folder = tmp_path_factory.mktemp("view")
        band = {"gammas": [0.5, 0.9], "kappa": "bonferroni"} | sections.pop("band", {})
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
def make_segments():
    return segments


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
