import os
import platform
import subprocess
import sys

import pytest

# Prints the page faults of making and freeing an array of 256 pages 50 times: before, within and after a task.
COUNT_FAULTS = """
import resource
from qband_dist.engine.allocator import reusing_memory

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(50):
        b"x" * (256 * resource.getpagesize())
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(faults())
with reusing_memory():
    with reusing_memory():  # as a task on another thread, which ends first
        pass
    print(faults())
print(faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left alone")
@pytest.mark.parametrize("as_in_dask", [True, False])
def test_a_task_reuses_freed_memory_and_leaves_the_workers_settings_as_they_were(as_in_dask):
    env = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    env |= {"MALLOC_TRIM_THRESHOLD_": "65536"} if as_in_dask else {}
    printed = subprocess.check_output([sys.executable, "-c", COUNT_FAULTS], env=env)
    reused = [int(faults) < 5 * 256 for faults in printed.split()]
    assert reused == [not as_in_dask, True, not as_in_dask]
