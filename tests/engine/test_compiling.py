import os
import subprocess
import sys

import pytest

import qband_dist as qb
from tests.support.jobs import ROOT, job, sample, write_lake

# Runs a job up to its first task, and so compiles nothing.
START = """
import logging, sys, qband_dist as qb
from tests.support.jobs import job
logging.basicConfig(level=logging.INFO)
qb.run(job(*sys.argv[1:]), progress=lambda stage, *_: stage == "read" and sys.exit())
"""


@pytest.mark.slow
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


# Prints the kernels that a batch uses in a form which `Kernels.compile` has not compiled.
USE_AFTER_COMPILING = """
import sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from qband_dist.engine.runtime.kernels import Kernels
from qband_dist.stats.dispersion import signs_of_dependence
from qband_dist.stats.groups import arrange
from qband_dist.stats.thinning import rows_to_keep
from qband_dist.stats.fit import fit
from qband_dist.stats.method import Method
from tests.support.batches import KAPPAS, fitted

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("qband_dist.stats")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    return {(kernel.__name__, str(form)) for kernel in kernels for form in kernel.signatures}

Kernels().compile()
before = compiled()
group, x, block, y = np.random.default_rng(0).integers(0, [[3], [50], [60], [9]], (4, 900))
y = np.where(y, y, np.inf)
rows_to_keep(group=group, block=block, block_hash=block.astype(np.uint64), x=x, y=y, max_block_rows=2, seed=1)
groups, _ = arrange(group, 4, x, y, block)
for independent in ("rows", "blocks"):
    for gamma in (0.5, 0.99):
        found = fitted(groups, gamma, independent=independent, direction="decreasing")
        found.bounds.excess(groups.y - 9, groups.first_point[:-1], groups.first_point[1:], upper=True)
    for shape in ("convex", "concave", "s-shaped"):
        method = Method(independent=independent, direction="decreasing", shape=shape, refine="rows")
        fit(groups, np.arange(len(found.lower)) / 2, 0.5, method, KAPPAS)
signs_of_dependence(groups, found.estimate)
print(sorted(compiled() - before))
"""


@pytest.mark.slow
def test_compiling_ahead_covers_every_kernel_of_a_batch():
    assert subprocess.check_output([sys.executable, "-c", USE_AFTER_COMPILING], text=True).strip() == "[]"
