"""Finding what a job calls a column in a schema: a column, or a path into a struct or a map.

`attributes.tenant` is the column of that very name if there is one, else a path. Its steps may be quoted as in
SQL, as `"attributes"."tenant"`, which leaves no doubt where each ends.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import plain
from qband_dist.errors import JobError
from qband_dist.literals import exact_array
from qband_dist.rows import find_column

_QUOTED_STEP = r'"((?:[^"]|"")*)"'


class Step(NamedTuple):
    name: str  # of a field as the schema spells it, or a key of a map
    place: int | None  # of the field among its siblings; None for a key


@dataclass(frozen=True)
class Path:
    steps: tuple[Step, ...]
    type: pa.DataType

    @property
    def name(self) -> str:
        return ".".join(step.name for step in self.steps)

    @property
    def enters_map(self) -> bool:
        return any(step.place is None for step in self.steps)

    def leaves(self, schema: pa.Schema) -> list[int]:
        """The numbers of the Parquet columns that hold this path's values, and the keys that lead there."""
        type_, first, keys = pa.struct(schema), 0, list[int]()
        for step in self.steps:
            if step.place is None:
                keys += range(first, first + count_leaves(type_.key_type))
                first, type_ = first + count_leaves(type_.key_type), plain(type_.item_type)
            else:
                first += sum(count_leaves(type_.field(place).type) for place in range(step.place))
                type_ = plain(type_.field(step.place).type)
        return [*keys, *range(first, first + count_leaves(type_))]

    def values(self, batch: pa.RecordBatch, schema: pa.Schema) -> pa.Array:
        """This path's values in a batch that holds some leaves of `schema`, under that schema's names."""
        values, type_ = batch, pa.struct(schema)
        for step in self.steps:
            if step.place is None:
                key = _key_of(step.name, type_).cast(values.type.key_type)
                values, type_ = pc.map_lookup(values, key, "last"), plain(type_.item_type)
            else:
                field = type_.field(step.place)
                values = batch[field.name] if values is batch else pc.struct_field(values, [field.name])
                type_ = plain(field.type)
            values = values.storage if isinstance(values, pa.ExtensionArray) else values
        return values


def quoted(steps: Iterable[str]) -> str:
    return ".".join('"' + step.replace('"', '""') + '"' for step in steps)


def _unquoted(wanted: str) -> list[str] | None:
    if not re.fullmatch(rf"{_QUOTED_STEP}(\.{_QUOTED_STEP})*", wanted):
        return None
    return [step.replace('""', '"') for step in re.findall(_QUOTED_STEP, wanted)]


def find_key(wanted: str, keys: Iterable[str], setting: str, where: str) -> str | None:
    """The partition key that a job's column name stands for."""
    keys, steps = list(keys), _unquoted(wanted)
    if steps and len(steps) == 1 and wanted not in keys:
        wanted = steps[0]
    return find_column(wanted, keys, setting, where)


def find_path(wanted: str, schema: pa.Schema, setting: str, where: str) -> Path | None:
    steps = None if wanted in schema.names else _unquoted(wanted)
    return _follow(steps or wanted.split("."), pa.struct(schema), steps is None, setting, where)


def _follow(
    words: Sequence[str], type_: pa.DataType, may_join: bool, setting: str, where: str
) -> Path | None:
    """Where names hold dots themselves, as OpenTelemetry's do, the longest that leads somewhere wins."""
    if not words:
        return Path((), type_)
    type_ = plain(type_)
    lengths = range(len(words), 0, -1) if may_join else range(1, 2)
    if pa.types.is_map(type_) and pa.types.is_nested(plain(type_.item_type)):
        lengths = lengths[::-1]  # any text is a key, so the longest would swallow the fields after it
    for length in lengths:
        word, step, inner = ".".join(words[:length]), None, pa.null()
        if pa.types.is_map(type_):
            with suppress(JobError):
                _key_of(word, type_)
                step, inner = Step(word, None), type_.item_type
        elif pa.types.is_struct(type_):
            names = [field.name for field in type_]
            if (name := find_column(word, names, setting, where)) is not None:
                step, inner = Step(name, names.index(name)), type_.field(name).type
        if step and (rest := _follow(words[length:], inner, may_join, setting, where)):
            return Path((step, *rest.steps), rest.type)
    return None


def _key_of(text: str, map_type: pa.MapType) -> pa.Scalar:
    return exact_array([text], map_type.key_type, "A key of a map")[0]


def count_leaves(type_: pa.DataType) -> int:
    type_ = plain(type_)
    return sum(count_leaves(type_.field(place).type) for place in range(type_.num_fields)) or 1


def leaves_of(
    fields: Iterable[pa.Field], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], pa.DataType]]:
    """The steps to each column, with its type; for a struct, to each of its fields."""
    for field in fields:
        if pa.types.is_struct(plain(field.type)):
            yield from leaves_of(plain(field.type), (*above, field.name))
        else:
            yield (*above, field.name), field.type


def named_types(fields: Iterable[pa.Field]) -> Iterator[tuple[str, pa.DataType]]:
    """As `leaves_of`, with dotted names."""
    return ((".".join(steps), type_) for steps, type_ in leaves_of(fields))
