import os

from tests.support.jobs import ROOT, qband

from ..page import Section, table, text, verdict
from .common import best, fresh_folder, seconds

TITLE = "Start-up"


def flights(**env):
    done = qband(
        "run", ROOT / "jobs/flights.toml", "--set", f"output.path={fresh_folder()}", env=os.environ | env
    )
    assert done.returncode == 0, done.stderr


def section():
    help_, warm = best(lambda: qband("--help")), best(flights, 3)
    rows = [
        ["`qband --help`", f"{help_:.2f}", f"0.5 s: {verdict(help_ < 0.5)}"],
        ["`qband run jobs/flights.toml`", f"{warm:.1f}", f"15 s: {verdict(warm < 15)}"],
        [
            "the same with no kernel compiled yet",
            f"{seconds(lambda: flights(NUMBA_CACHE_DIR=fresh_folder())):.1f}",
            "",
        ],
    ]
    about = """Whole processes. The flights job starts and stops its own cluster and has no κ stored. On a local
    cluster one worker compiles the kernels, and the others load them from numba's cache."""
    return Section(
        f"the flights job takes {warm:.0f} s", [text(about), table(["command", "s", "target"], rows)]
    )
