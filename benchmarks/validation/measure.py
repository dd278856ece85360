"""The bands of many samples on one design, and their coverage and width."""

import warnings
from typing import NamedTuple

import numpy as np
import pyarrow as pa

import qband_dist as qb

from ..page import Share
from .models import seeded

ROWS_AT_ONCE = 250_000


class Bands(NamedTuple):
    """Columns of the `bands` table, with a row for each sample and a column for each distinct x."""

    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    span_lower: np.ndarray
    span_upper: np.ndarray

    @property
    def width(self):
        return self.upper - self.lower

    def cover(self, quantile):
        """Whether each band holds a rising curve everywhere: at each x, and all the way to the next."""
        here = quantile(self.x)
        before_next = quantile(np.nextafter(np.append(self.x[1:], self.x[-1] + 1), -np.inf))
        at_points = (self.lower <= here) & (here <= self.upper)
        return (at_points & (self.span_lower <= here) & (before_next <= self.span_upper)).all(axis=1)


def find_kappa(x, gamma, **settings):
    """κ depends on the design alone, so it is found once and given to every sample on that design."""
    return qb.band(x, np.zeros(len(x)), gamma, **settings).kappa


def bands(x, ys, gamma, kappa, **settings):
    samples, z = len(ys), np.unique(x)
    rows = pa.table({"sample": np.arange(samples).repeat(len(x)), "x": np.tile(x, samples), "y": ys.ravel()})
    with warnings.catch_warnings():
        # Some must cross by chance, and they count as misses.
        warnings.simplefilter("ignore", qb.CrossedBandWarning)
        found = qb.bands(rows, "x", "y", by="sample", gammas=[gamma], kappa=kappa, at="all", **settings)
    return Bands(z, *(found[name].to_numpy().reshape(samples, len(z)) for name in Bands._fields[1:]))


def batches(x, model, samples, kappa, **settings):
    """The bands of `samples` draws from a model. The draws do not depend on the settings."""
    rng, at_once = seeded(model, len(x), len(np.unique(x))), max(ROWS_AT_ONCE // len(x), 1)
    for done in range(0, samples, at_once):
        yield bands(x, model.draw(x, min(at_once, samples - done), rng), model.gamma, kappa, **settings)


def coverage(x, model, samples, kappa):
    found = batches(x, model, samples, kappa)
    return Share.of(np.concatenate([batch.cover(model.quantile) for batch in found]))


def widths(x, model, samples, kappa, **settings):
    return np.vstack([batch.width for batch in batches(x, model, samples, kappa, **settings)])


def width_ratio(ours, theirs):
    """Of the mean widths, where both are finite; NaN if that is nowhere."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    return ours[both].sum() / theirs[both].sum() if both.any() else np.nan
