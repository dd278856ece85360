"""The cache of compiled kernels follows every file that a kernel can reach, and no other."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qband_dist
from qband_dist.stats.source_digest import reachable_files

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


def test_a_kernel_is_compiled_again_after_a_change_that_it_can_reach_and_only_then(stats):
    assert call_in_a_new_process(stats) == (6, False)
    first_files = set(stats.glob("__pycache__/*.nb[ic]"))

    (stats / "fit.py").write_text("# no kernel here imports this file\n")
    assert call_in_a_new_process(stats) == (6, True)

    intrinsics = stats / "intrinsics.py"
    source = intrinsics.read_text(encoding="utf-8")
    intrinsics.write_text(source.replace("builder.ctpop(values[0])", "values[0]"), encoding="utf-8")
    assert call_in_a_new_process(stats) == (14, False)
    later_files = set(stats.glob("__pycache__/*.nb[ic]"))
    assert len(later_files) == len(first_files) == 4
    assert later_files.isdisjoint(first_files)


@pytest.mark.parametrize(
    "statement",
    [
        "import qband_dist.stats.intrinsics",
        "import os, qband_dist.stats.intrinsics as bits",
        "from qband_dist.stats import intrinsics",
        "from qband_dist.stats.intrinsics import LANES as WIDTH",
        "from qband_dist.stats import (\n    jit,  # (first)\n    intrinsics,\n)",
        "def late():\n    from qband_dist.stats.intrinsics import LANES",
    ],
)
def test_each_form_of_import_is_followed(tmp_path, statement):
    (tmp_path / "module.py").write_text(statement)
    assert PACKAGE / "stats/intrinsics.py" in reachable_files(tmp_path / "module.py")


def test_relative_and_circular_imports_are_followed(tmp_path):
    sources = {
        "inner/first.py": "from . import second",
        "inner/second.py": "from ..third import VALUE",
        "third.py": "from .inner.first import second",
    }
    (tmp_path / "inner").mkdir()
    for name, source in (sources | {"unused.py": ""}).items():
        (tmp_path / name).write_text(source)
    assert reachable_files(tmp_path / "inner/first.py") == {tmp_path / name for name in sources}
