"""The schemas of a job's tables: how its keys and our columns are named and typed in files."""

import base64
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
from pydantic import BaseModel

from qband_dist.arrow_types import convert, kind, plain, published, single_chunk, working
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import RESERVED, Table, X
from qband_dist.tables.keyed import KeyedRows

_NEVER_NULL = ("n_rows", "n_dropped", "runs_without_data")


def key_names(by: Iterable[str], partition: Iterable[str] = ()) -> tuple[str, ...]:
    """The keys' names in the tables: `key_<name>` where a name is taken, in any letter case."""
    by, reserved = list(by), RESERVED | {name.lower() for name in partition}
    free = {name.lower() for name in by} - reserved
    names: list[str] = []
    for name in by:
        taken = reserved | {earlier.lower() for earlier in names}
        if name.lower() in taken:
            while name.lower() in taken | free:
                name = f"key_{name}"
        names.append(name)
    return tuple(names)


class StoredLayout(BaseModel, frozen=True):
    """The part of a layout that all partitions of an output share, as run records hold it."""

    by: list[str]
    types: str  # an Arrow schema of the keys and x, in base64


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What the schemas of a job's tables depend on."""

    by: tuple[str, ...]  # as the input names them
    keys: pa.Schema  # as the tables name and type them
    x: pa.DataType
    has_x: bool = True  # without one, every column of x's type is null in the files
    partition: tuple[str, ...] = ()  # the keys of the output's folders

    @classmethod
    def of(
        cls, by: Mapping[str, pa.DataType], x: pa.DataType | None, partition: Collection[str] = ()
    ) -> "Layout":
        return cls(
            by=tuple(by),
            keys=pa.schema(zip(key_names(by, partition), map(published, by.values()), strict=True)),
            x=pa.float64() if x is None else published(x),
            has_x=x is not None,
            partition=tuple(partition),
        )

    def stored(self) -> StoredLayout:
        types = pa.schema([*self.keys, pa.field("x", self.x)])
        return StoredLayout(by=list(self.by), types=base64.b64encode(types.serialize()).decode())

    @classmethod
    def from_stored(cls, stored: StoredLayout, *, has_x: bool, partition: Iterable[str]) -> "Layout":
        *keys, x = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored.types)))
        return cls(
            by=tuple(stored.by), keys=pa.schema(keys), x=x.type, has_x=has_x, partition=tuple(partition)
        )

    @cached_property
    def by_lower(self) -> dict[str, pa.Field]:
        """Each key's column by its input name in lower case: how two runs' keys are matched."""
        return dict(zip(map(str.lower, self.by), self.keys, strict=True))

    @property
    def key_places(self) -> dict[str, int]:
        """The place of each key, by its name in the tables and by that in the input."""
        return {name: place for names in (self.by, self.keys.names) for place, name in enumerate(names)}

    def hashes(self, columns: Sequence[Any], rows: int) -> key_tools.Hashes:
        """The hash of key columns in the order of `by`; the same for a job that lists them in another."""
        order = sorted(range(len(self.by)), key=lambda place: self.by[place].lower())
        return key_tools.hashes([columns[place] for place in order], rows)

    def name_in_files(self, column: str) -> str:
        """One of our columns gives way to a key or a partition key of the same name."""
        taken = {name.lower() for name in (*self.keys.names, *self.partition)}
        while column in taken:
            column = f"qband_{column}"
        return column

    def schema(self, table: Table) -> pa.Schema:
        """The schema of a table's files."""
        fields = [*self.keys, pa.field("gamma", pa.float64())]
        for name, column in table.columns.items():
            fields.append(pa.field(self.name_in_files(name), self.x if column.type is X else column.type))
        never_null = ("x", *_NEVER_NULL) if self.has_x else _NEVER_NULL
        return pa.schema(fields, {"pandas": pandas_metadata(fields, never_null)})

    def table(self, table: Table, rows: KeyedRows) -> pa.Table:
        """Rows as their files hold them."""
        arrays = [*rows.keys, rows["gamma"]]
        for name, column in table.columns.items():
            arrays.append(pa.nulls(len(rows)) if column.type is X and not self.has_x else rows[name])
        schema = self.schema(table)
        return pa.table(list(map(convert, arrays, schema.types)), schema=schema)

    def keyed(self, table: Table, stored: pa.Table | None = None) -> KeyedRows:
        """The reverse of `table`, with nulls for the columns that a file lacks. None stands for no rows."""
        stored = self.schema(table).empty_table() if stored is None else stored
        columns, present = {"gamma": stored["gamma"]}, set(stored.column_names)
        for name, column in table.columns.items():
            type_ = working(self.x) if column.type is X else column.type
            in_files = self.name_in_files(name)
            columns[name] = (
                convert(stored[in_files], type_) if in_files in present else pa.nulls(len(stored), type_)
            )
        keys = [single_chunk(convert(stored[key.name], working(key.type))) for key in self.keys]
        return KeyedRows(keys, pa.table(columns))

    def adopt_keys(self, theirs: "Layout", keys: Sequence[pa.Array]) -> list[pa.Array]:
        """Another run's key columns in our order and types; ArrowInvalid if a value does not fit."""
        by_name = dict(zip(map(str.lower, theirs.by), keys, strict=True))
        return [convert(by_name[name], working(field.type)) for name, field in self.by_lower.items()]

    def adopt(self, theirs: "Layout", table: Table, rows: KeyedRows) -> KeyedRows:
        """Another run's rows with our keys and our type of x; ArrowInvalid if a value does not fit."""
        columns = rows.columns
        for name in (name for name, column in table.columns.items() if column.type is X):
            columns = columns.set_column(
                columns.column_names.index(name), name, convert(rows[name], working(self.x))
            )
        return KeyedRows(self.adopt_keys(theirs, rows.keys), columns)


def pandas_metadata(fields: list[pa.Field], never_null: Collection[str]) -> str:
    """Asks pandas for nullable integers, where it would round a column with a null through float."""
    columns = []
    for field in fields:
        name = str(plain(field.type))
        if kind(field.type) == "integer":
            in_pandas = name if field.name in never_null else name.replace("u", "U").replace("i", "I")
        elif kind(field.type) == "boolean":
            in_pandas = "boolean"
        else:
            continue
        described = {"pandas_type": name, "numpy_type": in_pandas, "metadata": None}
        columns.append({"name": field.name, "field_name": field.name, **described})
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
