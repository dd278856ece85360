"""What the fork server loads for the workers. Importing this module is all that it does."""

import gc
import warnings
from importlib import import_module

_MODULES = ("distributed", "pandas", "qband_dist.engine.run", "qband_dist.engine.runtime.versions")

gc.disable()  # loading makes no garbage, and the search for it takes a fifth of the time
with warnings.catch_warnings(action="ignore"):  # the command loads the same, and decides what to show
    for name in _MODULES:
        import_module(name)
    import_module("numba.core.registry").cpu_target.target_context.refresh()  # as a first kernel would
gc.freeze()  # nor do the workers search these objects, at their exit least of all
gc.enable()
