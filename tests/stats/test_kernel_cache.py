"""The cache of compiled kernels follows every file that a kernel can reach."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qband_dist

PACKAGE = Path(qband_dist.__file__).parent
CALLEE = """
from qband_dist.stats.intrinsics import popcount
from qband_dist.stats.jit import kernel

@kernel
def bits(word):
    return popcount(word)
"""
CALLER = """
from qband_dist.stats.jit import kernel
from qband_dist.stats import callee

@kernel
def twice_the_bits(word):
    return 2 * callee.bits(word)
"""


@pytest.fixture
def stats(tmp_path):
    """The stats folder of a copy of the package, with a kernel that calls one in another file."""
    copy = shutil.copytree(PACKAGE, tmp_path / "qband_dist", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "stats/callee.py").write_text(CALLEE)
    (copy / "stats/caller.py").write_text(CALLER)
    return copy / "stats"


def call_in_a_new_process(stats):
    """The kernel's answer for 7, and whether it came from the cache."""
    code = "from qband_dist.stats.caller import twice_the_bits as f; print((f(7), bool(f.stats.cache_hits)))"
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=stats.parents[1], env=env, text=True)
    return ast.literal_eval(printed)


@pytest.mark.slow
def test_a_kernel_is_compiled_again_after_damage_and_after_a_change_to_another_file_of_the_statistics(stats):
    assert call_in_a_new_process(stats) == (6, False)
    first_files = set(stats.glob("__pycache__/*.nb[ic]"))

    emptied, with_a_hole = first_files
    emptied.write_bytes(b"")
    whole = with_a_hole.read_bytes()
    with_a_hole.write_bytes(whole[:500] + bytes(500) + whole[1000:])
    assert call_in_a_new_process(stats) == (6, False)

    (stats.parent / "wording.py").write_text("# no kernel can reach this file\n")
    assert call_in_a_new_process(stats) == (6, True)

    intrinsics = stats / "intrinsics.py"
    source = intrinsics.read_text(encoding="utf-8")
    intrinsics.write_text(source.replace("builder.ctpop(values[0])", "values[0]"), encoding="utf-8")
    assert call_in_a_new_process(stats) == (14, False)
    later_files = set(stats.glob("__pycache__/*.nb[ic]"))
    assert len(later_files) == len(first_files) == 2
    assert later_files.isdisjoint(first_files)
