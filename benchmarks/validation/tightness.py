"""What `auto` gives up: in width beside `monte-carlo`, and in the share of a tiny α that it leaves unused."""

from itertools import product
from typing import NamedTuple

import numpy as np

import qband_dist as qb
from tests.support.rare_misses import rare_miss_probability

from ..page import Section, Share, span, table, text
from .measure import find_kappa, width_ratio, widths
from .models import Model, tie_free, tied
from .worst_case import miss_probability

TITLE = "What `auto` gives up"
GAMMAS = 0.5, 0.9
DESIGNS = {
    "tie-free": tie_free,
    "many x": lambda n: tied(n, n // 2),
    "200 x": lambda n: tied(n, 200),
    "10 x": lambda n: tied(n, 10),
    "2 x": lambda n: tied(n, 2),
    "half at one x": lambda n: np.sort(np.append(tie_free(n // 2), np.full(n // 2, 0.5))),
}


class Effort(NamedTuple):
    simulations: int  # for `monte-carlo`
    samples: int  # for the widths
    runs: int  # for the miss probability, which is not measured if 0
    designs: tuple[str, ...] = tuple(DESIGNS)
    gammas: tuple[float, ...] = GAMMAS


EFFORT = {
    100: Effort(19_999, 2000, 20_000),
    500: Effort(19_999, 500, 20_000),
    3000: Effort(9999, 150, 5000),
    40_000: Effort(2999, 40, 750),
    400_000: Effort(999, 10, 0, ("tie-free", "many x", "200 x", "10 x"), (0.9,)),
}
LONG = 40_000  # from here on `auto` samples misses, since plain walks cost too much

# A job of 10,000 groups at three γ, under `simultaneous = "job"`.
TINY_ALPHA, TINY_ROWS, TINY_RUNS = 0.05 / 30_000, (100, 1000, 3000), 2000


class Case(NamedTuple):
    name: str
    rows: int
    gamma: float
    source: str
    over_monte_carlo: float
    error: float  # of `over_monte_carlo`
    kappa_over_bonferroni: float
    missed: Share | None

    def row(self):
        width = f"{self.over_monte_carlo:.3f} ± {self.error:.3f}"
        figures = width, f"{self.kappa_over_bonferroni:,.2f}", self.missed or ""
        return [f"{self.rows:,}", self.name, self.gamma, f"`{self.source}`", *figures]


class TinyCase(NamedTuple):
    name: str
    rows: int
    gamma: float
    source: str
    used: float  # the miss probability over α
    error: float

    def row(self):
        used = f"{self.used:.2f} ± {self.error:.2f}"
        return [f"{self.rows:,}", self.name, self.gamma, f"`{self.source}`", used]


def ratio_error(ours, theirs):
    """The standard error of `width_ratio`, by the delta method."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    top, bottom = (np.where(both, width, 0).sum(axis=1) for width in (ours, theirs))
    return np.std(top - width_ratio(ours, theirs) * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean()


def compare(name, rows, gamma):
    effort, x, model = EFFORT[rows], DESIGNS[name](rows), Model("flat", "normal", gamma)
    auto = qb.band(x, np.zeros(rows), gamma)
    simulated = find_kappa(x, gamma, kappa="monte-carlo", simulations=effort.simulations)
    ours, theirs = (widths(x, model, effort.samples, kappa) for kappa in (auto.kappa, simulated))
    return Case(
        name=name,
        rows=rows,
        gamma=gamma,
        source=auto.kappa_method,
        over_monte_carlo=width_ratio(ours, theirs),
        error=ratio_error(ours, theirs),
        kappa_over_bonferroni=auto.kappa / find_kappa(x, gamma, kappa="bonferroni"),
        missed=miss_probability(x, gamma, auto.kappa, effort.runs) if effort.runs else None,
    )


def use_tiny_alpha(name, rows, gamma):
    x = DESIGNS[name](rows)
    auto = qb.band(x, np.zeros(rows), gamma, alpha=TINY_ALPHA)
    ends = np.append(0, np.unique(x, return_counts=True)[1].cumsum())
    missed, error = rare_miss_probability(ends, gamma, auto.kappa, TINY_RUNS)
    return TinyCase(name, rows, gamma, auto.kappa_method, missed / TINY_ALPHA, error / TINY_ALPHA)


def overview(cases, tiny_cases):
    """Rows of a measure and its figure."""
    excess = [case.over_monte_carlo - 1 for case in cases]
    long = max(case.over_monte_carlo - 1 for case in cases if case.rows >= LONG)
    least_kappa = min(case.kappa_over_bonferroni for case in cases)
    missed = max((case.missed for case in cases if case.missed), key=lambda share: share.value)
    used = [case.used for case in tiny_cases]
    return [
        ("wider than `monte-carlo`, on the worst design", f"{max(excess):.1%}"),
        ("likewise, at 40,000 and 400,000 rows", f"{long:.1%}"),
        ("its least κ over Bonferroni's, after rounding", f"{least_kappa:.3f}"),
        ("its highest miss rate, where α allows 5%", f"{missed}%"),
        ("share of a tiny α that it uses, on average", f"{np.mean(used):.2f}"),
        ("likewise, by design", span(used)),
    ]


def section():
    cases = [
        compare(name, rows, gamma)
        for rows, effort in EFFORT.items()
        for name, gamma in product(effort.designs, effort.gammas)
    ]
    tiny_cases = [
        use_tiny_alpha(name, rows, gamma) for rows, name, gamma in product(TINY_ROWS, DESIGNS, GAMMAS)
    ]
    wider = np.mean([case.over_monte_carlo - 1 for case in cases])
    head = ["n", "design", "γ", "`kappa_method`"]
    simulations = span([effort.simulations for effort in EFFORT.values()], ",")
    return Section(
        f"With the default κ, `auto`, bands are on average {wider:.1%} wider than with a simulation of each "
        "segment's own design.",
        [
            text(f"""The {len(cases)} cases have {span(EFFORT, ",")} rows, from 2 distinct x to no ties, at the
                default seed. Widths are means where both bands are finite, on the same samples of a flat curve
                with normal noise; `monte-carlo` has {simulations} simulations. Misses are the worst case for
                `auto`'s κ, by a plain simulation up to {LONG:,} rows. The tiny α is 0.05/30,000, as under
                `simultaneous = "job"`; its misses are measured on {span(TINY_ROWS, ",")} rows, by drawing whole
                sequences that miss."""),
            table(["`auto`", "measured"], overview(cases, tiny_cases)),
        ],
        [
            table(
                [*head, "width over `monte-carlo`", "κ over Bonferroni's", "misses, %"],
                [case.row() for case in cases],
            ),
            table([*head, "share of the tiny α used"], [case.row() for case in tiny_cases]),
        ],
    )
