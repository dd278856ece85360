import subprocess
import sys

# Prints the kernels that a batch uses in a form which `warm` has not compiled.
USE_AFTER_WARMING = """
import sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from qband_dist.engine.warm import warm
from qband_dist.stats.dispersion import dispersion, neighbours_alike
from qband_dist.stats.groups import arrange
from qband_dist.stats.thinning import rows_to_keep
from qband_dist.stats.fit import fit
from qband_dist.stats.method import Method
from tests.support.batches import KAPPAS, fitted

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("qband_dist.stats")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    return {(kernel.__name__, str(form)) for kernel in kernels for form in kernel.signatures}

warm()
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
dispersion(groups, groups.block, found.estimate)
neighbours_alike(groups, found.estimate)
print(sorted(compiled() - before))
"""


def test_warming_compiles_every_kernel_of_a_batch():
    assert subprocess.check_output([sys.executable, "-c", USE_AFTER_WARMING], text=True).strip() == "[]"
