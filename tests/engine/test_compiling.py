import os
import subprocess
import sys

import qband_dist as qb
from tests.support.jobs import ROOT, job, sample, write_lake

# Runs a job up to its first task, and so compiles nothing.
START = """
import logging, sys, qband_dist as qb
from tests.support.jobs import job
logging.basicConfig(level=logging.INFO)
qb.run(job(*sys.argv[1:]), progress=lambda stage, *_: stage == "read" and sys.exit())
"""


def test_a_run_says_that_it_compiles_only_while_the_cache_is_empty(tmp_path):
    lake = write_lake(sample(), tmp_path / "lake")

    def says_so(**env):
        command = [sys.executable, "-c", START, lake, tmp_path / "started"]
        done = subprocess.run(
            command, env=os.environ | env, cwd=ROOT, capture_output=True, text=True, check=True
        )
        return "Compiling the kernels" in done.stderr

    assert says_so(NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    qb.run(job(lake, tmp_path / "out"))
    assert not says_so()
