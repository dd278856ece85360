import subprocess
import sys

import numba
import numpy as np

import qband_dist as qb
from qband_dist.stats.critical import build
from qband_dist.stats.families import sizes

from ..page import Section, table, text
from .common import Ratio, best, in_turns, ratios, seconds

TITLE = "One band"

FIRST_CALL = """
import time, numpy as np, qband_dist as qb
x, y = np.random.default_rng(0).random((2, 10**6))
qb.band(x[:99], y[:99], 0.5, kappa="bonferroni")  # loads the kernels
for kappa in ("auto", 1e-8):
    start = time.perf_counter()
    qb.band(x, x + y, 0.95, kappa=kappa)
    print(time.perf_counter() - start)
"""


@numba.njit
def _quadratic_side(y, ascending, in_family, critical):
    """The paper's algorithm: at each x, scan leftwards, and raise the threshold until no interval objects."""
    bound, threshold, taken = np.empty(len(y)), -np.inf, 0
    for last in range(len(y)):
        first, count = last, 0
        while first >= 0:
            count += y[first] <= threshold
            if in_family[last - first + 1] and count < critical[last - first + 1]:
                threshold, taken, first, count = ascending[taken], taken + 1, last, 0
            else:
                first -= 1
        bound[last] = threshold
    return bound


def quadratic_band(x, y, gamma, kappa):
    y, in_family = y[x.argsort()], np.isin(np.arange(len(x) + 1), sizes("multiscale", len(x)))
    sides = ((y, gamma), (-y[::-1], 1 - gamma))
    lower, upper = (
        _quadratic_side(v, np.sort(v), in_family, build(len(v), p, kappa, True).count) for v, p in sides
    )
    return lower, -upper[::-1]


def sample(rows, distinct=None):
    rng = np.random.default_rng(0)
    x = rng.integers(0, distinct, rows) / distinct if distinct else rng.random(rows)
    return x, x + rng.normal(size=rows)


def beside_quadratic():
    x, y = sample(50_000)
    quadratic_band(x[:9], y[:9], 0.5, 0.1)
    band, found = qb.band(x, y, 0.5, kappa=1e-7), {}
    works = {
        "slow": lambda: seconds(lambda: found.update(bounds=quadratic_band(x, y, 0.5, 1e-7))),
        "fast": lambda: best(lambda: qb.band(x, y, 0.5, kappa=1e-7), 20),
    }
    slow, fast = in_turns(works, 5).values()
    assert np.array_equal(found["bounds"], [band.lower, band.upper])
    return Ratio(
        "50,000 tie-free rows", "the paper's O(n²) algorithm in numba, same band", fast, slow, as_speedup=True
    )


def beside_sorts(rows, distinct, gamma):
    x, y = sample(rows, distinct)
    ours, sorts = best(lambda: qb.band(x, y, gamma, kappa=1e-8)), best(lambda: (np.argsort(x), np.argsort(y)))
    design = f"{distinct:,} distinct x" if distinct else "tie-free"
    return Ratio(f"{rows:,} rows, {design}, γ = {gamma}", "`argsort` of x and of y", ours, sorts)


def monte_carlo():
    x, y = sample(500)
    taken = best(lambda: qb.band(x, y, 0.5, kappa="monte-carlo", simulations=199_999, family="triangular"), 2)
    return f"The paper's `monte-carlo` with 199,999 simulations of 500 rows takes {taken:.2g} s."


def tied_defaults():
    rows = []
    for count, distinct in ((1000, 200), (1000, 1000), (20_000, 20_000)):
        x, y = sample(count, distinct)
        taken = best(lambda x=x, y=y: qb.band(x, y, 0.95))
        rows.append([f"{count:,}", f"{len(set(x)):,}", f"{taken:.3g}"])
    return table(["rows", "distinct x", "s with `auto`"], rows)


def section():
    found, sorts = [beside_quadratic()], []
    for rows in (10**5, 10**6):
        cases = [beside_sorts(rows, distinct, gamma) for distinct in (None, 1000) for gamma in (0.5, 0.95)]
        found.append(max(cases, key=lambda ratio: ratio.median))
        sorts += cases
    turns = [subprocess.check_output([sys.executable, "-c", FIRST_CALL]).split() for _ in range(5)]
    first, given = np.array(turns, float).T
    found.append(Ratio("1,000,000 rows, defaults, first call", "the same with κ given", first, given))
    finding = f"A first band of a million rows takes {np.median(first):.2g} s."
    about = """`qb.band` with κ given unless stated: both bounds and the estimate, best of five or more. Beside the
    sorts stands the worst of four cases: x tie-free or with 1,000 values, and γ = 0.5 or 0.95."""
    return Section(
        finding, [text(about), ratios(found), monte_carlo()], details=[ratios(sorts), tied_defaults()]
    )
