"""Bringing a stored output to today's format, and mending a lost marker or index.

Each file is replaced by one of the same name and rows, so every record, baseline and alert state stays valid.
A record gets the new version after its files, and the marker says `upgrading` until all is done. Whoever
finds that, `qband upgrade` or a run, goes on from there.
"""

import logging
import re
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa

from qband_dist.results import paths, publish
from qband_dist.results.formats import FORMAT_VERSION, Damaged, Marker
from qband_dist.results.migration.ledgers import migrate_ledgers
from qband_dist.results.output import Output, despite_other_runs
from qband_dist.results.published import Published, StoredFile
from qband_dist.results.records import Record, RecordedFiles
from qband_dist.results.table_file import TableFile, read_table
from qband_dist.storage.store import Missing
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout

log = logging.getLogger("qband")
_GROWN = (Table.GROUPS, Table.CHECKS, Table.CHANGES)  # the public tables that have gained columns


@dataclass
class Migrated:
    results: int = 0
    files: int = 0


def migrate_if_needed(output: Output) -> None:
    """What a run does before it plans."""
    if (marker := output.marker()) and not output.is_in_order(marker):
        if marker.format_version < FORMAT_VERSION:
            log.info("Migrating an output from format %d to %d.", marker.format_version, FORMAT_VERSION)
        migrate(output, marker)


def migrate(output: Output, marker: Marker) -> Migrated:
    """Safe to kill and to repeat, and beside runs."""
    return despite_other_runs(_Migration(output, marker).finish)


class _Migration:
    def __init__(self, output: Output, marker: Marker) -> None:
        self._output, self._store = output, output.store
        self._marker = Marker(plain_folders=marker.plain_folders)
        self._done = Migrated()

    def finish(self) -> Migrated:
        store = self._store
        publish.mark(self._output, self._marker.model_copy(update={"upgrading": True}))
        of_partitions = store.each(
            lambda partition: despite_other_runs(partial(self._migrate_partition, partition)),
            self._output.numbers(),
        )
        records = [record for records in of_partitions for record in records]
        migrate_ledgers(self._output, records)
        self._widen_unlisted_files(records)
        last_hint = self._index(records)
        publish.discard(store, paths.UPGRADE)
        publish.mark(self._output, self._marker.model_copy(update={"last_hint": last_hint}))
        return self._done

    def _migrate_partition(self, partition: str) -> list[Record]:
        """Returns the records of the partition's result, and of the replaced ones that it keeps."""
        records, done = list[Record](), 0
        # If a run replaces the result meanwhile, we may have put an old file back. The next round removes it.
        while (latest := self._output.latest(partition)) and latest.number > done:
            publish.install(self._output, partition)
            records, done = self._output.with_kept(latest), latest.number
            for record in records:
                if record.format_version < FORMAT_VERSION:
                    self._migrate_result(self._output.remains_of(record))
        no_input = RecordedFiles(files=[], skipped=[])  # the lists of years would not fit in memory
        return [record.model_copy(update={"input": no_input}) for record in records]

    def _migrate_result(self, result: Published) -> None:
        """Also what is left of one whose files have partly gone: it shares its folders with the others."""
        record, excerpt = result.record, result.excerpt()
        places = {(file.table, paths.base_name(file.name)): file for file in excerpt.files}

        def rewrite(file: StoredFile) -> bool:
            name = paths.base_name(file.name)
            source: StoredFile | None = file
            if name in record.private_files.get(file.table.with_states, ()):
                source = places.get((file.table.with_states, name))
            rows = None
            if source:  # states that have gone cannot be told from the public table
                with suppress(Damaged):
                    (rows,) = replace(excerpt, files=[source]).rows(file.table.with_states)
            if rows is None:
                self._widen(file.table, file.name)
                return False
            if file.table.with_states != file.table:
                is_kept = file.name.startswith(paths.KEPT)
                table = file.table.with_states
                folder = paths.kept_folder(table, record.id) if is_kept else record.table_folder(table)
                self._replace(f"{folder}/{name}", result.layout.table(table, rows))
            self._replace(file.name, result.layout.table(file.table, rows))
            return True

        rewritten = [rewrite(file) for file in excerpt.files if file.table in _GROWN]
        if all(rewritten):  # else its readers go on filling in the columns, should the file be restored
            states = {
                table.with_states: names
                for table, names in record.files.items()
                if table.with_states != table
            }
            update = {"format_version": FORMAT_VERSION, "private_files": record.private_files | states}
            content = record.model_copy(update=update).to_bytes()
            self._store.write(paths.record_file(record.id, record.number), content)
            self._done.results += 1

    def _index(self, records: list[Record]) -> str | None:
        """Returns the newest hint. Earlier formats have a folder for each date, which still dates a damaged record."""
        stored, numbers = {entry.name for entry in self._store.files(paths.DATES)}, self._output.numbers()
        outdated = [
            found for name in stored if (found := re.fullmatch(r".*/([\d-]{10})/([^/@]+)@(\d+)", name))
        ]
        hints = {(record.id, record.number): record.hint for record in records}
        for found in outdated:
            hint = paths.DateHint(date=found[1], partition=found[2], number=int(found[3]))
            if numbers.get(hint.partition) == hint.number:
                hints.setdefault((hint.partition, hint.number), hint)
        lacking = [hint for hint in hints.values() if str(hint) not in stored]
        self._store.each(partial(publish.write_hint, self._store), lacking)
        self._store.delete(found[0] for found in outdated)
        return max(map(str, hints.values()), default=None)

    def _widen_unlisted_files(self, records: list[Record]) -> None:
        """Those whose record is damaged or gone."""
        listed = {
            f"{record.table_folder(table)}/{name}"
            for record in records
            for table, names in record.files.items()
            for name in names
        }
        for table in _GROWN:
            for entry in self._store.files(table):
                if entry.name not in listed and paths.result_number(entry.name) is not None:
                    self._widen(table, entry.name)

    def _widen(self, table: Table, name: str) -> None:
        """Give a file the new columns, empty: readers such as Polars fail on a folder whose files differ."""
        x = "crossed_x" if table == Table.GROUPS else "x_from"
        try:
            stored = read_table(self._store, name, required=["gamma", x])
        except (Damaged, Missing):
            return
        keys = pa.schema(list(stored.schema)[: stored.column_names.index("gamma")])
        partition = tuple(re.findall(r"([^/,=]+)=", name))
        layout = Layout(by=tuple(keys.names), keys=keys, x=stored[x].type, partition=partition)
        if stored.column_names != layout.schema(table).names:
            self._replace(name, layout.table(table, layout.keyed(table, stored)))

    def _replace(self, name: str, table: pa.Table) -> None:
        """Written elsewhere first, since a half-written file in a table's folder would stop its readers."""
        content, draft = TableFile(table.schema), f"{paths.UPGRADE}/{uuid.uuid4().hex}"
        content.add(table)
        self._store.write(draft, content.finish())
        self._store.replace(draft, name)
        self._done.files += 1
