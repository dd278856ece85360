"""What a shape gains beside a spline, and what a slightly wrong one costs."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import norm

import qband_dist as qb
from jobs import paper_data

from ..page import Section, Share, span, table, text
from .figures import BLUE, GREEN, GREY, ORANGE, panels, picture
from .measure import bands, find_kappa, width_ratio
from .models import seeded
from .paper import JOB
from .rivals import GRID, spline_bands, splines

TITLE = "Shapes"
CURVES = {
    "3x": ("convex", lambda x: 3 * x),
    "30x": ("convex", lambda x: 30 * x),
    "10x²": ("convex", lambda x: 10 * x**2),
    "10√x": ("concave", lambda x: 10 * np.sqrt(x)),
    "hockey stick": ("convex", lambda x: 20 * np.maximum(x - 0.5, 0)),
    "logistic": ("s-shaped", lambda x: 10 * expit(12 * x - 6)),
}
GAMMAS = (0.5, 0.95)
SAMPLES = {500: 20, 2500: 20, 20_000: 6}  # by n
SHOWN = 2500  # the n of the picture, the page's table and the wrong shapes
METHODS = ("monotone", "`envelope`", "`rows`", "spline")
RIPPLES, RIPPLE_SAMPLES = (0, 0.03, 0.06, 0.1, 0.2, 0.3), 100
PAPER_SAMPLES = 300


class Case(NamedTuple):
    """For each method: its mean width, and whether it covers in each sample."""

    widths: np.ndarray
    covered: np.ndarray


def four_bands(name, n, gamma, rng):
    """On one sample: each method's lower and upper bound on the grid."""
    shape, curve = CURVES[name]
    x = rng.random(n)
    y = curve(x) + rng.normal(size=n) - norm.ppf(gamma)
    settings = {}, {"shape": shape}, {"shape": shape, "refine": "rows"}
    ours = [qb.band(x, y, gamma, **each).at(GRID) for each in settings]
    return np.array([*ours, spline_bands(*splines(x, y, gamma), rng)[1]])


def measured(name, n, gamma):
    rng, truth = seeded("shapes", name, n, gamma), CURVES[name][1](GRID)
    lower, upper = np.array([four_bands(name, n, gamma, rng) for _ in range(SAMPLES[n])]).transpose(
        2, 1, 0, 3
    )
    finite = np.isfinite(upper[0] - lower[0])
    return Case((upper - lower)[:, finite].mean(axis=1), ((lower <= truth) & (truth <= upper)).all(axis=2))


def wrong_shape(ripple):
    """For the envelope and the rows: the shares of bands that miss without a word, and that reject the shape."""
    rng, found = seeded("ripple", ripple), {"envelope": [], "rows": []}
    for _ in range(RIPPLE_SAMPLES):
        x = np.sort(rng.random(SHOWN))
        truth = 10 * x + ripple * np.sin(4 * np.pi * x)
        y = truth + rng.normal(size=SHOWN)
        for refine, outcomes in found.items():
            band = qb.band(x, y, 0.5, shape="convex", refine=refine)
            missed = np.any((truth < band.lower) | (band.upper < truth))
            outcomes.append([missed and band.outcome == "ok", band.outcome == "shape-rejected"])
    return [Share.of(flags) for outcomes in found.values() for flags in np.transpose(outcomes)]


def in_the_papers_setting():
    """Rows of a table, and for each n what the envelope of an S gains at each γ."""
    rows, gains = [], {n: [] for n in paper_data.ROWS}
    for n in paper_data.ROWS:
        x = paper_data.sample(n)[0]
        ys = paper_data.response(x, seeded("shapes", n).standard_normal((PAPER_SAMPLES, n)))
        for gamma in JOB["gammas"]:
            kappa = find_kappa(x, gamma, kappa="monte-carlo", family=JOB["family"])
            both = [
                bands(x, ys, gamma, kappa, family=JOB["family"], shape=s) for s in ("monotone", "s-shaped")
            ]
            gains[n].append(1 - width_ratio(both[1].width, both[0].width))
            covered = [Share.of(found.cover(partial(paper_data.quantile, gamma=gamma))) for found in both]
            rows.append([f"{n:,}", gamma, f"{gains[n][-1]:.1%}", *covered])
    return rows, gains


