import subprocess
import sys

import numba
import numpy as np

import qband_dist as qb
from qband_dist.stats.critical import build
from qband_dist.stats.families import sizes

from ..page import Section, table, text, verdict
from .common import Ratio, best, ratios, seconds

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
    band, found = qb.band(x, y, 0.5, kappa=1e-7), []
    slow = seconds(lambda: found.extend(quadratic_band(x, y, 0.5, 1e-7)))
    assert np.array_equal(found, [band.lower, band.upper])
    fast = best(lambda: qb.band(x, y, 0.5, kappa=1e-7), 20)
    return Ratio(
        "50,000 tie-free rows", "the paper's O(n²) algorithm in numba, same band", fast, slow, 1 / 300
    )


def beside_sorts(rows, distinct, gamma):
    x, y = sample(rows, distinct)
    ours, sorts = best(lambda: qb.band(x, y, gamma, kappa=1e-8)), best(lambda: (np.argsort(x), np.argsort(y)))
    design = f"{distinct:,} distinct x" if distinct else "tie-free"
    return Ratio(f"{rows:,} rows, {design}, γ = {gamma}", "`argsort` of x and of y", ours, sorts, 8)


def slow_parts():
    def shaped(rows):
        x, y = sample(rows)
        return best(lambda: qb.band(x, y - x + 2 * np.tanh(8 * x - 4), 0.5, kappa=1e-7, shape="s-shaped"), 2)

    x, y = sample(500)
    paper = best(lambda: qb.band(x, y, 0.5, kappa="monte-carlo", simulations=199_999, family="triangular"), 2)
    rows = [
        ("`monte-carlo`, S = 199,999, n = 500", paper, 10),
        ("`s-shaped`, 2,500 distinct x", shaped(2500), 1),
    ]
    rows += [("`s-shaped`, 100,000 distinct x", shaped(100_000), None)]
    for count, distinct in ((1000, 200), (1000, 1000), (20_000, 20_000)):
        x, y = sample(count, distinct)
        label = f"`auto` on its own intervals, {count:,} rows on {len(set(x)):,} distinct x"
        rows.append((label, best(lambda x=x, y=y: qb.band(x, y, 0.95)), None))
    return table(
        ["work", "s", "target"],
        [[w, f"{s:.3g}", f"{most} s: {verdict(s <= most)}" if most else ""] for w, s, most in rows],
    )


def section():
    found = [beside_quadratic()]
    found += [
        beside_sorts(n, distinct, gamma)
        for n in (10**5, 10**6)
        for distinct in (None, 1000)
        for gamma in (0.5, 0.95)
    ]
    first, given = map(float, subprocess.check_output([sys.executable, "-c", FIRST_CALL]).split())
    found.append(Ratio("1,000,000 rows, defaults, first call", "the same with κ given", first, given, 5))
    finding, shown = ratios(found)
    return Section(
        finding,
        [
            text("`qb.band` with κ given unless stated: both bounds and the estimate, best of five or more."),
            shown,
            text("""These parts cost more than the sweep. An S-shape takes time in proportion to the distinct x times
            the band's corners. A tied group pays for its own κ in proportion to its intervals, up to 100 a row;
            a tie-free group reads its κ off a shared ladder for nothing."""),
            slow_parts(),
        ],
    )
