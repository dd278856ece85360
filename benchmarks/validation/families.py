"""Where the default family gains and loses against the paper's."""

from itertools import product

import numpy as np

from ..page import Section, span, table, text
from .measure import find_kappa, width_ratio, widths
from .models import Model, tie_free

TITLE = "`multiscale` beside the paper's families"
PAPERS = ("triangular", "fibonacci", "dyadic", "all")
FAMILIES = ("multiscale", *PAPERS)
CURVES = ("flat", "smooth", "jumping", "steep")
SAMPLES = {500: 200, 5000: 40}  # by n
GAMMAS = (0.5, 0.95, 0.99)
SIMULATIONS = 4999


def section():
    rows, finite_rows, over_triangular = [], [], {curve: [] for curve in CURVES}
    for (n, samples), gamma in product(SAMPLES.items(), GAMMAS):
        x = tie_free(n)
        kappas = {
            f: find_kappa(x, gamma, kappa="monte-carlo", simulations=SIMULATIONS, family=f) for f in FAMILIES
        }
        for curve in CURVES:
            model = Model(curve, "normal", gamma)
            found = [widths(x, model, samples, kappas[family], family=family) for family in FAMILIES]
            ratios = [width_ratio(found[0], theirs) for theirs in found[1:]]
            if not np.isnan(ratios).all():
                rows.append([f"{n:,}", gamma, curve, *("–" if np.isnan(r) else f"{r:.2f}" for r in ratios)])
            if not np.isnan(ratios[0]):
                over_triangular[curve].append(ratios[0])
        # Where a band is finite depends on the design alone, so any curve will do.
        finite_rows.append([f"{n:,}", gamma, *(f"{np.isfinite(width).mean():.0%}" for width in found)])
    by_curve = ", ".join(f"{span(ratios)} ({curve})" for curve, ratios in over_triangular.items())
    return Section(
        f"By curve, the width of `multiscale` over that of the paper's `triangular` is {by_curve}.",
        [
            text(f"""`multiscale` spends more of α on long intervals, which serve flat stretches and tails, and less
                on short ones, which serve steep stretches. These are mean widths where both bands are finite, on
                the same {span(SAMPLES.values(), ",")} samples of {span(SAMPLES, ",")} rows, with γ from {GAMMAS[0]}
                to {GAMMAS[-1]} and `monte-carlo`. The steep curve rises by 30 σ."""),
        ],
        details=[
            text(f"""The width of `multiscale` over that of each other family, with {SIMULATIONS:,} simulations,
                normal noise and no ties. Cases with no finite width to compare are left out."""),
            table(["n", "γ", "curve", *(f"`{family}`" for family in PAPERS)], rows),
            "The share of x at which both bounds are finite:",
            table(["n", "γ", *(f"`{family}`" for family in FAMILIES)], finite_rows),
        ],
    )
