"""Looking at the input and the output to fix the types in which a run reads and writes."""

from collections.abc import Sequence

import pyarrow as pa

from qband_dist import roles
from qband_dist.errors import InputError, JobError
from qband_dist.job.load import Job
from qband_dist.lake import filters, partitions
from qband_dist.lake.columns import Column, Columns
from qband_dist.lake.footers import Footer
from qband_dist.lake.listing import Listing, Root, find_files
from qband_dist.lake.output import Output
from qband_dist.lake.read import Reader
from qband_dist.lake.records import Record, partition_id
from qband_dist.tables.schema import RESERVED, Layout
from qband_dist.values import NUMBERS, kind, plain


def roots_of(job: Job) -> list[Root]:
    return [Root.of(path, job.folder_of("input")) for path in job.input.path]


def list_input(job: Job) -> Listing:
    types = {key: partitions.parse_type(key, name) for key, name in job.input.types.items()}
    return find_files(roots_of(job), job.input.storage_options, job.input.filters, types)


def fix_types(job: Job, listing: Listing, footers: Sequence[Footer], output: Output) -> tuple[Reader, Layout]:
    given, columns = job.input, Columns(listing, footers)
    if taken := [key for key in job.output.partition if key.lower() in RESERVED]:
        raise JobError(f"output.partition: {taken[0]!r} is a column of the tables. Choose another name.")
    for key in given.types:
        if roles.find_column(key, columns.names(), "input.types", "the input") is None:
            raise roles.missing_column(key, columns.names(), "input.types", "the input")
    tested = filters.columns_of([terms for file in listing.files for terms in file.filters])
    found = {name: columns.resolve(name, "key", "input.filters") for name in tested}
    found |= {
        name: columns.resolve(name, "key", "input.block") for name in ([given.block] if given.block else [])
    }
    found |= {name: columns.resolve(name, "key", "input.by") for name in given.by}
    y = columns.resolve(given.y, "y", "input.y")
    found[given.x] = columns.resolve(given.x, "x", "input.x")
    found.setdefault(given.y, y)
    if len({found[name].name for name in given.by}) < len(given.by):
        raise JobError(f"input.by = {list(given.by)} names one column twice. Take one out.")

    sibling = output.sibling(job.output.partition)
    existing = sibling or output.latest(partition_id(job.output.partition))
    types = {name: column.type for name, column in found.items()} | _stored_types(
        job, found, existing, bool(sibling)
    )
    for name, type_ in types.items():
        if kind(type_) == "null":
            types[name] = pa.float64() if name in (given.x, given.y) else pa.string()
    filters.check(given.filters, {name: types[name] for name in tested})
    by = {found[name].name: types[name] for name in given.by}
    layout = Layout.of(by, plain(types[given.x]), job.output.partition)
    if sibling:
        layout = Layout.from_json(sibling.layout)
    return Reader(
        given.by, given.x, given.y, given.block, types, given.missing_y, given.storage_options
    ), layout


def _stored_types(
    job: Job, found: dict[str, Column], existing: Record | None, binding: bool
) -> dict[str, pa.DataType]:
    """The types that the output already has: for every column if other partitions stay, else for guesses."""
    if existing is None:
        return {}
    stored, cure = Layout.from_json(existing.layout), "Use a new output.path."
    if binding and list(existing.partition) != list(job.output.partition):
        raise JobError(
            f"The output is partitioned by {list(existing.partition)}, not {list(job.output.partition)}. {cure}"
        )
    if binding and list(map(str.lower, stored.by)) != list(map(str.lower, job.input.by)):
        raise JobError(
            f"Other partitions of the output have by = {list(stored.by)}, not {list(job.input.by)}. {cure}"
        )
    old = stored.by_lower
    pairs = [(name, old[name.lower()].type) for name in job.input.by if name.lower() in old]
    adopted = {}
    for name, type_ in [*pairs, *([(job.input.x, stored.x)] if binding else [])]:
        column, kinds = found[name], {kind(found[name].type), kind(type_)}
        if column.guessed and (kind(column.type), kind(type_)) == ("text", "integer"):
            raise InputError(
                f"The folder names of the key {name!r} are no longer all plain integers, as they are in the output. "
                f'Set input.types = {{ {name} = "string" }} and use a new output.path.'
            )
        if (
            column.guessed
            or kind(column.type) == "null"
            or (binding and (len(kinds) == 1 or kinds <= set(NUMBERS)))
        ):
            adopted[name] = type_
        elif binding:
            raise InputError(
                f"{name!r} holds {kind(column.type)}, but {kind(type_)} in other partitions "
                "of the output. Cast it upstream, or use a new output.path."
            )
    return adopted
