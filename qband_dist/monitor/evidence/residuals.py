"""A batch's rows held against a check's limits: y − limit(x), for the rows in the checked range."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.rules import Limit, Rule, as_y_has_it
from qband_dist.tables.batch import Batch


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupLimits:
    """The limit that each group of a batch has under one check."""

    checked: Flags  # whether `where` selects the group
    listed_in: Ints  # its row in the table of limits; −1 if it has none
    constant: Floats  # NaN if it has the check's line, or no limit
    heights: Floats  # the constants as y is compared with them
    line: Limit | None

    @classmethod
    def of(cls, rule: Rule, keys: Sequence[pa.Array], present: Flags) -> "GroupLimits":
        """`present` says which of the groups with these keys have rows."""
        own, count = rule.own_limit, len(present)
        constant = np.full(count, own.heights[0] if own and not own.is_line else np.nan)
        listed_in = np.full(count, -1)
        if rule.table:
            listed_in = rule.table.rows_for(keys, count)
            constant[listed_in >= 0] = rule.table.limits[listed_in[listed_in >= 0]]
        return cls(
            checked=rule.applies_to(keys, count) & present,
            listed_in=listed_in,
            constant=constant,
            heights=as_y_has_it(constant, rule.y_dtype),
            line=own if own and own.is_line else None,
        )

    @property
    def has_line(self) -> Flags:
        return np.isnan(self.constant) & (self.line is not None)

    @property
    def has_limit(self) -> Flags:
        return ~np.isnan(self.constant) | (self.line is not None)

    @property
    def corners(self) -> NDArray[Any]:
        """The x of the line's points; none without a line."""
        return self.line.corners if self.line else np.empty(0)


def checked_heights(rule: Rule, limits: GroupLimits, group: Ints, x: NDArray[Any]) -> Floats:
    """The limit at each of these x in its group; NaN where the check does not apply."""
    height = limits.heights[group]
    if line := limits.line:
        under_line = np.isnan(height) & (x >= line.corners[0]) & (x <= line.corners[-1])
        height[under_line] = line.at(x[under_line])
    inside = limits.checked[group]
    if rule.x_range is not None:
        inside &= (x >= rule.x_range[0]) & (x <= rule.x_range[1])
    return np.where(inside, height, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Residuals:
    first: Ints  # for each group: the first of the batch's points that lies in its checked range,
    stop: Ints  # and one past the last
    in_range: Flags  # for each row, in the order of `groups.y`
    values: Floats  # likewise; 0 for a row that is out of range

    @classmethod
    def of(cls, rule: Rule, limits: GroupLimits, batch: Batch) -> "Residuals":
        x, first_point = batch.x_numbers, batch.groups.first_point
        height = checked_heights(rule, limits, np.repeat(np.arange(len(batch)), batch.groups.distinct), x)
        inside = ~np.isnan(height)
        points = np.flatnonzero(inside)
        edges = points.searchsorted(first_point)
        first = np.where(np.diff(edges) > 0, np.append(points, 0)[edges[:-1]], first_point[:-1])
        in_range = inside[batch.point_of_row]
        with np.errstate(over="ignore"):
            values = np.where(in_range, batch.groups.y - height[batch.point_of_row], 0.0)
        return cls(first=first, stop=first + np.diff(edges), in_range=in_range, values=values)
