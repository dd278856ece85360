"""The counts by which an alert is told again or resolved: a group's rows in each window, and those past the limit.

They prove nothing. Missing rows count as past the limit unless they are waived, and thinned rows count too.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.evidence.checked_rows import CheckedRows
from qband_dist.monitor.evidence.missing_rows import is_waived
from qband_dist.monitor.rules import Rule
from qband_dist.stats.order import order_within
from qband_dist.tables.batch import Batch

Stretch = tuple[Any, Any]  # of x, as `axis.to_numbers` gives them


class Count(NamedTuple):
    rows: int
    beyond: int  # of those rows

    def is_within(self, budget: float) -> bool:
        return self.beyond <= budget * self.rows + 1e-9


class WindowCounts(NamedTuple):
    """One group in one window. Where a stretch is lacking, the whole range stands for it."""

    periods: int
    in_range: Count
    in_told_stretch: Count  # of the open breach
    in_proven_stretch: Count  # of this run's breach


class Evidence(NamedTuple):
    """What one run shows about one alert of a check."""

    windows: Sequence[
        WindowCounts
    ] = ()  # shortest first; none if the group has no row that the check is about
    proof: WindowCounts | None = None  # the shortest that proves it
    stretch: Stretch | None = None  # None if the proof is of all rows in range
    excess: float | None = None  # as proven
    estimated_excess: float | None = None


def rows_on(stretches: Mapping[int, Stretch], batch: Batch, rows: CheckedRows) -> Flags:
    """The rows on the stretch of their group. All its rows stand for a stretch that it lacks, or has no rows on."""
    if not stretches:
        return np.ones(len(rows.group), np.bool_)
    has_one, ends = np.zeros(len(batch), np.bool_), np.zeros((2, len(batch)), batch.x_numbers.dtype)
    has_one[list(stretches)], ends[:, list(stretches)] = True, list(zip(*stretches.values(), strict=True))
    inside = batch.within(*ends) & has_one[rows.group]
    return np.asarray(inside | (rows.count(inside & rows.in_range) == 0)[rows.group])


def count_windows(
    rule: Rule, rows: CheckedRows, spans: Sequence[int], *, told: Flags, proven: Flags
) -> list[list[WindowCounts]]:
    """For each group. `told` and `proven` flag the rows on the two stretches."""
    by_window = []
    for span in spans:
        inside = rows.age < span
        counted = rows.missing & ~is_waived(rule, rows, inside)[rows.group]
        among, beyond = (rows.judged | counted) & inside, rows.beyond | counted
        counts = (
            map(Count, rows.count(where).tolist(), rows.count(where & beyond).tolist())
            for where in (among, among & told, among & proven)
        )
        by_window.append([WindowCounts(span, *three) for three in zip(*counts, strict=True)])
    return list(map(list, zip(*by_window, strict=True)))


def estimated_excess(rule: Rule, rows: CheckedRows, among: Flags) -> Floats:
    """For each group, how far the quantile of these rows lies past the limit; 0 if it does not."""
    allowed: Ints = np.floor(rule.budget * rows.count(among & rows.judged) + 1e-9).astype(np.int64)
    past = among & rows.beyond
    distance, count = rule.sign * rows.residual[past], rows.count(past)
    ascending = distance[order_within(rows.group[past], rows.n_groups, distance)[0]]
    excess = np.zeros(rows.n_groups)
    excess[count > allowed] = ascending[(count.cumsum() - 1 - allowed)[count > allowed]]
    return excess
