"""Looking at the input and the output: what a run reads, and the types in which it reads and writes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from qband_dist.engine.plan.column_types import StoredTypes, fix_types
from qband_dist.engine.runtime import sizing
from qband_dist.engine.runtime.executor import Executor, Progress
from qband_dist.engine.runtime.tasks import caught, results
from qband_dist.errors import InputError
from qband_dist.job.job import Job
from qband_dist.sources import filters, partitions
from qband_dist.sources.base import DataFile, Listing, Source, Split, TableVersion
from qband_dist.sources.columns import Columns
from qband_dist.sources.derived import sql
from qband_dist.sources.derived.columns import Derivations
from qband_dist.sources.footers import Footer, pruned, read_footers
from qband_dist.sources.iceberg import source
from qband_dist.sources.listing import list_files, sources_at
from qband_dist.sources.nested import find_key
from qband_dist.sources.read import Reader
from qband_dist.sources.roots import Root
from qband_dist.sources.row_size import row_size
from qband_dist.tables.schema import Layout
from qband_dist.window import Window

_FOOTERS_PER_TASK = 1000  # fewer than this are read sooner than a cluster starts


@dataclass(frozen=True, kw_only=True)
class Survey:
    """All that a plan knows of the input."""

    listing: Listing
    footers: Sequence[Footer]
    columns: Columns  # all that the input has
    reader: Reader
    layout: Layout
    y_type: pa.DataType  # as the input has it, before it becomes float64
    notes: list[str]  # warnings for the summary

    @property
    def rows(self) -> int:
        """At most: filters and deletes may drop more."""
        return sum(group.rows for footer in self.footers for group in footer.row_groups)

    @property
    def files(self) -> list[tuple[str, int, str]]:
        """The URL, size and version of each file. They change whenever the rows do."""
        return [(file.url, file.size, file.version) for file in self.listing.files]

    @property
    def skipped(self) -> list[tuple[str, str]]:
        """The URL of each file that is passed over, and the reason."""
        return self.listing.skipped

    @property
    def table_versions(self) -> dict[str, TableVersion]:
        """The version at which each Delta or Iceberg table is read, by its URL."""
        return self.listing.table_versions

    @property
    def key_texts(self) -> dict[str, set[str | None]]:
        """The values of each partition key, also of those that the filters rule out."""
        return self.listing.key_texts

    @property
    def row_bytes(self) -> float:
        """About the size of a staged row, in the part of the input where rows are largest."""
        return self.reader.row_bytes

    @property
    def duckdb(self) -> str | None:
        """The version that computes the derived columns; None if the job uses none."""
        return sql.version() if self.reader.derived else None

    def reads(self, task_rows: int) -> list[list[Split]]:
        """What each task of about so many rows reads."""
        return list(cut_reads(self.listing.files, self.footers, task_rows))


def survey(
    job: Job, window: Window | None, stored: StoredTypes | None, executor: Executor | None, progress: Progress
) -> Survey:
    """List the input of a job whose dates are filled in, and fix its types."""
    given = job.input
    derivations = Derivations(given.columns)
    declared = {key: partitions.parse_type(key, name) for key, name in given.types.items()}
    listing = list_files(_sources(job, declared), _filters(job, window, derivations))
    only_baseline = all(alternative.baseline for file in listing.files for alternative in file.filters)
    if only_baseline and not (job.gate and listing.files):
        raise nothing_to_read(job, window, "partition")
    if window and not derivations.name_of(window.time):
        declared = _type_of_time_key(window, listing, declared) | declared
    labels = [name for label in job.roles.labels for name in derivations.mentioned_by(label)]
    footers = _footers(listing.files, labels, executor, progress)

    tested = filters.terms_of({alternative: None for file in listing.files for alternative in file.filters})
    columns = Columns(listing, footers, declared)
    fixed = fix_types(
        job,
        window=window,
        columns=columns,
        derivations=derivations,
        tested=tested,
        stored=stored,
    )
    conditions = {term: each for term, each in fixed.reader.conditions.items() if not term.derived}
    footers = pruned(listing.files, footers, conditions, fixed.reader.stored)
    size = row_size(fixed.reader, listing.files, footers)

    notes = list(listing.notes)
    for name in size.always_null:
        if fixed.columns[name].in_map:
            notes.append(
                f"No row that was sampled has the key of {name!r} in its map. Check its spelling and case."
            )
    return Survey(
        listing=listing,
        footers=footers,
        columns=columns,
        reader=replace(fixed.reader, row_bytes=size.bytes),
        layout=fixed.layout,
        y_type=fixed.columns[given.y].type,
        notes=notes,
    )


def nothing_to_read(job: Job, window: Window | None, part: str = "row") -> InputError:
    """For a run that finds no current row, or no such partition."""
    why = "matches input.filters. Check them, and --date" if job.input.filters else "exists. Check its writer"
    if window:
        passes = "matches input.filters and " if job.input.filters else ""
        why = f"{passes}lies in the window, {window}. Check --date, and whether the input is late"
    part += " with a count over 0" if job.input.count and part == "row" else ""
    return InputError(f"No {part} of {roots_of(job)[0]} {why}; nothing was replaced.")


def roots_of(job: Job) -> list[Root]:
    if job.input.table:
        return [Root(source.url_in_catalog(job.input.table), pattern="")]
    return [Root.of(path, job.folder_of("input")) for path in job.input.path]


def _sources(job: Job, declared: dict[str, pa.DataType]) -> list[Source]:
    given = job.input
    if given.table:
        return [source.IcebergSource.of_catalog(given.catalog, given.table, given.storage_options)]
    return sources_at(roots_of(job), given.storage_options, declared)


def _filters(job: Job, window: Window | None, derivations: Derivations) -> filters.Filters:
    current, baseline = job.input.filters, job.baseline.filters if job.baseline else ()
    names = {term[0] for terms in (*current, *baseline) for term in terms}
    written = filters.of_job(current, baseline, derived=set(filter(derivations.name_of, names)))
    return (
        filters.within(written, window, derived=bool(derivations.name_of(window.time))) if window else written
    )


def _type_of_time_key(
    window: Window, listing: Listing, declared: dict[str, pa.DataType]
) -> dict[str, pa.DataType]:
    """Where the window's time is in folder names and the job gives it no type: the type that those spell."""
    key = find_key(window.time, listing.key_texts, "window.time", "the folder names")
    if not key or listing.table_versions or find_key(key, declared, "input.types", "the job"):
        return {}
    return {key: partitions.time_type(key, listing.key_texts[key])}


