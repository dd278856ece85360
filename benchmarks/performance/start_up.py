"""Whole processes, with and without compiled kernels in the cache."""

import os
import subprocess
import sys

import numpy as np

from tests.support.jobs import ROOT, qband

from ..page import Section, span, table, text
from .common import best, fresh_folder, seconds

TITLE = "Start-up"
ROUNDS = 3
ONE_BAND = """
import numpy as np, qband_dist as qb
x, y = np.random.default_rng(0).random((2, {rows}))
qb.band(x, x + y, 0.5)
"""


def flights(**env):
    done = qband(
        "run", ROOT / "jobs/flights.toml", "--set", f"output.path={fresh_folder()}", env=os.environ | env
    )
    assert done.returncode == 0, done.stderr


def first_and_later_band(rows):
    """The seconds of a process that finds the cache empty, and of the next."""
    env = os.environ | {"NUMBA_CACHE_DIR": fresh_folder()}
    return [
        seconds(
            lambda: subprocess.run([sys.executable, "-c", ONE_BAND.format(rows=rows)], env=env, check=True)
        )
        for _ in range(2)
    ]


def one_band(rows):
    """The lines of the table for a script with one band."""
    first, later = np.transpose([first_and_later_band(rows) for _ in range(ROUNDS)])
    ratio = np.median(first / later)
    shown = f"{np.median(first):.1f}, or {ratio:.1f} ({span(first / later, '.1f')}) times as long"
    return [
        [f"a script with one `qb.band` of {rows:,} rows", f"{np.median(later):.1f}"],
        ["the same with no kernel compiled yet", shown],
    ]


def section():
    help_, warm = best(lambda: qband("--help")), best(flights, 2)
    cold = seconds(lambda: flights(NUMBA_CACHE_DIR=fresh_folder()))
    rows = [
        ["`qband --help`", f"{help_:.2f}"],
        ["`qband run jobs/flights.toml`", f"{warm:.1f}"],
        ["the same with no kernel compiled yet", f"{cold:.1f}"],
        *one_band(1000),
        *one_band(100_000),
    ]
    about = f"""Whole processes. The flights job starts and stops its own cluster. On a local cluster one worker
    compiles the kernels, and the others load them from numba's cache. `qband compile` fills that cache ahead.
    A long band also needs the kernels that sort it and sample its κ. The scripts have {ROUNDS} turns."""
    finding = f"The flights job takes {warm:.0f} s, and {cold:.0f} s the first time."
    return Section(finding, [text(about), table(["command", "s"], rows)])
