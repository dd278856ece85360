"""The bands of a batch of groups at one γ: the one path that every way in takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.bounds.base import Calibrated
from qband_dist.stats.bounds.methods import bounds_for
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.groups import Groups
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.stats.shapes.refine import refine

_EMPTY, _CROSSED, _REJECTED, _UNBOUNDED, _NO_UPPER, _NO_LOWER, _OK = (
    OUTCOMES.index(name)
    for name in ("empty", "crossed", "shape-rejected", "unbounded", "no-upper", "no-lower", "ok")
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The bounds and the estimate have a value for each point, the rest one for each group."""

    gamma: float
    lower: Floats
    upper: Floats
    estimate: Floats
    bounds: Calibrated
    outcome: NDArray[np.int8]  # index into OUTCOMES
    crossed_at: Ints  # the point at which lower exceeds upper most; -1 if nowhere
    rows_needed: Ints  # -1 where no side lacks a bound for want of rows
    blocks_needed: Ints  # -1 where no side lacks a bound for want of blocks
    fit_reversed: int  # how many crossed groups are not crossed in the other direction


def fit(groups: Groups, z: Floats | None, gamma: float, method: Method, kappas: Kappas) -> Fit:
    """`z` places the points on a line, and only shapes need it."""
    bounds = bounds_for(method).calibrate(groups, gamma, kappas)
    lower, upper = bounds.band(groups.rows.nonzero()[0], method.increasing)
    outcome, crossed_at = _judge(groups.first_point, lower, upper)
    crossed = (outcome == _CROSSED).nonzero()[0]
    if method.shape != "monotone" and method.has_x:
        assert z is not None
        wanted, kappa = (outcome > _CROSSED).nonzero()[0], bounds.chosen.kappa
        rejected = refine(groups, z, lower, upper, wanted=wanted, gamma=gamma, kappa=kappa, method=method)
        outcome, _ = _judge(groups.first_point, lower, upper)
        outcome[rejected] = _REJECTED
    estimate = isotonic_quantiles(groups, gamma, method.increasing)
    _clip(groups.first_point, outcome, lower, upper, estimate)
    fit_reversed = 0
    if len(crossed):
        reverse = bounds.band(crossed, not method.increasing)
        fit_reversed = int(np.sum(_judge(groups.first_point, *reverse)[0][crossed] != _CROSSED))
    return Fit(
        gamma=gamma,
        lower=lower,
        upper=upper,
        estimate=estimate,
        bounds=bounds,
        outcome=outcome,
        crossed_at=crossed_at,
        rows_needed=bounds.rows_needed(outcome),
        blocks_needed=bounds.blocks_needed(outcome),
        fit_reversed=fit_reversed,
    )


def _judge(first_point: Ints, lower: Floats, upper: Floats) -> tuple[NDArray[np.int8], Ints]:
    """Each group's outcome, and the first point at which lower exceeds upper most, or −1."""
    filled = (first_point[1:] > first_point[:-1]).nonzero()[0]
    has_lower, has_upper, crossed = (
        np.logical_or.reduceat(flags, first_point[filled])
        for flags in (np.isfinite(lower), np.isfinite(upper), lower > upper)
    )
    outcome, crossed_at = np.full(len(first_point) - 1, _EMPTY, np.int8), np.full(len(first_point) - 1, -1)
    outcome[filled] = np.where(
        has_lower, np.where(has_upper, _OK, _NO_UPPER), np.where(has_upper, _NO_LOWER, _UNBOUNDED)
    )
    if crossed.any():
        groups, points = filled[crossed], (lower > upper).nonzero()[0]
        with np.errstate(over="ignore"):
            excess = lower[points] - upper[points]
        starts = points.searchsorted(first_point[groups])
        most = np.repeat(np.maximum.reduceat(excess, starts), np.diff(starts, append=len(points)))
        worst = points[excess == most]
        outcome[groups], crossed_at[groups] = _CROSSED, worst[worst.searchsorted(first_point[groups])]
    return outcome, crossed_at


def _clip(
    first_point: Ints, outcome: NDArray[np.int8], lower: Floats, upper: Floats, estimate: Floats
) -> None:
    """Move the estimate into each band that is not crossed."""
    outside = ((estimate < lower) | (estimate > upper)).nonzero()[0]
    outside = outside[outcome[first_point.searchsorted(outside, side="right") - 1] != _CROSSED]
    estimate[outside] = estimate[outside].clip(lower[outside], upper[outside])
