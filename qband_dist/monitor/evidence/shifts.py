"""What two bands prove about the change from one curve to the other, for many such pairs at once."""

from typing import Any, NamedTuple

import numpy as np

from qband_dist.monitor.evidence.stretches import Stretches, longest
from qband_dist.stats.many_steps import ManySteps
from qband_dist.stats.method import Flags, Floats, Ints
from qband_dist.stats.order import order_within
from qband_dist.stats.steps import corners

Margin = tuple[float, float]  # `min_effect` as (units of y, share of the old value)


class Shift(NamedTuple):
    """What is found of the change of one band."""

    change: str
    x_from: Any = None
    x_to: Any = None
    effect: float | None = None  # the largest shift that is proven
    shift: float | None = None  # the estimated one
    current_units: int | None = None  # that are shuffled, against a baseline of rows
    baseline_units: int | None = None


class _Move(NamedTuple):
    """For each pair of bands, what is proven in one direction."""

    where: Stretches
    effect: Floats


def compare(new: ManySteps, old: ManySteps, margin: Margin) -> list[Shift]:
    """The change from each old band to its new one, if neither is crossed.

    Only the two step functions matter, not the points at which they are stored.
    """
    from_left, from_right = (new.lower, new.upper) if new.increasing else (new.upper, new.lower)
    new = new.filter(corners(new.first_point, [from_left], from_right))
    (new_first, new_last), (old_first, old_last) = new.ends, old.ends
    new, old = new.cut_at(old.band_of_point, old.x), old.cut_at(new.band_of_point, new.x)
    up, down = _move(new, new.lower, old.upper, margin), _move(new, -new.upper, -old.lower, margin)

    band = new.band_of_point
    shared = (new.x >= np.maximum(new_first, old_first)[band]) & (
        new.x <= np.minimum(new_last, old_last)[band]
    )
    could_rise = np.isfinite(new.lower) & np.isfinite(old.upper)
    could_fall = np.isfinite(new.upper) & np.isfinite(old.lower)
    comparable = new.any_point(shared & (could_rise | could_fall))
    found = [Shift("none" if flag else "undecided") for flag in comparable.tolist()]
    for place in np.flatnonzero(up.where.found | down.where.found).tolist():
        name, move = ("up", up) if up.effect[place] >= down.effect[place] else ("down", down)
        change = "both" if up.where.found[place] and down.where.found[place] else name
        found[place] = Shift(
            change, move.where.x_from[place], move.where.x_to[place], float(move.effect[place])
        )
    return found


def _move(cuts: ManySteps, above: Floats, below: Floats, margin: Margin) -> _Move:
    gap, proven = _gap(above, below, margin)
    # Between two cuts each bound is the weaker of its two values.
    _, joined = _gap(np.minimum(above[:-1], above[1:]), np.maximum(below[:-1], below[1:]), margin)
    effect = np.maximum.reduceat(np.where(proven, gap, -np.inf), cuts.first_point[:-1])
    return _Move(longest(cuts, proven, joined), effect)


def _gap(new: Floats, old: Floats, margin: Margin) -> tuple[Floats, Flags]:
    """How far a new bound lies above an old one, and whether that exceeds the margin."""
    with np.errstate(invalid="ignore"):
        gap = new - old
        return gap, gap > margin[0] + margin[1] * np.abs(np.where(np.isinf(old), 0, old))


def estimated_shifts(
    new: ManySteps, new_estimate: Floats, rows: Ints, old: ManySteps, old_estimate: Floats
) -> Floats:
    """The median change of each estimate, over the new `rows` at each x within the old band's range; else NaN."""
    # Runs of new points on which neither estimate changes, and which the old range does not split.
    starts_run = np.append(True, new_estimate[1:] != new_estimate[:-1])
    left, right = new.around(old.band_of_point, old.x)
    starts_run[np.concatenate([new.first_point, left + 1, right]).clip(max=len(rows) - 1)] = True
    runs = np.flatnonzero(starts_run)
    band, rows = new.first_point.searchsorted(runs, side="right") - 1, np.add.reduceat(rows, runs)

    left, right = old.around(band, new.x[runs])
    with np.errstate(invalid="ignore"):
        change = new_estimate[runs] - old_estimate[left]
    known = (left >= old.first_point[band]) & (right < old.first_point[band + 1]) & ~np.isnan(change)
    return _weighted_medians(band[known], new.n_bands, change[known], rows[known])


def _weighted_medians(band: Ints, n_bands: int, values: Floats, weights: Ints) -> Floats:
    order = order_within(band, n_bands, values)[0]
    totals = np.bincount(band, weights, n_bands)
    middle = weights[order].cumsum().searchsorted(totals.cumsum() - totals / 2)
    return np.where(totals > 0, np.append(values[order], np.nan)[middle], np.nan)
