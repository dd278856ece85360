"""The estimated difference between a segment and its baseline along x. Their bands often overlap, and hide it."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Floats
from qband_dist.view.model.curves import Curve

# Where x has many values, two estimates step at different ones, so that fine differences are mostly noise.
_FEW_VALUES, _STEPS_OF_MANY = 48, 16


class Difference(NamedTuple):
    """A value for each stretch of x, from one edge to the next."""

    edges: Floats
    values: Floats  # NaN where an estimate is infinite
    in_percent: bool


def difference(curve: Curve, baseline: Curve, *, in_percent: bool) -> Difference | None:
    """On the x that both have; None if there are none. It is in units of y unless the baseline is positive."""
    if not (len(curve.x) and len(baseline.x)):
        return None
    # An estimate that is carried to an x without rows is too low or too high there, so shared values are preferred.
    x = np.intersect1d(curve.x, baseline.x)
    if 2 * len(x) < min(len(curve.x), len(baseline.x)):
        x = np.union1d(curve.x, baseline.x)
    x = x[(x >= max(curve.x[0], baseline.x[0])) & (x <= min(curve.x[-1], baseline.x[-1]))]
    now, before = (each.estimate[each.x.searchsorted(x, "right") - 1] for each in (curve, baseline))
    in_percent = in_percent and bool((before > 0).all())
    with np.errstate(all="ignore"):
        values = 100 * (now / before - 1) if in_percent else now - before
    if not (is_known := np.isfinite(values)).any():
        return None
    stretches = np.array_split(np.arange(len(x)), len(x) if len(x) <= _FEW_VALUES else _STEPS_OF_MANY)
    between = [x[places[0] - 1] / 2 + x[places[0]] / 2 for places in stretches[1:]]
    medians = [np.median(values[places]) if is_known[places].all() else np.nan for places in stretches]
    return Difference(
        edges=np.array([x[0], *between, x[-1]]), values=np.array(medians), in_percent=in_percent
    )
