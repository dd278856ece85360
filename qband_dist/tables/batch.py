"""A batch of whole groups, sorted once and ready for any γ."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.rows import AGE
from qband_dist.stats.dispersion import signs_of_dependence
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.fit import Fit, fit
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.many_steps import ManySteps
from qband_dist.stats.method import Method
from qband_dist.tables import axis
from qband_dist.tables.flat_rows import FlatRows, Labels


class Counts(NamedTuple):
    """For each group, what became of its rows."""

    rows: Ints  # that its band is made of, or would be if it were not too large
    distinct: Ints  # their distinct x; −1 where the group was too large to count them
    dropped: Ints  # for want of an x or a y
    timed_out: Ints  # not dropped: those without a y that `missing_y = "inf"` gives one
    thinned: Ints  # by `max_block_rows`
    sampled_out: Ints  # by `sample_rate`. All else here describes the even sample that is left
    unseen: Ints  # the further requests that a sampled log's rows stand for, those among them
    null_block: Ints  # among `rows`
    unordered_block: Ints  # among `rows`: those whose block has no place in an order, such as a name

    @property
    def total(self) -> Ints:
        return self.rows + self.dropped + self.thinned

    @property
    def traffic(self) -> Ints:
        """Unlike `total`, this compares segments that are sampled at different rates."""
        return self.total + self.unseen

    @property
    def missing(self) -> Ints:
        """The rows without an x or a y, whatever became of them."""
        return self.dropped + self.timed_out


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch:
    keys: list[pa.Array]  # a value for each group
    counts: Counts
    groups: Groups  # one that is too large has no rows here
    x: pa.Array  # at each point
    carried: Mapping[str, NDArray[Any]]  # as in `FlatRows`, in the order of `groups.y`
    timed_out: Flags | None  # likewise, whether the row had no y; None where such rows are dropped
    left_out: FlatRows  # the rows that are dropped or thinned
    baseline: "Batch | None" = None  # the rows of `baseline.filters`, in the same groups
    _dependent: dict[tuple[float, Method], Flags] = field(default_factory=dict)

    @classmethod
    def of(cls, keys: list[pa.Array], count: int, rows: FlatRows, missing_as: float | None = None) -> "Batch":
        """Sort rows into `count` groups. One without a y gets `missing_as`, or else is dropped."""
        usable = rows.has_x & rows.has_y if missing_as is None else rows.has_x
        is_used = usable & ~rows.thinned
        used = rows.filter(is_used)
        y = used.y if missing_as is None else np.where(used.has_y, used.y, missing_as)
        groups, order = arrange(used.group, count, axis.sort_key(used.x), y, used.block)

        def in_order_of_y(values: NDArray[Any]) -> NDArray[Any]:
            group_start = np.repeat(groups.first_row[groups.first_point[:-1]], groups.rows)
            return values[order[group_start + groups.position]]

        def in_each_group(flags: Flags) -> Ints:
            return np.bincount(rows.group[flags], minlength=count)

        return cls(
            keys=keys,
            counts=Counts(
                rows=groups.rows,
                distinct=groups.distinct,
                dropped=in_each_group(~usable),
                timed_out=in_each_group(usable & ~rows.has_y),
                thinned=in_each_group(usable & rows.thinned),
                sampled_out=np.zeros(count, np.int64),
                unseen=np.zeros(count, np.int64),
                null_block=np.zeros(count, np.int64),
                unordered_block=np.zeros(count, np.int64),
            ),
            groups=groups,
            x=used.x.take(order[groups.first_row[:-1]]),
            carried={role: in_order_of_y(values) for role, values in used.carried.items()},
            timed_out=None if missing_as is None else in_order_of_y(~used.has_y),
            left_out=rows.filter(~is_used),
        )

    def flat_rows(self, wanted: Flags) -> FlatRows:
        """All rows of the wanted groups, as they were before `of` sorted them. One that is too large has none."""
        rows, groups = np.flatnonzero(wanted.repeat(self.groups.rows)), self.groups
        y = groups.y[rows]
        used = FlatRows(
            group=np.flatnonzero(wanted).repeat(groups.rows[wanted]),
            x=self.x.take(self.point_of_row[rows]) if len(rows) else self.x[:0],
            y=y if self.timed_out is None else np.where(self.timed_out[rows], np.nan, y),
            block=None if groups.block is None else groups.block[rows],
            carried={role: values[rows] for role, values in self.carried.items()},
            thinned=np.zeros(len(rows), np.bool_),
        )
        return FlatRows.concat([used, self.left_out.filter(wanted[self.left_out.group])])

    def __len__(self) -> int:
        return len(self.counts.rows)

    @property
    def unit(self) -> Labels | None:
        return self.carried.get("unit")

    @property
    def ages(self) -> NDArray[np.int16]:
        """Of each row of the bands, and then of each that is left out. Without a window, all are 0."""
        if AGE not in self.carried:
            return np.zeros(len(self.groups.y) + len(self.left_out), np.int16)
        return np.concatenate([self.carried[AGE], self.left_out.carried[AGE]])

    @property
    def group_of_any_row(self) -> Ints:
        """In the order of `ages`."""
        return np.concatenate([self.group_of_row, self.left_out.group])

    def within(self, x_from: NDArray[Any], x_to: NDArray[Any]) -> Flags:
        """Which rows have an x in the stretch of their group, in the order of `ages`."""
        x, distinct = self.x_numbers, self.groups.distinct
        inside = (x >= x_from.repeat(distinct)) & (x <= x_to.repeat(distinct))
        return np.concatenate([inside[self.point_of_row], self.left_out.within(x_from, x_to)])

    @cached_property
    def present(self) -> Flags:
        """Whether a group has any row here, usable or not. One that has none is there for the other set."""
        return self.counts.total + self.counts.sampled_out > 0

    @property
    def too_large(self) -> Flags:
        return self.counts.rows > self.groups.rows

    @cached_property
    def x_numbers(self) -> NDArray[Any]:
        return axis.to_numbers(self.x)

    @cached_property
    def group_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self)), self.groups.rows)

    @cached_property
    def point_of_row(self) -> Ints:
        """For each row, in the order of `groups.y`."""
        groups = self.groups
        by_x = np.repeat(np.arange(len(self.x)), np.diff(groups.first_row))
        return by_x[np.repeat(groups.first_row[groups.first_point[:-1]], groups.rows) + groups.position]

    def fit(self, gamma: float, method: Method, kappas: Kappas) -> Fit:
        return fit(self.groups, None if method.shape == "monotone" else self._places, gamma, method, kappas)

    def steps(self, fit: Fit, increasing: bool) -> ManySteps:
        """The band of each group."""
        return ManySteps(self.groups.first_point, self.x_numbers, fit.lower, fit.upper, increasing)

    def dependent_at(self, gamma: float, method: Method) -> Flags:
        """For each group with blocks, whether what the method takes to be independent clearly is not, at this γ."""
        if (gamma, method) not in self._dependent:
            estimate = isotonic_quantiles(self.groups, gamma, method.increasing)
            signs = signs_of_dependence(self.groups, estimate)
            self._dependent[gamma, method] = signs.against(method.independent).flagged
        return self._dependent[gamma, method]

    @cached_property
    def _places(self) -> Floats:
        """Each point's distance from the first of its group."""
        first = np.repeat(self.groups.first_point[:-1], self.groups.distinct)
        return axis.distance(self.x_numbers, self.x_numbers[first])
