"""A batch of whole groups, sorted once and ready for any γ."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.roles import key_columns
from qband_dist.stats import limits
from qband_dist.stats.dispersion import dispersion
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.stats.fit import Fit, fit
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.kappa import Kappas
from qband_dist.stats.method import Flags, Floats, Ints, Method
from qband_dist.tables import axis, keys
from qband_dist.values import whole

_COUNTS = ("n_rows", "n_distinct", "n_dropped")


@dataclass(frozen=True, eq=False)
class Batch:
    keys: list[pa.Array]  # a value for each group, as in the three counts
    n_rows: Ints
    n_distinct: Ints  # -1 where the group was too large to count them
    n_dropped: Ints
    groups: Groups  # one that is too large has no rows here
    x: pa.Array  # at each point
    block: Ints | None  # for each row, in the order of `groups.y`
    _dependent: dict[bool, Flags] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.n_rows)

    @property
    def too_large(self) -> Flags:
        return self.n_rows > self.groups.rows

    @cached_property
    def x_numbers(self) -> np.ndarray:
        return axis.to_numbers(self.x)

    def fit(self, gamma: float, method: Method, kappas: Kappas) -> Fit:
        return fit(self.groups, None if method.shape == "monotone" else self._places, gamma, method, kappas)

    def dependent_at_median(self, increasing: bool) -> Flags:
        """A far tail has too few rows to show the dependence that spoils its band, but the middle has enough."""
        if increasing not in self._dependent:
            assert self.block is not None
            median = isotonic_quantiles(self.groups, 0.5, increasing)
            self._dependent[increasing] = dispersion(self.groups, self.block, median)[1]
        return self._dependent[increasing]

    @cached_property
    def _places(self) -> Floats:
        first = np.repeat(self.groups.first_point[:-1], self.groups.distinct)
        return axis.distance(self.x_numbers, self.x_numbers[first])

    def to_tables(self) -> list[pa.Table]:
        """By group, by point and by row: the form in which a batch is staged."""
        groups, blocks = self.groups, {} if self.block is None else {"block": self.block}
        by_group = {name: getattr(self, name) for name in _COUNTS} | {"size": groups.distinct}
        return [
            pa.table(by_group | {f"k{place}": key for place, key in enumerate(self.keys)}),
            pa.table({"x": self.x, "size": np.diff(groups.first_row).astype(np.int32)}),
            pa.table({"y": groups.y, "position": groups.position, **blocks}),
        ]

    @classmethod
    def from_tables(cls, by_group: pa.Table, by_point: pa.Table, by_row: pa.Table) -> "Batch":
        def array(table: pa.Table, name: str) -> np.ndarray:
            # A writable copy: a read-only array would compile every kernel again.
            return np.array(table[name].to_numpy())

        offsets = (
            np.concatenate([[0], array(table, "size").cumsum(dtype=np.int64)])
            for table in (by_group, by_point)
        )
        groups = Groups(next(offsets), next(offsets), array(by_row, "y"), array(by_row, "position"))
        block = array(by_row, "block") if "block" in by_row.column_names else None
        n_rows, n_distinct, n_dropped = (array(by_group, name) for name in _COUNTS)
        key_arrays = [whole(key) for key in by_group.columns[len(_COUNTS) + 1 :]]
        return cls(key_arrays, n_rows, n_distinct, n_dropped, groups, whole(by_point["x"]), block)


def prepare(rows: pa.Table, method: Method, memory: float = np.inf) -> Batch:
    """Sort the rows of `roles.rows_table` into groups, leaving out those that the method cannot afford."""
    group, count = keys.number(key_columns(rows), len(rows))
    names = keys.distinct(key_columns(rows), group, count)
    usable = ~np.isnan(rows["y"].to_numpy())
    groups, x, block = _sort(rows, group, count, usable)
    n_rows, n_distinct = groups.rows, groups.distinct
    if (refused := limits.too_large(n_rows, n_distinct, method, memory)).any():
        groups, x, block = _sort(rows, group, count, usable & ~refused[group])
    return Batch(names, n_rows, n_distinct, np.bincount(group[~usable], minlength=count), groups, x, block)


def unloaded(schema: pa.Schema, names: list[pa.Array], n_rows: Ints, n_dropped: Ints) -> Batch:
    """A batch of groups that were only counted."""
    count = len(n_rows)
    groups, x, block = _sort(schema.empty_table(), np.empty(0, np.int64), count, np.empty(0, np.bool_))
    return Batch(names, n_rows, np.where(n_rows > 0, -1, 0), n_dropped, groups, x, block)


def _sort(rows: pa.Table, group: Ints, count: int, wanted: Flags) -> tuple[Groups, pa.Array, Ints | None]:
    rows = rows.select(rows.column_names[len(key_columns(rows)) :])
    if not wanted.all():
        rows, group = rows.filter(wanted), group[wanted]
    x = whole(rows["x"])
    groups, order = arrange(group, count, axis.sort_key(x), rows["y"].to_numpy())
    block = None
    if "block" in rows.column_names:
        start = np.repeat(groups.first_row[groups.first_point[:-1]], groups.rows)
        block = keys.number([rows["block"]], len(rows))[0][order[start + groups.position]]
    tie_free = len(groups.first_row) > len(order)
    return groups, pc.take(x, order if tie_free else order[groups.first_row[:-1]], boundscheck=False), block