def drawn(wrong):
    row = panels(3)
    for axes, name in zip(row, ("10x²", "hockey stick"), strict=False):
        *ours, spline = four_bands(name, SHOWN, 0.5, seeded("shapes", "picture", name)) - CURVES[name][1](
            GRID
        )
        for bounds, method, colour in zip(ours, METHODS, ("#e3e3e3", "#b3cde0", BLUE), strict=False):
            axes.fill_between(GRID, *bounds, color=colour, linewidth=0, label=method.strip("`"))
        axes.plot(GRID, spline.T, color=ORANGE, linewidth=1.2)[0].set_label("spline")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(title=f"{name}, convex", xlabel="x", ylabel="band minus curve, in σ")
    row[0].figure.legend(
        *row[0].get_legend_handles_labels(), loc="outside upper left", ncols=4, frameon=False
    )
    lines = (0, "envelope misses", GREY), (2, "rows miss", BLUE), (3, "rows reject", GREEN)
    for column, label, colour in lines:
        row[2].plot(RIPPLES, [100 * wrong[r][column].value for r in RIPPLES], ".-", color=colour, label=label)
    row[2].set(
        title="A wrong shape", xlabel="ripple, in σ", ylabel="samples, %", ylim=(-3, 150), yticks=[0, 50, 100]
    )
    row[2].legend(frameon=False, fontsize="small", loc="upper left")
    return picture("shapes", row, "Four bands on one sample of two curves, and misses under a wrong shape")


def section():
    found = {case: measured(*case) for case in product(CURVES, SAMPLES, GAMMAS)}
    wrong, (paper_rows, gains) = {ripple: wrong_shape(ripple) for ripple in RIPPLES}, in_the_papers_setting()
    _, envelope, rows, spline = np.array([case.widths for case in found.values()]).T
    covered = np.hstack([case.covered for case in found.values()])
    on_stick = np.hstack([case.covered[3] for (name, _, _), case in found.items() if name == "hockey stick"])
    envelope_misses, _, rows_miss, rows_reject = wrong[0.1]
    paper_gains = " and ".join(f"{span(gain, '.0%')} at n = {n:,}" for n, gain in gains.items())

    def widths(case):
        return [f"{width:.2f}" for width in found[case].widths]

    return Section(
        f"""With `refine = "rows"` the band is {span(rows / envelope)} times as wide as the envelope, and
        {span(rows / spline)} times as wide as the spline. It covers in {covered[2].mean():.1%} of samples, and the
        spline in {covered[3].mean():.0%}; on the hockey stick the spline covers in {on_stick.mean():.0%}.""",
        [
            drawn(wrong),
            text(f"""Six curves have uniform x, σ = 1, γ = 0.5 and 0.95, and {span(SAMPLES.values(), "d")} samples of
                {span(SAMPLES, ",")} rows. Widths are means over 0.05 ≤ x ≤ 0.95, where the monotone band is finite.
                For the median of {SHOWN:,} rows:"""),
            table(["curve", *METHODS], [[name, *widths((name, SHOWN, 0.5))] for name in CURVES]),
            text(f"""**A slightly wrong shape matters.** If 10x + 0.1 sin(4πx) is called convex, `rows` misses it
                without a word in {rows_miss.count} of {RIPPLE_SAMPLES} such samples and rejects the shape in
                {rows_reject.count}. The envelope misses in {envelope_misses.count}."""),
            text(f"""In the paper's setting (`jobs/paper.toml`, {PAPER_SAMPLES} samples), the envelope of an S is
                narrower than the monotone band by {paper_gains}."""),
        ],
        details=[
            "The hockey stick is 20 max(x − ½, 0), and the logistic curve 10 / (1 + e^(6 − 12x)).",
            table(
                ["curve", "n", "γ", *METHODS, "`rows` covers, %", "the spline"],
                [[*key, *widths(key), *map(Share.of, case.covered[2:])] for key, case in found.items()],
            ),
            "A line with a ripple, in percent of samples:",
            table(
                ["ripple", "`envelope` misses", "rejects", "`rows` misses", "rejects"],
                [[ripple, *shares] for ripple, shares in wrong.items()],
            ),
            "The paper's setting:",
            table(["n", "γ", "narrower by", "coverage in %, `monotone`", "`s-shaped`"], paper_rows),
        ],
    )
