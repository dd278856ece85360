"""What the bands of a batch prove about one check."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.evidence.residuals import GroupLimits
from qband_dist.monitor.evidence.stretches import Stretches, longest
from qband_dist.monitor.rules import Rule
from qband_dist.stats.many_steps import ManySteps

_CUTS_AT_ONCE = 1 << 18  # for a limit's corners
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
    partial: bool = False  # for a pass: whether it leaves out some of the checked range
    share_at_worst: float | None = None  # see `share_at_worst`
    in_doubt: bool = False  # whether the proof takes something to be independent that clearly is not
    rows_missing: int | None = None
    missing_share: float | None = None
    missing_among: int | None = None  # the rows of which that is a share
    missing_proven: bool = False  # to exceed both the budget and the waiver
    # With windows: the periods of the one that gives the verdict, and of the one that gives the missing share.
    window_periods: int | None = None
    missing_periods: int | None = None


def judge_bands(
    rule: Rule, limits: GroupLimits, steps: ManySteps, first_row: Ints, groups: Ints
) -> Iterator[tuple[int, Finding]]:
    """What the band alone says of some groups that have a limit, and whose band is not crossed.

    `steps` has the bands of all groups, and `first_row` the rows before each of their points, and one more.
    """
    low, high = _checked_range(rule, limits, steps, groups)
    outside = low > high
    yield from ((group, Finding("undecided", "outside-limit")) for group in groups[outside].tolist())
    inside, at_once = np.flatnonzero(~outside), _CUTS_AT_ONCE // (len(limits.corners) + 2) + 1
    for some in (inside[first : first + at_once] for first in range(0, len(inside), at_once)):
        judge = _Judge(rule, limits, steps, first_row, groups[some])
        yield from zip(groups[some].tolist(), judge.findings(low[some], high[some]), strict=True)


def _checked_range(
    rule: Rule, limits: GroupLimits, steps: ManySteps, groups: Ints
) -> tuple[NDArray[Any], NDArray[Any]]:
    """For each group, the check's range or else its own, as far as its limit reaches."""
    if rule.x_range is None:
        low, high = steps.x[steps.first_point[groups]], steps.x[steps.first_point[groups + 1] - 1]
    else:
        low, high = (np.full(len(groups), end, steps.x.dtype) for end in rule.x_range)
    if (has_line := limits.has_line[groups]).any():
        low[has_line] = np.maximum(low[has_line], limits.corners[0])
        high[has_line] = np.minimum(high[has_line], limits.corners[-1])
    return low, high


class _Judge(NamedTuple):
    """Some groups under one check. A min is turned into a max: the lower bound proves a breach, the upper a pass."""

    rule: Rule
    limits: GroupLimits
    steps: ManySteps
    first_row: Ints
    groups: Ints

    def findings(self, low: NDArray[Any], high: NDArray[Any]) -> Iterator[Finding]:
        cuts = self._cuts(low, high)
        with np.errstate(over="ignore"):
            beyond = self._as_for_a_max(cuts)[0] - self._heights(cuts)
        breached, band = longest(cuts, beyond > 0), cuts.band_of_point
        on_stretch = (cuts.x >= breached.x_from[band]) & (cuts.x <= breached.x_to[band])
        excess = np.maximum.reduceat(np.where(on_stretch, beyond, -np.inf), cuts.first_point[:-1])
        within, reasons = self._passes(cuts)
        shown = Stretches(*(np.where(breached.found, *both) for both in zip(breached, within, strict=True)))
        covered = self._share_of_rows(shown)
        if self.rule.x_range is None:
            reasons[(reasons == "within-limit") & (covered < _LEAST_COVERED)] = "no-bound"

        x, first_point = self.steps.x, self.steps.first_point
        present_from = np.maximum(low, x[first_point[self.groups]])
        present_to = np.minimum(high, x[first_point[self.groups + 1] - 1])
        for place, reason in enumerate(reasons.tolist()):
            stretch = (shown.x_from[place], shown.x_to[place], covered[place]) if shown.found[place] else ()
            if breached.found[place]:
                yield Finding("breach", "beyond-limit", *stretch)._replace(excess=float(excess[place]))
            elif reason == "within-limit":
                yield Finding("pass", reason, *stretch)._replace(
                    present_x=(present_from[place], present_to[place]),
                    partial=bool(shown.x_from[place] > low[place] or shown.x_to[place] < high[place]),
                )
            else:
                yield Finding("undecided", reason, *stretch)

    def _cuts(self, low: NDArray[Any], high: NDArray[Any]) -> ManySteps:
        """Each band within its range, with a point at both ends of that and at the corners of its limit."""
        corners = np.clip(self.limits.corners.astype(low.dtype), low[:, None], high[:, None])
        corners = np.where(self.limits.has_line[self.groups, None], corners, low[:, None])
        added = np.column_stack([low, corners, high])
        cuts = self.steps.take(self.groups)[0].cut_at(
            np.arange(len(low)).repeat(added.shape[1]), added.ravel()
        )
        lengths = np.diff(cuts.first_point)
        return cuts.filter((cuts.x >= low.repeat(lengths)) & (cuts.x <= high.repeat(lengths)))

    def _as_for_a_max(self, cuts: ManySteps) -> tuple[Floats, Floats]:
        return (cuts.lower, cuts.upper) if self.rule.side == "max" else (-cuts.upper, -cuts.lower)

    def _heights(self, cuts: ManySteps) -> Floats:
        """The limit at each cut, as for a max."""
        heights = self.limits.heights[self.groups].repeat(np.diff(cuts.first_point))
        if self.limits.line:
            on_line = np.isnan(heights)
            heights[on_line] = self.limits.line.at(cuts.x[on_line])
        return self.rule.sign * heights

    def _passes(self, cuts: ManySteps) -> tuple[Stretches, NDArray[np.str_]]:
        """Where each band is within its limit, and the reason that it would have without a breach."""
        if self.rule.x_range is None:  # a band is then judged only where it has a bound, if it has one at all
            bounded: Flags = self._as_for_a_max(cuts)[1] < np.inf
            cuts = cuts.filter(bounded | ~cuts.any_point(bounded).repeat(np.diff(cuts.first_point)))
        bound, height = self._as_for_a_max(cuts)[1], self._heights(cuts)
        within, unbounded = bound <= height, bound == np.inf
        # Between two cuts the bound is the worse of theirs, and the limit is straight.
        up_to_next = np.append(np.maximum(bound[:-1], bound[1:]) <= np.minimum(height[:-1], height[1:]), True)
        up_to_next[cuts.first_point[1:] - 1] = True
        passes = ~cuts.any_point(~(within & up_to_next))
        only_lacks_a_bound = cuts.any_point(unbounded) & ~cuts.any_point(~(within | unbounded))
        reasons = np.select([passes, only_lacks_a_bound], ["within-limit", "no-bound"], "band-spans-limit")
        return longest(cuts, within, up_to_next[:-1]), reasons

    def _share_of_rows(self, stretches: Stretches) -> Floats:
        first = self.steps.around(self.groups, stretches.x_from)[1]
        last = self.steps.around(self.groups, stretches.x_to)[0]
        rows = np.diff(self.first_row[self.steps.first_point])[self.groups]
        return (self.first_row[last + 1] - self.first_row[first]) / rows
