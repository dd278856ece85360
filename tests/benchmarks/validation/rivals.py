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
from .models import Model, seeded

TITLE = "Beside binned quantiles and `QuantReg`"
SAMPLES, BINS, DRAWS = 200, 10, 1000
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
            f"{model.curve}, {model.noise} ({ratio:.2f} times the width)"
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
        f"The band covers the whole curve in {reach('qband')} of samples, simultaneous bins in "
        f"{reach(METHODS[2])}, and simultaneous `QuantReg` in {reach(METHODS[4])}, at "
        f"{span(narrower[METHODS[4]])} times our width.",
        [
            text(f"""Each method gets the same {SAMPLES} samples with uniform x, and is judged on {len(GRID)}
                points from 0.05 to 0.95. Neither rival uses monotonicity, and neither was tuned to the
                case."""),
            text(f"""**Bins** are `scipy.stats.quantile_test` intervals in {BINS} equal bins, at 95% each or
                with α divided among them. They are exact for a bin's pooled quantile; here they are read as a
                band for the curve. **`QuantReg`** (statsmodels) fits a cubic spline with {len(KNOTS) - 4}
                coefficients, with its default robust covariance. Its simultaneous band takes the 95% point of
                the largest t statistic over {DRAWS:,} normal draws."""),
            text("""Time is the median for a sample, over that of `qb.band` and `Band.at`. So it leaves out
                qband's first call in a process, which loads its compiled code and runs the shared
                simulation."""),
            table(head, rows),
            text("""Pointwise intervals do not claim to cover the whole curve; judge them by the share of x. A
                rival wins a case below if it is narrower and its coverage of the whole curve is not clearly
                under 95%:"""),
            table(
                ["method", "whole curve covered", "width over qband's", "time over qband's", "wins"], summary
            ),
        ],
    )
