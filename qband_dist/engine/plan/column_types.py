"""The type of each column that a job uses: as the input has it, and as the output already does."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import NUMBERS, kind, plain, working
from qband_dist.errors import InputError, JobError
from qband_dist.job.job import Job
from qband_dist.rows import KINDS, WEIGHTS, Use, find_column, missing_column
from qband_dist.sources.ages import Ages
from qband_dist.sources.columns import Column, Columns
from qband_dist.sources.conditions import Condition
from qband_dist.sources.derived.columns import Derivations, Derived
from qband_dist.sources.filters import Term
from qband_dist.sources.read import Reader
from qband_dist.tables.schema import RESERVED, Layout
from qband_dist.window import Window

_NEW_OUTPUT = "Use a new output.path."


class StoredTypes(NamedTuple):
    """What the output already holds."""

    layout: Layout
    partition_keys: list[str]
    binding: bool  # whether other partitions stay, whose schema this one has to share


class FixedTypes(NamedTuple):
    reader: Reader
    layout: Layout
    columns: dict[str, Column]  # as the input has them, by the job's names


def fix_types(
    job: Job,
    *,
    window: Window | None,
    columns: Columns,
    derivations: Derivations,
    tested: Sequence[Term],
    stored: StoredTypes | None,
) -> FixedTypes:
    """`tested` are the terms that partitions leave to be tested on rows."""
    given = job.input
    if taken := [key for key in job.output.partition if key.lower() in RESERVED]:
        raise JobError(f"output.partition: {taken[0]!r} is a column of the tables. Choose another name.")
    for key in given.types:
        if find_column(key, columns.names(), "input.types", "the input") is None:
            raise missing_column(key, columns.names(), "input.types", "the input")

    bound, roles = derivations.bind(columns), job.roles
    uses = [*roles.uses, *(Use(term.column, "filter", term.setting) for term in tested)]
    derived = {use.name: bound[own] for use in uses if (own := derivations.name_of(use.name))}
    found = {}
    for use in uses:  # y comes first, since the type of any other use is more exact
        if use.name in derived:
            found[use.name] = _derived_column(derived[use.name], use)
        else:
            found[use.name] = columns.resolve(use.name, use.role, use.setting, also_known=list(bound))
    if len({found[name].name for name in given.by}) < len(given.by):
        raise JobError(f"input.by = {list(given.by)} names one column twice. Take one out.")

    adopted = _adopted_types(job, found, stored) if stored else {}
    input_types = {}
    if_all_null = {given.x: pa.float64(), given.y: pa.float64(), roles.time: pa.timestamp("us")}
    for name, column in found.items():
        if name in adopted and (column.guessed or kind(column.type) == "null"):
            input_types[name] = adopted[name]
        elif kind(column.type) == "null":
            input_types[name] = if_all_null.get(name, pa.string())
        else:
            input_types[name] = column.type
    types = {name: adopted.get(name, input_types[name]) for name in roles.names}
    if roles.y_may_round and kind(types[given.y]) in NUMBERS:
        types[given.y] = pa.float64()
    stored_types = derivations.stored_types | {
        name: own for name, own in input_types.items() if name not in derived
    }
    if not stored_types:
        raise JobError(f"input.y = {given.y!r} uses no column of the input. Compute it from one.")

    ages = None
    if window:
        ages = _ages(window, found[window.time], input_types[window.time], is_derived=window.time in derived)
    reader = Reader(
        roles=roles,
        types=types,
        stored=stored_types,
        derived=derived,
        conditions={term: Condition.of(term, input_types[term.column]) for term in tested},
        ages=ages,
        largest_rate=given.largest_rate,
    )
    if stored and stored.binding:
        return FixedTypes(reader, stored.layout, found)
    keys = {found[name].name: types[name] for name in given.by}
    x_type = None if given.x is None else plain(types[given.x])
    return FixedTypes(reader, Layout.of(keys, x_type, job.output.partition), found)


def _ages(window: Window, column: Column, type_: pa.DataType, *, is_derived: bool) -> Ages:
    type_, zone = working(type_), str(window.period.schedule.zone)
    ages = Ages.of(window, pa.timestamp(type_.unit, "UTC") if column.is_legacy_time else type_)
    if ages.is_on_the_clock and is_derived and zone != "UTC":
        raise JobError(
            f"input.columns.{window.time} gives a time without a zone, which may be in UTC or in {zone}. "
            f"Say which, as timezone('UTC', ...) or timezone('{zone}', ...) around the expression."
        )
    return ages


def _derived_column(derived: Derived, use: Use) -> Column:
    found = kind(derived.type)
    if found == "nested" or (use.role in KINDS and found not in (*KINDS[use.role], "null")):
        needs = {"x": "a number or a time", "y": "a number or an interval"}.get(use.role, "a single value")
        needs = "a number" if use.role in WEIGHTS else needs
        raise JobError(
            f"input.columns.{derived.name} gives {derived.type if found == 'nested' else found}, and {use.setting} "
            f"needs {needs}. Change the expression, such as with CAST(... AS DOUBLE)."
        )
    return Column(derived.name, derived.type)


def _adopted_types(job: Job, found: Mapping[str, Column], stored: StoredTypes) -> dict[str, pa.DataType]:
    """The types that the output already has: for every column if other partitions stay, else for guesses."""
    given, layout = job.input, stored.layout
    spelled = {name: found[name].name.lower() for name in given.by}
    if stored.binding:
        _check_same_layout(job, list(spelled.values()), stored)
    old_types = {name: layout.by_lower[own].type for name, own in spelled.items() if own in layout.by_lower}
    if stored.binding and given.x is not None:
        old_types[given.x] = layout.x
    adopted = {}
    for name, old in old_types.items():
        column, kinds = found[name], {kind(found[name].type), kind(old)}
        if column.guessed and (kind(column.type), kind(old)) == ("text", "integer"):
            raise InputError(
                f"The folder names of the key {name!r} are no longer all plain integers, as they are in the output. "
                f'Set input.types = {{ {name} = "string" }} and use a new output.path.'
            )
        is_alike = len(kinds) == 1 or kinds <= set(NUMBERS)
        if column.guessed or kind(column.type) == "null" or (stored.binding and is_alike):
            adopted[name] = old
        elif stored.binding:
            raise InputError(
                f"{name!r} holds {kind(column.type)}, but {kind(old)} in other partitions "
                "of the output. Cast it upstream, or use a new output.path."
            )
    return adopted


def _check_same_layout(job: Job, by_lower: list[str], stored: StoredTypes) -> None:
    if stored.partition_keys != list(job.output.partition):
        raise JobError(
            f"The output is partitioned by {stored.partition_keys}, not {list(job.output.partition)}. {_NEW_OUTPUT}"
        )
    if [name.lower() for name in stored.layout.by] != by_lower:
        raise JobError(
            f"Other partitions of the output have by = {list(stored.layout.by)}, not {list(job.input.by)}. "
            + _NEW_OUTPUT
        )
    if job.input.x is None and stored.layout.x != pa.float64():
        raise JobError(f"Other partitions of the output have an x, and this job has none. {_NEW_OUTPUT}")
