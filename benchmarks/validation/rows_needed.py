"""How close `rows_needed` comes to the number of rows that first gives a bound."""

from itertools import product

import numpy as np

import qband_dist as qb

from ..page import Section, span, table, text
from .models import tie_free

TITLE = "`rows_needed`"
DESIGNS = {"tie-free": tie_free, "10 x": lambda n: np.arange(n) % 10}
SHARES = (0.1, 0.5, 0.9)
STEP = 1.01


def compare(design, family, gamma):
    """The truth, and what is reported at each share of it."""

    def band(n):
        return qb.band(DESIGNS[design](n), np.arange(n), gamma, family=family)

    # With fewer rows than this, all fall under the quantile more often than α: no honest bound exists.
    n = int(np.log(0.05) / np.log(gamma))
    while np.isinf(band(n).upper).all():
        n = max(n + 1, int(n * STEP))
    return n, [band(round(share * n)).rows_needed for share in SHARES]


def section():
    rows, ratios = [], []
    for family, design, gamma in product(("multiscale", "triangular"), DESIGNS, (0.9, 0.95, 0.99)):
        truth, reported = compare(design, family, gamma)
        ratios += [needed / truth for needed in reported if needed]
        shown = [f"{needed:,} ({needed / truth:.2f})" if needed else "**null**" for needed in reported]
        rows.append([f"`{family}`", design, gamma, f"{truth:,}", *shown])
    head = ["family", "design", "γ", "truth", *(f"reported at {share:.0%} of it" for share in SHARES)]
    asked = len(rows) * len(SHARES)
    absent = f" It is null in {asked - len(ratios)} of {asked} cases." if len(ratios) < asked else ""
    return Section(
        f"`rows_needed` is {span(ratios)} times the number of rows that first gives an upper bound.{absent}",
        [
            text(f"""The truth is the first n, in steps of {STEP - 1:.0%}, with a finite bound at some x. Segments with
                {span(SHARES, ".0%")} of that many rows were asked, for γ from 0.9 to 0.99, two families and two
                designs."""),
        ],
        details=["Ratios to the truth are in brackets.", table(head, rows)],
    )
