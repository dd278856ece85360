"""The bands of a batch of groups at one γ: the one path that every way in takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.critical import critical
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.families import halved, sizes
from qband_dist.stats.groups import Designs, Groups
from qband_dist.stats.jit import kernel
from qband_dist.stats.kappa import Chosen, Kappas
from qband_dist.stats.method import OUTCOMES, Floats, Ints, Method
from qband_dist.stats.rows_needed import rows_needed
from qband_dist.stats.shapes import refine
from qband_dist.stats.sweep import sweep

_EMPTY, _CROSSED, _REJECTED, _UNBOUNDED, _NO_UPPER, _NO_LOWER, _OK = (
    OUTCOMES.index(name)
    for name in ("empty", "crossed", "shape-rejected", "unbounded", "no-upper", "no-lower", "ok")
)


@dataclass(frozen=True, eq=False)
class Fit:
    """The bounds and the estimate have a value for each point, the rest one for each group."""

    gamma: float
    lower: Floats
    upper: Floats
    estimate: Floats
    chosen: Chosen
    outcome: NDArray[np.int8]  # index into OUTCOMES
    crossed_at: Ints  # the point at which lower exceeds upper most; -1 if nowhere
    rows_needed: Ints  # -1 where no side lacks a bound for want of rows
    fit_reversed: int  # how many crossed groups are not crossed in the other direction


def fit(groups: Groups, z: Floats | None, gamma: float, method: Method, kappas: Kappas) -> Fit:
    """`z` places the points on a line, and only shapes need it."""
    chosen = kappas.choose(groups, gamma, method)
    lower, upper = _bounds(groups, groups.rows.nonzero()[0], gamma, chosen.kappa, method, method.increasing)
    outcome, crossed_at = _judge(groups.first_point, lower, upper)
    crossed = (outcome == _CROSSED).nonzero()[0]
    if method.shape != "monotone":
        assert z is not None
        rejected = _refine(groups, z, lower, upper, (outcome > _CROSSED).nonzero()[0], method)
        outcome, _ = _judge(groups.first_point, lower, upper)
        outcome[rejected] = _REJECTED
    estimate = isotonic_quantiles(groups, gamma, method.increasing)
    _clip(groups.first_point, outcome, lower, upper, estimate)
    fit_reversed = 0
    if len(crossed):
        reverse = _bounds(groups, crossed, gamma, chosen.kappa, method, not method.increasing)
        fit_reversed = int(np.sum(_judge(groups.first_point, *reverse)[0][crossed] != _CROSSED))
    needed = rows_needed(groups, gamma, chosen.kappa, outcome, method)
    return Fit(gamma, lower, upper, estimate, chosen, outcome, crossed_at, needed, fit_reversed)


def _bounds(
    groups: Groups, wanted: Ints, gamma: float, kappa: Floats, method: Method, increasing: bool
) -> tuple[Floats, Floats]:
    points = len(groups.first_row) - 1
    lower, upper = np.full(points, -np.inf), np.full(points, np.inf)
    if not len(wanted):
        return lower, upper
    rows, spans = groups.rows, sizes(method.family, int(groups.distinct.max()))
    arrays = groups.first_point, groups.first_row, groups.y, groups.position
    wanted = wanted[kappa[wanted].argsort(kind="stable")]
    for alike in np.split(wanted, np.diff(kappa[wanted]).nonzero()[0] + 1):
        longest, level = int(rows[alike].max()), float(kappa[alike[0]])
        counts = {p: critical(longest, p, level, method.weighted).count for p in {gamma, 1 - gamma}}
        sweep(*arrays, alike, spans, halved(method.family), counts[gamma], not increasing, False, lower)
        sweep(*arrays, alike, spans, halved(method.family), counts[1 - gamma], increasing, True, upper)
    return lower, upper


def _refine(
    designs: Designs, z: Floats, lower: Floats, upper: Floats, wanted: Ints, method: Method
) -> list[int]:
    """Narrow the bounds in place, and list the groups that reject the shape."""
    sign, rejected = 1 if method.increasing else -1, []
    for group in wanted.tolist():
        at = designs.points(group)
        low, high = lower[at][::sign], upper[at][::sign]
        envelope = refine(sign * z[at][::sign], low.copy(), high.copy(), method.shape)
        if envelope is None:
            rejected.append(group)
        else:
            low[:], high[:] = envelope
    return rejected


@kernel
def _judge(first_point: Ints, lower: Floats, upper: Floats) -> tuple[NDArray[np.int8], Ints]:
    outcome = np.empty(len(first_point) - 1, np.int8)
    crossed_at = np.full(len(outcome), -1, np.int64)
    for group in range(len(outcome)):
        has_lower, has_upper, excess = False, False, 0.0
        for j in range(np.uint64(first_point[group]), np.uint64(first_point[group + 1])):
            has_lower |= abs(lower[j]) < np.inf
            has_upper |= abs(upper[j]) < np.inf
            if lower[j] - upper[j] > excess:
                excess, crossed_at[group] = lower[j] - upper[j], j
        if first_point[group] == first_point[group + 1]:
            outcome[group] = _EMPTY
        elif excess > 0:
            outcome[group] = _CROSSED
        elif has_lower:
            outcome[group] = _OK if has_upper else _NO_UPPER
        else:
            outcome[group] = _NO_LOWER if has_upper else _UNBOUNDED
    return outcome, crossed_at


@kernel
def _clip(
    first_point: Ints, outcome: NDArray[np.int8], lower: Floats, upper: Floats, estimate: Floats
) -> None:
    for group in range(len(outcome)):
        if outcome[group] != _CROSSED:
            for j in range(np.uint64(first_point[group]), np.uint64(first_point[group + 1])):
                estimate[j] = min(max(estimate[j], lower[j]), upper[j])
