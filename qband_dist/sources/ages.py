"""From the window's time to each row's age."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Ints
from qband_dist.arrow_types import kind
from qband_dist.literals import in_units
from qband_dist.rows import AGE
from qband_dist.sources.conditions import comparable
from qband_dist.window import Edge, Window

NO_TIME = -1  # among counts by age: the rows whose time is null
ROW_AGE = f"\0{AGE}"  # a column's name that no job has


@dataclass(frozen=True, eq=False, kw_only=True)
class Ages:
    """A window, for a time of one type."""

    time: str
    edges: Ints  # where each period starts, oldest first, and where the last ends: in the units of that type
    is_on_the_clock: bool  # whether the time is a timestamp without a zone
    baseline_from: int | None  # the least age of the baseline's rows; None unless it is `baseline.before`

    @classmethod
    def of(cls, window: Window, type_: pa.DataType) -> "Ages":
        """Raises JobError unless the type can hold the window's periods."""
        edges = (
            edge.as_held_by(type_, window.time) for edge in (*map(Edge, window.periods[::-1]), window.end)
        )
        reach = np.iinfo(np.int64)  # nanoseconds end in the year 2262
        units = [min(max(int(in_units(edge, type_, "window.time")), reach.min), reach.max) for edge in edges]
        return cls(
            time=window.time,
            edges=np.array(units),
            is_on_the_clock=kind(type_) == "timestamp",
            baseline_from=window.size if window.before else None,
        )

    def inside(self, rows: pa.Table, counts: Counter[int]) -> pa.Table:
        """The rows that the window holds, with the column `ROW_AGE`. Those without a time are added to `counts`."""
        time = comparable(rows[self.time]).cast(pa.int64())
        counts[NO_TIME] += time.null_count
        is_inside = pc.and_(pc.greater_equal(time, int(self.edges[0])), pc.less(time, int(self.edges[-1])))
        if not pc.all(is_inside, skip_nulls=False).as_py():
            rows, time = rows.filter(is_inside), time.filter(is_inside)
        age = len(self.edges) - 1 - self.edges.searchsorted(time.to_numpy(), side="right")
        return rows.append_column(ROW_AGE, pa.array(age.astype(np.int16)))


def count_by_age(age: Any, counts: Counter[int]) -> None:
    """Add these rows to `counts`."""
    found = np.bincount(age.to_numpy())
    counts.update({int(place): int(found[place]) for place in found.nonzero()[0]})
