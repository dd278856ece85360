"""Whether `dependent` fires where rows of a day are alike, and only there."""

from itertools import product

import numpy as np
from scipy.stats import norm

from ..page import Section, Share, span, table, text
from .models import Model, seeded, tie_free
from .runs import run

TITLE = "Dependent rows"
GAMMAS = (0.5, 0.9, 0.99)
SEGMENTS, ROWS, DAYS = 500, 2000, 14
EFFECTS = (0, 0.05, 0.1, 0.2, 0.3, 0.5)
X = tie_free(ROWS)
INDEPENDENT = {
    "normal, flat": Model("flat", "normal", 0.5),
    "Poisson, smooth": Model("smooth", "Poisson", 0.5),
}


def flags(groups, gamma):
    return groups[groups.gamma == gamma].sort_values("segment").dependent.fillna(False).to_numpy(bool)


def independent_rows():
    """The name of each case, and how often it is flagged at each γ."""
    for (name, model), days in product(INDEPENDENT.items(), (3, DAYS, 200)):
        rng = seeded("independent", name, days)
        ys = model.draw(X, SEGMENTS, rng)
        (groups,) = run(X, ys, ["groups"], {"gammas": GAMMAS}, day=rng.integers(days, size=ys.shape))
        yield [name, days], [Share.of(flags(groups, gamma)) for gamma in GAMMAS]


def day_effects(along_x):
    """For each effect and γ, which segments are flagged and which are covered."""
    for effect in EFFECTS:
        rng = seeded("day effects", effect, along_x)
        day = rng.integers(DAYS, size=(SEGMENTS, ROWS))
        day = np.sort(day) if along_x else day
        shared = np.take_along_axis(rng.standard_normal((SEGMENTS, DAYS)), day, axis=1)
        ys = rng.standard_normal(day.shape) + effect * shared
        groups, bands = run(X, ys, ["groups", "bands"], {"gammas": GAMMAS}, day=day)
        truth = norm.ppf(bands.gamma) * np.hypot(1, effect)
        covered = (
            ((bands.lower <= truth) & (truth <= bands.upper)).groupby([bands.gamma, bands.segment]).all()
        )
        yield effect, [(flags(groups, gamma), covered[gamma].to_numpy()) for gamma in GAMMAS]


def effects_table(found):
    head = [name for gamma in GAMMAS for name in (f"γ = {gamma}: covered", "flagged", "silent miss")]
    rows = []
    for effect, by_gamma in found:
        shares = [
            Share.of(each)
            for flagged, covered in by_gamma
            for each in (covered, flagged, ~covered & ~flagged)
        ]
        rows.append([effect, *shares])
    return table(["day effect", *head], rows)


def most_silent(found):
    return max(np.mean(~covered & ~flagged) for _, by_gamma in found for flagged, covered in by_gamma)


def section():
    independent = list(independent_rows())
    false = span([share.value for _, shares in independent for share in shares], ".1%")
    mixed, along = list(day_effects(along_x=False)), list(day_effects(along_x=True))
    return Section(
        f"`dependent` fires on {false} of independent segments. With day effects, up to "
        f"{most_silent(mixed):.0%} of bands miss without that flag, and up to "
        f"{most_silent(along):.0%} where x is time.",
        [
            text(f"""The promise needs independent rows. With `input.block`, the `dependent` column of
                `groups` is true where `dispersion` is clearly too high. Each line is a run of `qb.run` on
                {SEGMENTS} segments of {ROWS:,} rows; figures are in percent of segments. On independent rows,
                it is true for:"""),
            table(
                ["y", "blocks", *(f"γ = {gamma}" for gamma in GAMMAS)],
                [[*case, *shares] for case, shares in independent],
            ),
            text(f"""Now the rows of each of {DAYS} days share a normal effect, whose standard deviation is
                given as a share of the noise's. The curve is the flat quantile over all possible days. A
                silent miss is a band that misses and is not flagged. With each day's rows spread over all
                x:"""),
            effects_table(mixed),
            "With each day on its own stretch of x, as when x is time:",
            effects_table(along),
            text("""The flag is a warning and restores no promise: an effect too small to be flagged reliably
                can already cost coverage."""),
        ],
    )
