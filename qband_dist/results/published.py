"""Reading one published result: its tables, and its bands by key."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Floats
from qband_dist.arrow_types import convert, single_chunk, working
from qband_dist.results.band_arrays import read_band_arrays
from qband_dist.results.formats import FORMAT_VERSION
from qband_dist.results.migration.rows import OldRun
from qband_dist.results.paths import DataFileName
from qband_dist.results.records import Record
from qband_dist.results.table_file import read_table
from qband_dist.storage.store import Store
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout


class StoredFile(NamedTuple):
    table: Table
    name: str  # in the store


class StoredBand(NamedTuple):
    """The stored rows of one band. Where the job has no x, there is one row, at 0."""

    x: pa.Array
    lower: Floats
    upper: Floats
    estimate: Floats


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """Some files of a result: small enough to go with a task."""

    store: Store
    layout: Layout
    files: list[StoredFile]
    old_run: OldRun | None  # None if the files are of today's format

    def rows(self, table: Table, only: Collection[str] | None = None) -> Iterator[KeyedRows]:
        """A table file by file. Columns that `only` does not list may be null."""
        leading = [*self.layout.keys.names, "gamma"]
        if self.old_run:
            yield from self._filled_rows(table, self.old_run, leading)
            return
        wanted = [name for name in table.columns if only is None or name in only]
        columns = [*leading, *map(self.layout.name_in_files, wanted)]
        for file in self.files:
            if file.table == table:
                yield self.layout.keyed(
                    table, read_table(self.store, file.name, columns=columns, required=columns)
                )

    def _filled_rows(self, table: Table, old_run: OldRun, required: list[str]) -> Iterator[KeyedRows]:
        """An earlier format has most columns in its private table, or lacks that table."""
        public = next(each for each in Table if table in (each, each.with_states))
        has_states = any(file.table == public.with_states for file in self.files)
        for file in self.files:
            if file.table == (public.with_states if has_states else public):
                stored = read_table(self.store, file.name, required=required)
                rows = old_run.filled(table, self.layout.keyed(public.with_states, stored))
                yield KeyedRows(rows.keys, rows.columns.select(["gamma", *table.columns]))

    def all_rows(self, table: Table, only: Collection[str] | None = None) -> KeyedRows:
        return KeyedRows.concat([self.layout.keyed(table), *self.rows(table, only)])

    def bands(
        self, layout: Layout, keys: Sequence[pa.Array], count: int, table: Table = Table.BANDS
    ) -> dict[tuple[int, float], StoredBand]:
        """The bands of `count` groups, by their place among `keys` and by γ.

        `layout` is that of the keys: another run may order, spell and type them differently.
        """
        found = {}
        for file in (file for file in self.files if file.table == table):
            stored = read_band_arrays(self.store, [file.name], self.layout)
            group = key_tools.match(keys, count, layout.adopt_keys(self.layout, stored.keys), stored.n_bands)
            wanted, lengths = group >= 0, np.diff(stored.first_point)
            points = np.repeat(wanted, lengths)
            x = (
                single_chunk(convert(stored.x.filter(points), working(layout.x)))
                if self.layout.has_x
                else stored.x
            )
            bounds = [bound[points] for bound in (stored.lower, stored.upper, stored.estimate)]
            bands = zip(group[wanted].tolist(), stored.gamma[wanted].tolist(), strict=True)
            start = 0
            for band, stop in zip(bands, lengths[wanted].cumsum().tolist(), strict=True):
                found[band] = StoredBand(x[start:stop], *(bound[start:stop] for bound in bounds))
                start = stop
        return found


@dataclass(frozen=True)
class Published:
    """A result, and where each of its files is at the moment."""

    store: Store
    record: Record
    files: dict[int, list[StoredFile]]  # by bucket

    @property
    def layout(self) -> Layout:
        return self.record.table_layout

    def excerpt(self, bucket: int = 0, buckets: int = 1, gammas: Collection[float] | None = None) -> Excerpt:
        """The files that may hold the groups of one bucket of so many, at these levels. By default, all."""
        first = bucket * self.record.buckets // buckets
        stop = -(-(bucket + 1) * self.record.buckets // buckets)
        files = [file for ours in range(first, stop) for file in self.files.get(ours, ())]
        return self._excerpt([file for file in files if gammas is None or self._may_hold(file, gammas)])

    def excerpt_for(self, layout: Layout, keys: Sequence[pa.Array], count: int) -> Excerpt:
        """The files that may hold these groups."""
        buckets = np.unique(key_tools.bucket_of(layout.hashes(keys, count), self.record.buckets))
        return self._excerpt([file for bucket in buckets.tolist() for file in self.files.get(bucket, ())])

    def bands(
        self, layout: Layout, keys: Sequence[pa.Array], count: int, table: Table = Table.BANDS
    ) -> dict[tuple[int, float], StoredBand]:
        """As `Excerpt.bands`, reading only the files that it must."""
        return self.excerpt_for(layout, keys, count).bands(layout, keys, count, table)

    def table(self, name: Table) -> pa.Table:
        """A public table with the partition keys as its last columns."""
        table = self.layout.table(name, self.excerpt().all_rows(name))
        for key, value in self.record.partition.items():
            table = table.append_column(key, pa.repeat(value, len(table)))
        return table

    def _excerpt(self, files: list[StoredFile]) -> Excerpt:
        record = self.record
        is_old = record.format_version < FORMAT_VERSION
        old_run = OldRun(record.date, record.settings.check) if is_old else None
        return Excerpt(store=self.store, layout=self.layout, files=files, old_run=old_run)

    def _may_hold(self, file: StoredFile, gammas: Collection[float]) -> bool:
        """A large group has a file for each γ."""
        name = DataFileName.parse(file.name)
        if name is None or not name.large_group:
            return True
        return self.record.settings.band.gammas[name.gamma_place] in gammas


def at_fault_for(error: Exception, results: Sequence[Published]) -> set[str]:
    """The fingerprints of the results whose files an error names. From a worker, an error is only its text."""
    return {
        result.record.fingerprint
        for result in results
        if any(result.store.url_of(file.name) in str(error) for file in result.excerpt().files)
    }
