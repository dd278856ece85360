"""How often the band holds the whole curve."""

from functools import cache
from itertools import product

import numpy as np

from ..page import Section, span, table, text
from .figures import BLUE, GREY, panels, picture
from .measure import coverage, find_kappa
from .models import NOISES, Model, seeded, tie_free, tied

TITLE = "Coverage"
GAMMAS = (0.05, 0.25, 0.5, 0.9, 0.99)
SAMPLES = {20: 10_000, 200: 5000, 2000: 2000, 20_000: 400}  # by n
# (n, ties, γ, samples)
SETTINGS = (
    (20, False, 0.5, 4000),
    (200, True, 0.05, 2000),
    (500, False, 0.75, 1000),
    (2000, True, 0.9, 500),
    (2000, False, 0.99, 500),
    (20_000, True, 0.5, 100),
)


@cache
def design(rows, ties, gamma, method="auto"):
    x = tied(rows, min(rows // 4, 500)) if ties else tie_free(rows)
    return x, find_kappa(x, gamma, kappa=method)


def cell(model, rows, ties, samples, method="auto"):
    x, kappa = design(rows, ties, model.gamma, method)
    return coverage(x, model, samples, kappa)


def worst_case():
    cells, rows = [], []
    for (n, samples), ties in product(SAMPLES.items(), (False, True)):
        found = [cell(Model("flat", "normal", gamma), n, ties, samples) for gamma in GAMMAS]
        rows.append([f"{n:,}", "yes" if ties else "no", f"{samples:,}", *found])
        cells += found
    return cells, table(["n", "ties", "samples", *(f"γ = {gamma}" for gamma in GAMMAS)], rows)


def other_cases():
    cells, rows = [], []
    for curve, noise in product(("flat", "smooth", "jumping"), NOISES):
        found = [cell(Model(curve, noise, gamma), n, ties, samples) for n, ties, gamma, samples in SETTINGS]
        rows.append([curve, noise, *found])
        cells += found
    head = [f"n = {n:,}, γ = {gamma}{', ties' if ties else ''}" for n, ties, gamma, _ in SETTINGS]
    rows.append(["*samples*", "", *(f"*{samples:,}*" for *_, samples in SETTINGS)])
    return cells, table(["curve", "noise", *head], rows)


def drawn(flat, others):
    row = panels(2, sharey=True, height=2.6)
    sizes = np.repeat(list(SAMPLES), 2 * len(GAMMAS)), np.resize([n for n, *_ in SETTINGS], len(others))
    titles = "The worst case: flat, with normal noise", "Other curves and noises"
    for axes, n, cells, title in zip(row, sizes, (flat, others), titles, strict=True):
        apart = seeded("apart").uniform(0.8, 1.25, len(cells))
        axes.scatter(n * apart, [100 * share.value for share in cells], s=12, color=BLUE)
        axes.axhline(95, color=GREY, linestyle="--")
        axes.set(xscale="log", xlabel="rows", title=title)
    row[0].set(ylabel="samples covered, %")
    return picture("coverage", row, "Coverage in each case, beside the promised 95%")


def section():
    (flat, flat_table), (others, other_table) = worst_case(), other_cases()
    cells, median = flat + others, Model("flat", "normal", 0.5)
    methods = ("monte-carlo", "auto", "bonferroni", "simple")
    by_method = [f"{cell(median, 500, False, 10_000, method)}% with `{method}`" for method in methods]
    x, kappa = design(500, False, 0.5)
    inflated = coverage(x, median, 10_000, 10 * kappa)
    under = sum(share.value < 0.95 for share in cells)
    clearly = sum(share.clearly_below(0.95) for share in cells)
    return Section(
        f"""In the worst case, the band holds the whole curve in {span([s.value for s in flat], ".1%")} of samples.
        Of {len(cells)} cases, {under} came out under 95%, and {clearly} by more than chance explains (a binomial
        test at 0.001).""",
        [
            drawn(flat, others),
            text(f"""A sample is covered only if the band holds the true curve at every x, also between the rows.
                The cases have {span([share.trials for share in cells], ",")} samples each, γ from {GAMMAS[0]} to
                {GAMMAS[-1]}, x with and without ties, curves that are flat, smooth or jump, and normal, Cauchy,
                heteroscedastic or Poisson noise."""),
            text(f"""Coverage exceeds 95% because counts are discrete, and because `auto` keeps a margin for the
                error of its simulation. For a flat median of 500 rows it is {", ".join(by_method)}, and
                {inflated}% with ten times `auto`'s κ."""),
        ],
        details=[
            text("""Coverage in percent in the worst case. x is evenly spaced in (0, 1); with ties it is drawn from
                n/4 such values, 500 at most."""),
            flat_table,
            text("""`smooth` is a logistic curve that rises by about 3, and `jumping` one step of 3. Normal
                and Cauchy noise have scale 1, and heteroscedastic noise is normal with scale 0.2 + 2x.
                Poisson counts have the mean 3 + 2 × the curve, so their quantile curve is a staircase."""),
            other_table,
        ],
    )
