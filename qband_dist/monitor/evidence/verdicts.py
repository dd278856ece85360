"""What one band proves about one check."""

from typing import Any, NamedTuple

import numpy as np

from qband_dist.monitor.evidence.stretches import longest
from qband_dist.monitor.rules import Limit, Rule
from qband_dist.stats.method import Ints
from qband_dist.stats.steps import Steps

_LEAST_COVERED = 0.5  # of a group's rows, for a pass without an x_range


class Finding(NamedTuple):
    """What is found of one group under one check. Values of x are as `axis.to_numbers` gives them."""

    verdict: str
    reason: str
    x_from: Any = None
    x_to: Any = None
    rows_covered: float | None = None
    excess: float | None = None
    rows_judged: int | None = None
    share_beyond: float | None = None
    limit: float | None = None  # None for a line
    present_x: tuple[Any, Any] | None = None  # for a pass: where the check's range and the group's x meet


def judge_band(rule: Rule, limit: Limit, steps: Steps, ends: Ints) -> Finding:
    """The finding of a band that is not crossed. `ends` is 0, then the group's rows up to each point."""
    low, high = steps.x[[0, -1]] if rule.x_range is None else rule.x_range
    corners = limit.corners.astype(steps.x.dtype)
    if limit.is_line:
        low, high = max(low, corners[0]), min(high, corners[-1])
    if low > high:
        return Finding("undecided", "outside-limit")
    cuts = np.concatenate([steps.x, corners, np.array([low, high], steps.x.dtype)])
    cuts = np.unique(cuts[(cuts >= low) & (cuts <= high)])
    # For a max, the lower bound proves a breach and the upper one a pass. A min is turned into a max.
    breaching, passing = (rule.sign * bound for bound in steps.at(cuts)[:: rule.sign])
    height = rule.sign * limit.at(cuts)

    def finding(verdict: str, reason: str, stretch: tuple[Any, Any] | None) -> Finding:
        if stretch is None:
            return Finding(verdict, reason)
        rows = ends[steps.x.searchsorted(stretch[1], "right")] - ends[steps.x.searchsorted(stretch[0])]
        return Finding(verdict, reason, *stretch, rows_covered=rows / ends[-1])

    if stretch := longest(cuts, breaching > height, np.ones(len(cuts) - 1, np.bool_)):
        return finding("breach", "beyond-limit", stretch)._replace(excess=float((breaching - height).max()))
    if rule.x_range is None and (passing < np.inf).any():
        cuts, height, passing = (values[passing < np.inf] for values in (cuts, height, passing))
    # Between two cuts the bound is the worse of theirs, and the limit is straight.
    within_between = np.maximum(passing[:-1], passing[1:]) <= np.minimum(height[:-1], height[1:])
    within, unbounded = passing <= height, passing == np.inf
    found = finding("undecided", "band-spans-limit", longest(cuts, within, within_between))
    if not (within_between.all() and within.all()):
        return found._replace(reason="no-bound") if unbounded.any() and (within | unbounded).all() else found
    if rule.x_range is None and (found.rows_covered or 0) < _LEAST_COVERED:
        return found._replace(reason="no-bound")
    present_x = max(low, steps.x[0]), min(high, steps.x[-1])
    return found._replace(verdict="pass", reason="within-limit", present_x=present_x)
