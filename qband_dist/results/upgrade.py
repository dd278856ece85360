"""Bringing an output to the present format.

Each file is replaced by one of the same name and rows, so every record, baseline and alert state stays valid.
A record gets the new version after its files, and the marker says `upgrading` until all have it. Whoever
finds that, an upgrade or a run, goes on from there.
"""

import uuid
from contextlib import suppress
from typing import NamedTuple

from qband_dist.errors import InputError
from qband_dist.results import paths, publish
from qband_dist.results.formats import FORMAT_VERSION, to_json
from qband_dist.results.output import Output
from qband_dist.results.published import Published, StoredFile
from qband_dist.results.stored_files import read_table
from qband_dist.results.table_file import TableFile
from qband_dist.storage.store import Missing, Store
from qband_dist.tables.columns import Table

_TRIES = 5


class Upgraded(NamedTuple):
    results: int
    files: int


def upgrade(output: Output) -> Upgraded:
    """Safe to kill and to repeat, and beside runs."""
    marker = output.marker()
    if marker is None:
        raise InputError(f"{output.store.url} is no output of qband. Give the folder that output.path names.")
    done = marker.model_copy(update={"format_version": FORMAT_VERSION, "upgrading": False})
    if marker != done:
        # First, so that a run which commits after we have listed the partitions upgrades its own.
        output.store.write(paths.MARKER, to_json(done.model_dump() | {"upgrading": True}))
    counts = [upgrade_partition(output, partition) for partition in sorted(output.numbers())]
    if marker != done:
        publish.discard(output.store, paths.UPGRADE)
        output.store.write(paths.MARKER, to_json(done.model_dump()))
    return Upgraded(sum(count.results for count in counts), sum(count.files for count in counts))


def upgrade_partition(output: Output, partition: str) -> Upgraded:
    """Upgrade a partition's result, and the replaced ones that it keeps."""
    for _ in range(_TRIES - 1):
        with suppress(Missing):  # a run has replaced the result, or another upgrade has cleared away a draft
            return _upgrade_partition(output, partition)
    return _upgrade_partition(output, partition)


def _upgrade_partition(output: Output, partition: str) -> Upgraded:
    results, files, done = 0, 0, 0
    # If a run replaces the result meanwhile, we may have put an old file back. The next round removes it.
    while (latest := output.latest(partition)) and latest.number > done:
        publish.install(output, partition)
        for record in [*(output.record(partition, number) for number in latest.keeps), latest]:
            # Also what is left of a result whose bands have expired: it shares its folders with the others.
            if record.format_version < FORMAT_VERSION and (result := output.locate(record, whole=False)):
                results, files = results + 1, files + _upgrade_result(result)
        done = latest.number
    return Upgraded(results, files)


def _upgrade_result(result: Published) -> int:
    """Returns the number of files that were rewritten."""
    store, record = result.store, result.record
    every_file = [file for files in result.files.values() for file in files]
    by_name = {(file.table, paths.base_name(file.name)): file for file in every_file}
    outdated = [file for file in every_file if file.table in record.files and file.table != Table.BANDS]

    def rewrite(file: StoredFile) -> None:
        # A run that wrote an earlier format has kept the new columns' values in its private table.
        source = by_name.get((file.table.with_states, paths.base_name(file.name)), file)
        table = result.layout.table(
            file.table, result.layout.keyed(file.table, read_table(store, source.name))
        )
        content = TableFile(table.schema)
        content.add(table)
        _replace(store, file.name, content.finish())

    store.each(rewrite, outdated)
    summary = record.summary.model_copy(update={"format_version": FORMAT_VERSION})
    upgraded = record.model_copy(update={"format_version": FORMAT_VERSION, "summary": summary})
    _replace(store, paths.record_file(record.id, record.number), upgraded.to_bytes())
    return len(outdated)


def _replace(store: Store, name: str, content: bytes) -> None:
    """Written elsewhere first, since a half-written file in a table's folder would stop its readers."""
    draft = f"{paths.UPGRADE}/{uuid.uuid4().hex}"
    store.write(draft, content)
    store.replace(draft, name)
