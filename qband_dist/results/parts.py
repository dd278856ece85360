"""Reading a result some segments at a time, so that memory does not grow with their number."""

from collections.abc import Collection, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags
from qband_dist.results.published import Published
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout


class Part(NamedTuple):
    """The segments in one of so many ranges of the keys' hash. By default, all."""

    number: int = 0
    of: int = 1

    def holds(self, layout: Layout, keys: Sequence[pa.Array], count: int) -> Flags:
        return np.asarray(key_tools.bucket_of(layout.hashes(keys, count), self.of) == self.number)

    def rows(self, run: Published, table: Table, only: Collection[str] | None = None) -> KeyedRows:
        """Its rows of a run's table. With `only`, they have just `gamma` and those columns."""
        found = []
        for rows in run.excerpt(self.number, self.of).rows(table, only):
            rows = rows.select(only)
            held = self.holds(run.layout, rows.keys, len(rows))
            found.append(rows if held.all() else rows.filter(held))
        return KeyedRows.concat([run.layout.keyed(table).select(only), *found])


def parts_of(run: Published, at_least: float) -> list[Part]:
    """So many parts. Where they are about as many as the run's buckets, or more, none straddles two of those."""
    count, buckets = max(ceil(at_least), 1) if run.layout.by else 1, run.record.buckets
    if count > 1 and 2 * count > buckets:
        count = buckets * ceil(count / buckets)
    return [Part(number, count) for number in range(count)]


def segments_of(runs: Sequence[Published]) -> list[pa.Array]:
    """The keys of all segments that have a row in any of these runs, as the last one types and orders them."""
    layout = runs[-1].layout
    found = layout.keyed(Table.GROUPS).keys
    for run in runs:
        keys = [found]
        for table in (Table.GROUPS, Table.CHECKS, Table.CHANGES):
            keys += (
                _distinct([layout.adopt_keys(run.layout, rows.keys)])
                for rows in run.excerpt().rows(table, ())
            )
        found = _distinct(keys)
    return found


def _distinct(keys: Sequence[Sequence[pa.Array]]) -> list[pa.Array]:
    columns = key_tools.joined(keys)
    return key_tools.distinct(columns, *key_tools.number(columns, len(columns[0]) if columns else 0))
