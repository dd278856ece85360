"""The four κ that the paper prints, beside ours."""

import tomllib
from pathlib import Path

import numpy as np
from scipy.stats import binom

from jobs import paper_data

from ..page import Section, Share, span, table, text
from .measure import find_kappa
from .worst_case import miss_probability

TITLE = "The paper's κ"
JOB = tomllib.loads(Path(paper_data.__file__).with_name("paper.toml").read_text(encoding="utf-8"))["band"]
ROWS, DESIGNS, RUNS = 500, 20, 20_000

MISPRINT = 9.901973e-4
PUBLISHED = {
    ("bonferroni", 0.5): 1.041119e-5,
    ("bonferroni", 0.25): 1.152103e-5,
    ("monte-carlo", 0.5): MISPRINT / 10,
    ("monte-carlo", 0.25): 1.07446e-4,
}


def as_binomial(kappa, gamma):
    """The binomial probability on at most 500 trials that κ is, to six digits."""
    m, k = np.tril_indices(ROWS + 1, -1)
    for p in sorted({gamma, 1 - gamma}):
        for i in np.flatnonzero(np.abs(binom.cdf(k, m, p) / kappa - 1) < 5e-6):
            return f"F({m[i]}, {p}; {k[i]})"
    return "no such value"


def section():
    x = paper_data.sample(ROWS)[0]

    def kappa_on(design, method, gamma, simulations=JOB["simulations"]):
        return find_kappa(design, gamma, kappa=method, family=JOB["family"], simulations=simulations)

    def covered(gamma, kappa):
        missed = miss_probability(x, gamma, kappa, RUNS, weighted=False)
        return Share(missed.trials - missed.count, missed.trials)

    others = [paper_data.sample(ROWS, seed)[0] for seed in range(1, DESIGNS + 1)]
    rows, ratios = [], []
    for (method, gamma), theirs in PUBLISHED.items():
        ours = kappa_on(x, method, gamma)
        ratios.append(ours / theirs)
        spread = span([kappa_on(other, method, gamma, 19_999) / theirs for other in others])
        setting = [f"`{method}`", "0.5" if gamma == 0.5 else "0.25, 0.75"]
        printed = f"{theirs:.6e}" + (" (corrected)" if theirs == MISPRINT / 10 else "")
        rows.append([*setting, printed, f"{ours:.6e}", f"{ratios[-1]:.2f}", spread, covered(gamma, ours)])
    head = [
        "method",
        "γ",
        "the paper",
        "ours",
        "ratio",
        f"ratio on {DESIGNS} other draws of x",
        "coverage, %",
    ]
    return Section(
        f"Our four κ are {span(ratios)} times those that Dümbgen and Lüthi print, once a misprint is corrected.",
        [
            text(f"""Their example has n = {ROWS}. κ depends on the ties in x and their sample is not published, so
                no exact match is possible. Ours are for the sample and the sizes of `jobs/paper.toml`."""),
            text(f"""For Monte Carlo at γ = 0.5 the paper prints {MISPRINT:.6e}. Such a κ is always a value
                F(m, γ; k) of a binomial distribution function. A search of all m ≤ {ROWS} finds
                {as_binomial(MISPRINT, 0.5)} for that number, and {as_binomial(MISPRINT / 10, 0.5)} for a tenth of
                it: the exponent slipped. In {RUNS:,} runs of a separate, plain simulation the printed value covers
                {covered(0.5, MISPRINT)}%, and the corrected one {covered(0.5, MISPRINT / 10)}%."""),
        ],
        details=[
            text(f"""Our sample has {len(np.unique(x))} distinct x and {JOB["simulations"]:,} simulations, and the
                other draws 19,999. Coverage is that of our κ in the worst case."""),
            table(head, rows),
        ],
    )
