"""Whole processes, with and without compiled kernels in the cache."""

import os
import subprocess
import sys

from tests.support.jobs import ROOT, qband

from ..page import Section, table, text, verdict
from .common import best, fresh_folder, seconds

TITLE = "Start-up"
ONE_BAND = """
import numpy as np, qband_dist as qb
x, y = np.random.default_rng(0).random((2, 1000))
qb.band(x, x + y, 0.5)
"""


def flights(**env):
    done = qband(
        "run", ROOT / "jobs/flights.toml", "--set", f"output.path={fresh_folder()}", env=os.environ | env
    )
    assert done.returncode == 0, done.stderr


def first_and_later_band():
    """The seconds of a process that finds the cache empty, and of the next."""
    env = os.environ | {"NUMBA_CACHE_DIR": fresh_folder()}
    return [
        seconds(lambda: subprocess.run([sys.executable, "-c", ONE_BAND], env=env, check=True))
        for _ in range(2)
    ]


def section():
    help_, warm = best(lambda: qband("--help")), best(flights, 2)
    cold = seconds(lambda: flights(NUMBA_CACHE_DIR=fresh_folder()))
    first, later = map(min, zip(first_and_later_band(), first_and_later_band(), strict=True))
    rows = [
        ["`qband --help`", f"{help_:.2f}", f"0.5 s: {verdict(help_ < 0.5)}"],
        ["`qband run jobs/flights.toml`", f"{warm:.1f}", f"15 s: {verdict(warm < 15)}"],
        ["the same with no kernel compiled yet", f"{cold:.1f}", ""],
        ["a script with one `qb.band` of 1,000 rows", f"{later:.1f}", ""],
        [
            "the same with no kernel compiled yet",
            f"{first:.1f}, or {first / later:.1f} times as long",
            f"3 times: {verdict(first <= 3 * later)}",
        ],
    ]
    about = """Whole processes. The flights job starts and stops its own cluster. On a local cluster one worker
    compiles the kernels, and the others load them from numba's cache. `qband compile` fills that cache ahead."""
    met = sum(row[-1].endswith(verdict(True)) for row in rows)
    finding = f"{met} of {sum(bool(row[-1]) for row in rows)} targets met; the flights job takes {warm:.0f} s"
    return Section(finding, [text(about), table(["command", "s", "target"], rows)])
