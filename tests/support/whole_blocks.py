"""Samples of whole blocks with a known curve, and how often a band misses it."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.stats import norm

from qband_dist.stats.dispersion import signs_of_dependence
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.groups import arrange

from .batches import fitted, one_group

FLIGHTS = Path(__file__).parents[2] / "jobs" / "data" / "flights"


class Population(NamedTuple):
    draw: Callable  # from a generator and a number of blocks: x, y and block
    curve: Callable  # from γ and ascending x: the true quantile at each


def misses(population, blocks, gamma, samples, *, has_x=True, kinds=("rows", "blocks")):
    """For the band of independent "rows" and that of "blocks": whether each sample's band misses the curve."""
    rng, missed = np.random.default_rng([blocks, round(100 * gamma)]), {kind: [] for kind in kinds}
    for _ in range(samples):
        x, y, block = population.draw(rng, blocks)
        truth, groups = population.curve(gamma, np.unique(x)), one_group(x * has_x, y, block)
        for independent, found in missed.items():
            band = fitted(groups, gamma, independent=independent, has_x=has_x)
            found.append(bool(np.any((truth < band.lower) | (band.upper < truth))))
    return missed


@cache
def flights():
    """The flights of 2013 that arrived, with `day` counted from 0."""
    rows = pd.read_parquet(FLIGHTS).dropna()
    return rows.assign(day=pd.factorize(rows.date, sort=True)[0])


def curve_of(x, y, gamma):
    """A population's rising γ-quantile at each distinct x, by no code of the product.

    It is the least y at which the share of rows on or under it reaches γ, once scipy has made that share fall with x.
    """
    point, values = np.unique(x, return_inverse=True)[1], np.unique(y)
    rows = np.bincount(point)

    @cache
    def reaches(rank):
        share = np.bincount(point, y <= values[rank]) / rows
        return isotonic_regression(share, weights=rows, increasing=False).x >= gamma - 1e-12

    ranks = range(len(values))
    return values[
        [bisect_left(ranks, True, key=lambda rank, at=at: reaches(rank)[at]) for at in range(len(rows))]
    ]


def year_of_flights(origin=None, carrier=None, *, has_x=True, tied_y=False, run=1):
    """Days drawn with replacement. The curve is the year's own.

    Delays are whole minutes, and ties in y flatter any band. So unless `tied_y` is set, each flight's y is
    moved within its minute, once for the whole year. Each draw takes a `run` of days in sequence, and after the
    year's last day comes its first.
    """
    rows = flights() if origin is None else flights()[flights().origin == origin]
    rows = rows if carrier is None else rows[rows.carrier == carrier]
    x, y, day = rows.dep_delay.to_numpy() * has_x, rows.arr_delay.to_numpy(), rows.day.to_numpy()
    y = y if tied_y else y + np.random.default_rng(0).uniform(-0.5, 0.5, len(y))
    rows_of = [np.flatnonzero(day == number) for number in range(365)]
    points, whole_year = np.unique(x), cache(lambda gamma: curve_of(x, y, gamma))

    def draw(rng, days):
        numbers = (rng.integers(365, size=-(-days // run))[:, None] + np.arange(run)).ravel()[:days] % 365
        drawn = [rows_of[number] for number in numbers]
        taken = np.concatenate(drawn)
        return x[taken], y[taken], np.repeat(np.arange(days), list(map(len, drawn)))

    return Population(draw, lambda gamma, at: whole_year(gamma)[points.searchsorted(at)])


def simulated(sizes, *, noise, tilt=0.0, x_is_time=False):
    """A flat curve: y is the block's standard normal effect, plus noise of each row's own.

    `sizes` draws the blocks' sizes from a generator and their effects. If a block's mean size is in proportion
    to exp(`tilt` × effect), the effects of all rows are normal with the mean `tilt`.
    """

    def draw(rng, blocks):
        effect = rng.normal(size=blocks)
        block = np.repeat(np.arange(blocks), sizes(rng, effect))
        x = np.arange(len(block)) if x_is_time else rng.random(len(block))
        return x, effect[block] + noise * rng.normal(size=len(block)), block

    return Population(draw, lambda gamma, at: tilt + np.hypot(1, noise) * norm.ppf(gamma))


def sizes_that_go_with_y(tilt):
    return simulated(lambda rng, effect: rng.poisson(8 * np.exp(tilt * effect)), noise=0.5, tilt=tilt)


SIMULATED = {
    "identical rows, blocks of 10": simulated(lambda rng, effect: 10, noise=0),
    "identical rows, uneven blocks": simulated(lambda rng, effect: rng.geometric(0.1, len(effect)), noise=0),
    "large blocks have high y": sizes_that_go_with_y(0.7),
    "large blocks have low y": sizes_that_go_with_y(-0.7),
    "x is time": simulated(lambda rng, effect: 10, noise=1, x_is_time=True),
}


def drifting_blocks(rng, segments, blocks, size, *, correlation, effect=1.0, x_is_time=False):
    """A batch of flat segments, whose blocks' normal effects have this correlation with the block before."""
    effects = rng.normal(size=(segments, blocks))
    for block in range(1, blocks):
        fresh = np.sqrt(1 - correlation**2) * effects[:, block]
        effects[:, block] = correlation * effects[:, block - 1] + fresh
    cell = np.repeat(np.arange(effects.size), 1 + rng.poisson(size - 1, effects.size))
    x = np.arange(len(cell)) if x_is_time else rng.random(len(cell))
    y = effect * effects.ravel()[cell] + rng.normal(size=len(cell))
    return arrange(cell // blocks, segments, x, y, cell % blocks)[0]


def flagged_as_too_short(groups, gamma):
    """As in a job: neighbours are alike about the estimate at γ, or about that of the median."""
    flags = [
        signs_of_dependence(groups, isotonic_quantiles(groups, level, True)).neighbours.flagged
        for level in {gamma, 0.5}
    ]
    return np.any(flags, axis=0)
