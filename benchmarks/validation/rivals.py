"""The band beside binned quantiles and quantile regression on splines."""

import time
import warnings
from functools import partial

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.tools.sm_exceptions import ConvergenceWarning, IterationLimitWarning

import qband_dist as qb

from ..page import Section, Share, span, table, text
from .figures import BLUE, GREEN, ORANGE, panels, picture
from .models import Model, seeded

TITLE = "Beside binned quantiles and `QuantReg`"
SAMPLES, BINS, DRAWS = 100, 10, 1000
GRID = np.linspace(0.05, 0.95, 180)
KNOTS = np.concatenate([[0] * 3, np.linspace(0, 1, 6), [1] * 3])
CASES = (
    (Model("flat", "normal", 0.5), 1000),
    (Model("smooth", "normal", 0.5), 1000),
    (Model("jumping", "normal", 0.5), 1000),
    (Model("smooth", "Poisson", 0.5), 1000),
    (Model("smooth", "Cauchy", 0.9), 1000),
    (Model("smooth", "heteroscedastic", 0.95), 2000),
)


def honest(x, y, gamma):
    return qb.band(x, y, gamma).at(GRID)


def binned(x, y, gamma, level):
    bins = (x * BINS).astype(int)
    ends = [stats.quantile_test(y[bins == each], p=gamma).confidence_interval(level) for each in range(BINS)]
    lower, upper = np.array([(end.low, end.high) for end in ends])[(GRID * BINS).astype(int)].T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def splines(x, y, gamma):
    """The fit on the grid, and a square root of its covariance there."""
    at_rows, on_grid = (BSpline.design_matrix(places, KNOTS, 3).toarray() for places in (x, GRID))
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, IterationLimitWarning):
            warnings.simplefilter("ignore", category)
        fitted = QuantReg(y, at_rows).fit(gamma)
    return on_grid @ fitted.params, on_grid @ np.linalg.cholesky(fitted.cov_params())


def spline_bands(centre, root, rng):
    """Pointwise, and simultaneous: scaled by the 95% point of the largest |t| on the grid."""
    error = np.linalg.norm(root, axis=1)
    largest = np.abs(rng.standard_normal((DRAWS, root.shape[1])) @ root.T / error).max(axis=1)
    return [
        (centre - t * error, centre + t * error) for t in (stats.norm.ppf(0.975), np.quantile(largest, 0.95))
    ]


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


DIRECT = {
    "qband": honest,
    "bins, pointwise": partial(binned, level=0.95),
    "bins, simultaneous": partial(binned, level=1 - 0.05 / BINS),
}
METHODS = (*DIRECT, "`QuantReg`, pointwise", "`QuantReg`, simultaneous")


def one_sample(model, n, rng):
    """The bounds and the seconds of each method. One fit serves both spline bands."""
    x = rng.random(n)
    y = model.draw(x, 1, rng)[0]
    fit, fitting = timed(splines, x, y, model.gamma)
    (pointwise, simultaneous), scaling = timed(spline_bands, *fit, rng)
    direct = [timed(method, x, y, model.gamma) for method in DIRECT.values()]
    return [*direct, (pointwise, fitting), (simultaneous, fitting + scaling)]


def drawn():
    """The study's first sample of the curve that jumps."""
    model, n = CASES[2]
    found, row = one_sample(model, n, seeded("rivals", model)), panels(3, sharey=True, height=2.6)
    for axes, method, colour in zip(row, (0, 2, 4), (BLUE, GREEN, ORANGE), strict=True):
        (lower, upper), truth = found[method][0], model.quantile(GRID)
        axes.fill_between(GRID, lower, upper, color=colour, alpha=0.45, linewidth=0)
        axes.plot(GRID, truth, color="black", linewidth=1)
        outcome = "covers" if np.all((lower <= truth) & (truth <= upper)) else "misses"
        axes.set(title=f"{METHODS[method].split(',')[0].strip('`')}: {outcome}", xlabel="x")
    row[0].set(ylabel="median of y")
    return picture("rivals", row, "Three bands on one sample of a curve that jumps")


def section():
    rows, covered, narrower, slower = [], *({name: [] for name in METHODS} for _ in range(3))
    for model, n in CASES:
        rng, truth = seeded("rivals", model), model.quantile(GRID)
        samples = [one_sample(model, n, rng) for _ in range(SAMPLES)]
        bounds = np.array([[found for found, _ in sample] for sample in samples])
        seconds = np.median([[took for _, took in sample] for sample in samples], axis=0)
        lower, upper = bounds.transpose(2, 1, 0, 3)
        inside, width = (lower <= truth) & (truth <= upper), upper - lower
        medians = np.median(width, axis=(1, 2))
        for i, name in enumerate(METHODS):
            covered[name].append(Share.of(inside[i].all(axis=1)))
            narrower[name].append(medians[i] / medians[0])
            slower[name].append(seconds[i] / seconds[0])
            case = f"{model.curve}, {model.noise}, γ = {model.gamma}, n = {n:,}" if i == 0 else ""
            sizes = [f"{medians[i]:.2f}", f"{np.isfinite(width[i]).mean():.0%}", f"{slower[name][-1]:.1f}"]
            rows.append([case, name, covered[name][-1], f"{100 * inside[i].mean():.1f}", *sizes])

    def reach(name):
        return span([share.value for share in covered[name]], ".0%")

    def wins(name):
        won = [
            f"{model.curve} with {model.noise} noise ({ratio:.2f} times the width)"
            for (model, _), share, ratio in zip(CASES, covered[name], narrower[name], strict=True)
            if not share.clearly_below(0.95) and ratio < 1
        ]
        return "; ".join(won) or "none"

    summary = [
        [name, reach(name), span(narrower[name]), span(slower[name], ".1f"), wins(name)]
        for name in METHODS[1:]
    ]
    head = [
        "case",
        "method",
        "whole curve covered, %",
        "mean share of x covered, %",
        "median width",
        "finite",
        "time",
    ]
    return Section(
        f"""The band covers the whole curve in {reach("qband")} of samples, simultaneous bins in {reach(METHODS[2])},
        and a simultaneous spline in {reach(METHODS[4])}, at {span(narrower[METHODS[4]])} times our width.""",
        [
            drawn(),
            text(f"""Each method gets the same {SAMPLES} samples of 1,000 or 2,000 rows in {len(CASES)} cases, and is
                judged on 0.05 ≤ x ≤ 0.95. Bins are scipy's `quantile_test` in {BINS} equal bins, with α divided
                among them. The spline is statsmodels' `QuantReg`, cubic with {len(KNOTS) - 4} coefficients, widened
                to the 95% point of its largest t statistic. Neither uses monotonicity, and neither was tuned."""),
            text(f"""A rival wins where it is narrower and does not clearly cover too seldom. For bins those cases
                are: {wins(METHODS[2])}. For the spline: {wins(METHODS[4])}."""),
        ],
        details=[
            text("""Pointwise intervals do not claim to cover the whole curve; judge them by the share of x. Time is
                the median for a sample, over that of `qb.band` and `Band.at`, so it leaves out qband's first call
                in a process."""),
            table(head, rows),
            table(
                ["method", "whole curve covered", "width over qband's", "time over qband's", "wins"], summary
            ),
        ],
    )
