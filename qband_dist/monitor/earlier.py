"""What another run published about the groups of one batch, and about those that have gone since."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.errors import InputError
from qband_dist.results.published import Excerpt, StoredBand
from qband_dist.tables import keys as key_tools
from qband_dist.tables.batch import Batch
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout


@dataclass(frozen=True, kw_only=True)
class Scope:
    """The groups that a task answers for when they have no rows: its bucket's, but for those of other tasks."""

    bucket: int
    buckets: int
    elsewhere: pa.Table  # the keys of the bucket's large groups

    def holds(self, layout: Layout, rows: KeyedRows) -> Flags:
        in_bucket = key_tools.bucket_of(layout.hashes(rows.keys, len(rows)), self.buckets) == self.bucket
        large_keys = self.elsewhere.columns[: len(rows.keys)]
        return in_bucket & (key_tools.match(large_keys, len(self.elsewhere), rows.keys, len(rows)) < 0)


class EarlierRows(NamedTuple):
    rows: KeyedRows  # with our keys and our type of x
    group: Ints  # of each row in the batch; −1 if its group is not there


@dataclass(frozen=True, eq=False, kw_only=True)
class Earlier:
    run: Excerpt | None  # None stands for a run without rows
    batch: Batch
    layout: Layout
    scope: Scope | None  # None for a task that answers for no absent group

    def rows(self, table: Table) -> EarlierRows:
        """A table's rows about the batch's groups, and about the absent ones that are in scope."""
        parts, groups = [self.layout.keyed(table)], [np.empty(0, np.int64)]
        for stored in self.run.rows(table) if self.run else ():
            assert self.run
            with _fitting_types():
                rows = self.layout.adopt(self.run.layout, table, stored)
            group = key_tools.match(self.batch.keys, len(self.batch), rows.keys, len(rows))
            wanted = (group >= 0) | (self.scope.holds(self.layout, rows) if self.scope else False)
            parts.append(rows.filter(wanted))
            groups.append(group[wanted])
        return EarlierRows(KeyedRows.concat(parts), np.concatenate(groups))

    @cached_property
    def groups(self) -> EarlierRows:
        """The rows of `groups`, which checks and changes both need."""
        return self.rows(Table.GROUPS)

    def bands(self) -> dict[tuple[int, float], StoredBand]:
        """The bands of the batch's groups, by group and γ."""
        with _fitting_types():
            return self.run.bands(self.layout, self.batch.keys, len(self.batch)) if self.run else {}


@contextmanager
def _fitting_types() -> Iterator[None]:
    try:
        yield
    except pa.ArrowInvalid as error:
        raise InputError(
            "The keys or x of the baseline or the previous run do not fit this input's types "
            f"({error}). Give both one type, or start a new output.path."
        ) from None


class AllGroups(NamedTuple):
    """A batch's groups, and after them those that only earlier runs had."""

    keys: list[pa.Array]
    size: int
    group_of: list[Ints]  # for each of the earlier tables: the group of each row

    def keys_of(self, groups: list[int]) -> list[pa.Array]:
        return [key.take(np.array(groups, np.int64)) for key in self.keys]


def union_groups(batch: Batch, *tables: EarlierRows) -> AllGroups:
    absent = [table.rows.filter(table.group < 0) for table in tables]
    absent_keys = key_tools.joined([rows.keys for rows in absent])
    place, count = key_tools.number(absent_keys, sum(map(len, absent)))
    group_of, start = [], 0
    for table, rows in zip(tables, absent, strict=True):
        group = table.group.copy()
        group[group < 0] = len(batch) + place[start : start + len(rows)]
        group_of.append(group)
        start += len(rows)
    further_keys = key_tools.distinct(absent_keys, place, count)
    keys = key_tools.joined([batch.keys, further_keys])
    return AllGroups(keys, len(batch) + (count if len(place) else 0), group_of)
