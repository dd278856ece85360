"""What another run published about the groups of one batch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import InputError
from qband_dist.lake.output import Excerpt
from qband_dist.stats.method import Ints
from qband_dist.stats.steps import Steps
from qband_dist.tables import axis, keys
from qband_dist.tables.batch import Batch
from qband_dist.tables.schema import COLUMNS, Layout, X
from qband_dist.values import convert, whole, working


@dataclass(frozen=True)
class Scope:
    """The groups that a task answers for when they have no rows: its bucket's, but for other tasks' own."""

    bucket: int
    buckets: int
    elsewhere: tuple[int, ...] | None  # key hashes; None if it answers for no absent group


@dataclass(frozen=True, eq=False)
class Earlier:
    published: Excerpt | None  # None stands for a run without rows
    batch: Batch
    layout: Layout
    scope: Scope

    def rows(self, table: str) -> tuple[pa.Table, Ints]:
        """The rows in scope, in our names and types; and for each, its group in the batch, or −1."""
        parts = list(self._parts(table, absent_too=True))
        if not parts:
            empty = self.layout.schemas[table].empty_table()
            return self._ours(empty, self.layout, table), np.empty(0, np.int64)
        return pa.concat_tables(part for part, _ in parts), np.concatenate([group for _, group in parts])

    def steps(self, gammas: tuple[float, ...], increasing: bool) -> dict[tuple[int, float], Steps]:
        """The bands of the batch's groups, by group and γ."""
        found = {}
        for part, group in self._parts("bands", absent_too=False):
            x, (gamma, lower, upper) = (
                axis.to_numbers(part["x"]),
                (part[c].to_numpy() for c in ("gamma", "lower", "upper")),
            )
            starts = np.flatnonzero(part["x_next"].is_null().to_numpy()) + 1
            for start, stop in zip([0, *starts[:-1].tolist()], starts.tolist(), strict=True):
                if gamma[start] in gammas:
                    at = slice(start, stop)
                    found[int(group[start]), float(gamma[start])] = Steps(
                        x[at], lower[at], upper[at], increasing
                    )
        return found

    def _parts(self, table: str, absent_too: bool) -> Iterator[tuple[pa.Table, Ints]]:
        if self.published is None:
            return
        theirs = Layout.from_json(self.published.layout)
        for stored in self.published.read(table):
            part = self._ours(stored, theirs, table)
            key_columns = part.columns[: len(self.layout.keys)]
            group = keys.match(self.batch.keys, len(self.batch), key_columns, len(part))
            wanted = group >= 0
            if absent_too and self.scope.elsewhere is not None:
                hashed = self.layout.hashes(key_columns, len(part))
                in_bucket = keys.bucket_of(hashed, self.scope.buckets) == self.scope.bucket
                wanted |= in_bucket & ~np.isin(hashed, np.array(self.scope.elsewhere, np.uint64))
            if wanted.any():
                yield part.filter(wanted), group[wanted]

    def _ours(self, stored: pa.Table, theirs: Layout, table: str) -> pa.Table:
        columns: dict[str, Any] = {}
        try:
            for name, field in zip(self.layout.by, self.layout.keys, strict=True):
                columns[field.name] = convert(stored[theirs.by_lower[name.lower()].name], working(field.type))
            for name, type_ in {"gamma": None, **COLUMNS[table]}.items():
                columns[name] = convert(stored[name], working(self.layout.x)) if type_ is X else stored[name]
        except pa.ArrowInvalid as error:
            raise InputError(
                "The keys or x of the baseline or the previous run do not fit this input's types "
                f"({error}). Give both one type, or start a new output.path."
            ) from None
        return pa.table(columns)


def everyone(batch: Batch, *found: tuple[pa.Table, Ints]) -> tuple[list[pa.Array], int, list[Ints]]:
    """The batch's groups and then the absent ones: their keys, their number, and each row's group among them."""
    absent = [table.filter(group < 0) for table, group in found]
    columns = [pa.concat_arrays([whole(table.column(i)) for table in absent]) for i in range(len(batch.keys))]
    place, count = keys.number(columns, sum(map(len, absent)))
    groups = [group.copy() for _, group in found]
    for group, places in zip(groups, np.split(place, np.cumsum(list(map(len, absent)))[:-1]), strict=True):
        group[group < 0] = len(batch) + places
    names = [
        pa.concat_arrays(pair) for pair in zip(batch.keys, keys.distinct(columns, place, count), strict=True)
    ]
    return names, len(batch) + (count if len(place) else 0), groups


def x_values(column: Any) -> list[Any]:
    """As `axis.to_numbers`, with None for null."""
    numbers = iter(axis.to_numbers(pc.drop_null(column)).tolist())
    return [next(numbers) if valid else None for valid in column.is_valid().to_pylist()]
