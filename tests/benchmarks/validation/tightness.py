"""What `auto` gives up by sharing its simulations."""

from itertools import product
from typing import NamedTuple

import numpy as np

import qband_dist as qb

from ..page import Section, Share, span, table, text, verdict
from .measure import find_kappa, width_ratio, widths
from .models import Model, tie_free, tied
from .worst_case import miss_probability

TITLE = "`auto` beside `monte-carlo` and `bonferroni`"
GRID_RATIO = 2 ** (1 / 8)
# By n: simulations for `monte-carlo`, samples for the widths, runs for the miss probability.
EFFORT = {
    100: (19_999, 4000, 20_000),
    500: (19_999, 1000, 20_000),
    3000: (19_999, 200, 5000),
    20_000: (4999, 60, 2500),
}
DESIGNS = {
    "tie-free": tie_free,
    "many x": lambda n: tied(n, n // 2),
    "10 x": lambda n: tied(n, 10),
    "2 x": lambda n: tied(n, 2),
    "half at one x": lambda n: np.sort(np.append(tie_free(n // 2), np.full(n // 2, 0.5))),
}


class Case(NamedTuple):
    name: str
    rows: int
    gamma: float
    source: str
    over_monte_carlo: float
    over_bonferroni: float
    error: float  # of `over_monte_carlo`
    kappa_over_bonferroni: float
    missed: Share


def ratio_error(ours, theirs):
    """The standard error of `width_ratio`, by the delta method."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    top, bottom = (np.where(both, width, 0).sum(axis=1) for width in (ours, theirs))
    return np.std(top - width_ratio(ours, theirs) * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()


def compare(name, rows, gamma):
    simulations, samples, runs = EFFORT[rows]
    x, model = DESIGNS[name](rows), Model("flat", "normal", gamma)
    auto = qb.band(x, np.zeros(rows), gamma)
    simulated = find_kappa(x, gamma, kappa="monte-carlo", simulations=simulations)
    bonferroni = find_kappa(x, gamma, kappa="bonferroni")
    ours, *theirs = (widths(x, model, samples, kappa) for kappa in (auto.kappa, simulated, bonferroni))
    ratios = [width_ratio(ours, other) for other in theirs]
    missed = miss_probability(x, gamma, auto.kappa, runs)
    error = ratio_error(ours, theirs[0])
    return Case(name, rows, gamma, auto.kappa_method, *ratios, error, auto.kappa / bonferroni, missed)


def row(case):
    shown = f"{case.over_monte_carlo:.4f} ± {case.error:.4f}", f"{case.over_bonferroni:.3f}"
    return [f"{case.rows:,}", case.name, case.gamma, f"`{case.source}`", *shown, case.missed]


def section():
    cases = [compare(name, rows, gamma) for rows, name, gamma in product(EFFORT, DESIGNS, (0.5, 0.9))]
    excess = np.array([case.over_monte_carlo for case in cases]) - 1
    mean, most = excess.mean(), excess.max()
    error = np.linalg.norm([case.error for case in cases]) / len(cases)
    least_kappa = min(case.kappa_over_bonferroni for case in cases)
    widest = max(case.over_bonferroni for case in cases)
    missed = max((case.missed for case in cases), key=lambda share: share.value)
    targets = [
        [
            "at most 5% wider than `monte-carlo` on average",
            f"{100 * mean:.2f} ± {error:.2%}",
            verdict(mean <= 0.05),
        ],
        ["at most 15% wider on any design", f"{most:.1%}", verdict(most <= 0.15)],
        [
            f"never wider than `bonferroni` but for rounding: a κ ratio of {1 / GRID_RATIO:.3f} or more",
            f"least κ ratio {least_kappa:.3f}; greatest width ratio {widest:.3f}",
            verdict(least_kappa * GRID_RATIO >= 1 - 1e-6),
        ],
        [
            "a miss probability of at most 5% on each design",
            f"at most {missed}%",
            verdict(missed.value <= 0.05),
        ],
    ]
    head = [
        "n",
        "design",
        "γ",
        "`kappa_method`",
        "width over `monte-carlo`",
        "over `bonferroni`",
        "misses, %",
    ]
    simulations, samples, runs = (span(column, ",") for column in zip(*EFFORT.values(), strict=True))
    return Section(
        f"`auto` is {mean:.2%} wider than `monte-carlo` on average over {len(cases)} cases, "
        f"and {most:.1%} at most. The targets of 5% and 15% are "
        f"{verdict(mean <= 0.05 and most <= 0.15)}.",
        [
            text(f"""`monte-carlo` simulates each group's own design; `auto` shares simulations between
                groups. Widths are means over the distinct x where both bands are finite, on the same
                {samples} samples of a flat curve with normal noise; `monte-carlo` has {simulations}
                simulations. Misses are the worst case for `auto`'s κ, from {runs} runs of the plain
                simulation. The larger n, the fewer of each. "Many x" are drawn from n/2 values. All figures
                are for the default seed, and errors leave out its luck."""),
            table(["target", "measured", "result"], targets),
            table(head, map(row, cases)),
        ],
    )
