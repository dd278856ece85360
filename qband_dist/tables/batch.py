"""A batch of whole groups, sorted once and ready for any γ."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.stats.dispersion import dispersion, neighbours_alike
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.fit import Fit, fit
from qband_dist.stats.groups import Groups
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.many_steps import ManySteps
from qband_dist.stats.method import Flags, Floats, Ints, Method
from qband_dist.tables import axis

Labels = NDArray[np.int32]  # of blocks or units: the ranks of their values within a batch


class Counts(NamedTuple):
    """For each group, what became of its rows."""

    rows: Ints  # that its band is made of, or would be if it were not too large
    distinct: Ints  # their distinct x; −1 where the group was too large to count them
    dropped: Ints  # for want of an x or a y
    without_x: Ints  # those of the dropped that do have a y
    thinned: Ints  # by `max_block_rows`
    null_block: Ints  # among `rows`
    unordered_block: Ints  # among `rows`: those whose block has no place in an order, such as a name

    @property
    def total(self) -> Ints:
        return self.rows + self.dropped + self.thinned


class RowsWithoutX(NamedTuple):
    """Rows that have a y but no place in a band. An overall check counts them."""

    group: Ints
    y: Floats
    block: Labels | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Batch:
    keys: list[pa.Array]  # a value for each group
    counts: Counts
    groups: Groups  # one that is too large has no rows here
    x: pa.Array  # at each point
    unit: Labels | None  # for each row, in the order of `groups.y`
    rows_without_x: RowsWithoutX
    baseline: "Batch | None" = None  # the rows of `baseline.filters`, in the same groups
    _dependent_at_median: dict[Method, Flags] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.counts.rows)

    @cached_property
    def present(self) -> Flags:
        """Whether a group has any row here, usable or not. One that has none is there for the other set."""
        return self.counts.total > 0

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

    def dependent_at_median(self, method: Method) -> Flags:
        """For each group with blocks, whether what the method takes to be independent clearly is not, at γ = 0.5."""
        groups, known = self.groups, self._dependent_at_median
        if method not in known:
            assert groups.block is not None
            median = isotonic_quantiles(groups, 0.5, method.increasing)
            if method.independent == "rows":
                known[method] = dispersion(groups, groups.block, median)[1]
            else:
                known[method] = neighbours_alike(groups, median)[1]
        return known[method]

    @cached_property
    def _places(self) -> Floats:
        """Each point's distance from the first of its group."""
        first = np.repeat(self.groups.first_point[:-1], self.groups.distinct)
        return axis.distance(self.x_numbers, self.x_numbers[first])