def _footers(
    files: Sequence[DataFile], labels: Sequence[str], executor: Executor | None, progress: Progress
) -> list[Footer]:
    if executor is None or len(files) <= _FOOTERS_PER_TASK:
        return read_footers(files, labels)
    starts = range(0, len(files), _FOOTERS_PER_TASK)
    calls = [(read_footers, files[start : start + _FOOTERS_PER_TASK], labels) for start in starts]
    return [footer for part in results(executor, "inspect", caught, calls, progress) for footer in part]


def cut_reads(files: Sequence[DataFile], footers: Sequence[Footer], task_rows: int) -> Iterator[list[Split]]:
    """Row groups in their order, in tasks of about `task_rows` rows."""
    task: list[Split] = []
    held = 0
    for file, footer in zip(files, footers, strict=True):
        numbers: list[int] = []  # of this file's row groups in the task
        for group in footer.row_groups:
            if held and (held + group.rows > task_rows or len(task) >= sizing.MOST_FILES_PER_TASK):
                yield [*task, Split(file, tuple(numbers), footer.shape)] if numbers else task
                task, numbers, held = [], [], 0
            numbers.append(group.number)
            held += group.rows
        if numbers:
            task.append(Split(file, tuple(numbers), footer.shape))
    if task:
        yield task
