"""What two bands prove about the change from one curve to the other."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.monitor.evidence.stretches import longest
from qband_dist.stats.method import Floats, Ints
from qband_dist.stats.steps import Steps


class Shift(NamedTuple):
    """What is found of the change of one band."""

    change: str
    x_from: Any = None
    x_to: Any = None
    effect: float | None = None  # the largest shift that is proven
    shift: float | None = None  # the estimated one
    current_units: int | None = None  # that are shuffled, against a baseline of rows
    baseline_units: int | None = None


class Estimate(NamedTuple):
    x: NDArray[Any]
    values: Floats


def compare(new: Steps, old: Steps, margin: tuple[float, float]) -> Shift:
    """The change between two bands that are not crossed.

    `margin` is `min_effect` as (units of y, share of the old bound).
    Only the two step functions matter, not the points at which they are stored.
    """
    cuts = np.union1d(new.x, old.x)
    (new_lower, new_upper), (old_lower, old_upper) = new.at(cuts), old.at(cuts)
    found = []
    for name, above, below in (("up", new_lower, old_upper), ("down", -new_upper, -old_lower)):
        gap, proven = _gap(above, below, margin)
        if proven.any():
            # Between two cuts each bound is the weaker of its two values.
            _, joined = _gap(np.minimum(above[:-1], above[1:]), np.maximum(below[:-1], below[1:]), margin)
            x_from, x_to = longest(cuts, proven, joined) or (None, None)
            found.append(Shift(name, x_from, x_to, float(gap[proven].max())))
    if found:
        larger = max(found, key=lambda shift: shift.effect or 0)
        return larger._replace(change="both") if len(found) == 2 else larger
    shared = (cuts >= max(new.x[0], old.x[0])) & (cuts <= min(new.x[-1], old.x[-1]))
    finite = (np.isfinite(new_lower) & np.isfinite(old_upper)) | (
        np.isfinite(new_upper) & np.isfinite(old_lower)
    )
    return Shift("none" if (shared & finite).any() else "undecided")


def estimated_shift(new: Estimate, rows: Ints, old: Estimate) -> float | None:
    """The median change of the estimate, over the new `rows` at each x within the old band's range."""
    shared = (new.x >= old.x[0]) & (new.x <= old.x[-1])
    with np.errstate(invalid="ignore"):
        change = new.values[shared] - old.values[old.x.searchsorted(new.x[shared], "right") - 1]
    known = ~np.isnan(change)
    if not known.any():
        return None
    order = change[known].argsort()
    rows_so_far = rows[shared][known][order].cumsum()
    return float(change[known][order][rows_so_far.searchsorted(rows_so_far[-1] / 2)])


def _gap(new: Floats, old: Floats, margin: tuple[float, float]) -> tuple[Floats, Any]:
    """How far a new bound lies above an old one, and whether that exceeds the margin."""
    with np.errstate(invalid="ignore"):
        gap = new - old
        return gap, gap > margin[0] + margin[1] * np.abs(np.nan_to_num(old, neginf=0))
