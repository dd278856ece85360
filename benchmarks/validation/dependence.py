"""Whether `dependent` fires where rows, or neighbouring blocks, are alike, and only there."""

from itertools import chain, product

import numpy as np
from scipy.stats import norm

from ..page import Section, Share, span, table, text
from . import short_blocks
from .figures import BLUE, GREY, ORANGE, panels, picture
from .models import Model, seeded, tie_free
from .runs import run

TITLE = "Signs of dependence"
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


def drawn(mixed, along, drifting):
    """The shares that are flagged and that miss silently, for the median of rows and for 100 blocks."""

    def at_median(found):
        pairs = {effect: by_gamma[0] for effect, by_gamma in found}
        return {effect: (flag.mean(), np.mean(~covered & ~flag)) for effect, (flag, covered) in pairs.items()}

    of_blocks = {correlation: [share.value for share in found[1]] for correlation, found in drifting.items()}
    cases = (
        (f"Rows of {DAYS} days", "day effect, in σ", at_median(mixed)),
        ("The same, and x is time", "day effect, in σ", at_median(along)),
        (f"Block band, {short_blocks.BLOCKS[1]} blocks", "correlation of neighbours", of_blocks),
    )
    row = panels(3, sharey=True, height=2.6)
    for axes, (title, label, shares) in zip(row, cases, strict=True):
        flagged, silent = 100 * np.array(list(shares.values())).T
        axes.plot(list(shares), flagged, ".-", color=BLUE, label="flagged")
        axes.plot(list(shares), silent, ".-", color=ORANGE, label="silent miss")
        axes.axhline(5, color=GREY, linestyle="--")
        axes.set(title=title, xlabel=label)
    row[0].set(ylabel="segments, %")
    row[0].legend(frameon=False)
    return picture(
        "dependence", row, "How often dependence is flagged, and how often a band misses unflagged"
    )


def block_tables(false, drifting):
    blocks = short_blocks.BLOCKS
    head = [name for count in blocks for name in (f"{count} blocks: flagged", "silent miss")]
    return [
        f"A block band's flag at γ = {short_blocks.GAMMA}, where blocks are independent:",
        table(
            ["data", *(f"{count} blocks" for count in blocks)], [[name, *row] for name, row in false.items()]
        ),
        "Where each block's effect is correlated with the one before it:",
        table(["correlation", *head], [[key, *chain(*found)] for key, found in drifting.items()]),
    ]


def section():
    independent = list(independent_rows())
    mixed, along = list(day_effects(along_x=False)), list(day_effects(along_x=True))
    false = {
        name: [short_blocks.false_flags(name, count) for count in short_blocks.BLOCKS]
        for name in short_blocks.INDEPENDENT
    }
    drifting = {
        correlation: [short_blocks.flagged_and_silent(correlation, count) for count in short_blocks.BLOCKS]
        for correlation in short_blocks.CORRELATIONS
    }
    on_rows = span([share.value for _, shares in independent for share in shares], ".1%")
    on_blocks = span([share.value for share in chain(*false.values())], ".1%")
    of_blocks = max(silent.value for _, silent in chain(*drifting.values()))
    return Section(
        f"""`dependent` fires on {on_rows} of segments with independent rows, and for block bands on {on_blocks} of
        those with independent blocks. It stops a pass, and restores no promise. Where days differ, up to
        {most_silent(mixed):.0%} of bands of independent rows miss without it, and {most_silent(along):.0%} if x is
        time. Where blocks are too short, up to {of_blocks:.0%} of block bands do.""",
        [
            drawn(mixed, along, drifting),
            text(f"""Each case has {short_blocks.SEGMENTS} to {short_blocks.INDEPENDENT_SEGMENTS:,} segments. The
                rows of a day share a normal effect. For block bands that effect is as large as the noise, and
                correlated with the one before it, over {span(short_blocks.BLOCKS, "d")} blocks of about
                {short_blocks.SIZE} rows. That flag needs many blocks, and cannot
                see a drift that is slower than the whole window."""),
        ],
        details=[
            f"Figures are in percent of segments. The flag on {ROWS:,} independent rows:",
            table(
                ["y", "blocks", *(f"γ = {gamma}" for gamma in GAMMAS)],
                [[*case, *shares] for case, shares in independent],
            ),
            "With day effects, where each day's rows are spread over all x:",
            effects_table(mixed),
            "With each day on its own stretch of x, as when x is time:",
            effects_table(along),
            *block_tables(false, drifting),
        ],
    )
