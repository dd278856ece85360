"""The columns of the four tables."""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa

from qband_dist.tables import keys as key_tools
from qband_dist.values import convert, kind, plain, published

X = "x"  # stands for the type of the input's x
_TEXT, _FLOAT, _COUNT = pa.string(), pa.float64(), pa.int64()

COLUMNS: dict[str, dict[str, Any]] = {
    "bands": {
        "x": X,
        "lower": _FLOAT,
        "upper": _FLOAT,
        "estimate": _FLOAT,
        "x_next": X,
        "span_lower": _FLOAT,
        "span_upper": _FLOAT,
    },
    "groups": {
        "n_rows": _COUNT,
        "n_distinct": _COUNT,
        "n_dropped": _COUNT,
        "alpha": _FLOAT,
        "direction": _TEXT,
        "shape": _TEXT,
        "family": _TEXT,
        "kappa": _FLOAT,
        "kappa_method": _TEXT,
        "outcome": _TEXT,
        "rows_needed": _COUNT,
        "crossed_x": X,
        "dispersion": _FLOAT,
        "dependent": pa.bool_(),
    },
    "checks": {
        "check_name": _TEXT,
        "verdict": _TEXT,
        "x_from": X,
        "x_to": X,
        "rows_covered": _FLOAT,
        "reason": _TEXT,
        "alert_state": _TEXT,
        "breach_from": X,
        "runs_without_data": _COUNT,
    },
    "changes": {"change": _TEXT, "x_from": X, "x_to": X, "effect": _FLOAT, "alert_state": _TEXT},
}
# A key of one of these names is renamed, so a new column would rename some users' keys: add none.
RESERVED = frozenset({"gamma", *(name for columns in COLUMNS.values() for name in columns)})
_NEVER_NULL = ("x", "n_rows", "n_dropped", "runs_without_data")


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


@dataclass(frozen=True)
class Layout:
    """What the schemas of a job's tables depend on."""

    by: tuple[str, ...]  # as the input names them
    keys: pa.Schema  # as the tables name and type them
    x: pa.DataType

    @classmethod
    def of(cls, by: Mapping[str, pa.DataType], x: pa.DataType, partition: Iterable[str] = ()) -> "Layout":
        return cls(
            tuple(by),
            pa.schema(zip(key_names(by, partition), map(published, by.values()), strict=True)),
            published(x),
        )

    def to_json(self) -> dict[str, Any]:
        types = pa.schema([*self.keys, pa.field("x", self.x)])
        return {"by": list(self.by), "types": base64.b64encode(types.serialize()).decode()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Layout":
        *keys, x = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored["types"])))
        return cls(tuple(stored["by"]), pa.schema(keys), x.type)

    @cached_property
    def schemas(self) -> dict[str, pa.Schema]:
        schemas = {}
        for table, columns in COLUMNS.items():
            own = [pa.field(name, self.x if type_ is X else type_) for name, type_ in columns.items()]
            fields = [*self.keys, pa.field("gamma", _FLOAT), *own]
            schemas[table] = pa.schema(fields, {"pandas": _pandas_metadata(fields)})
        return schemas

    @cached_property
    def by_lower(self) -> dict[str, pa.Field]:
        """Each key's column by its input name in lower case: how two runs' keys are matched."""
        return dict(zip(map(str.lower, self.by), self.keys, strict=True))

    @property
    def key_places(self) -> dict[str, int]:
        """A key goes by its name in the tables or in the input."""
        return {name: place for names in (self.by, self.keys.names) for place, name in enumerate(names)}

    def hashes(self, columns: Sequence[Any], rows: int) -> key_tools.Hashes:
        """Of key columns in the order of `by`; the same for a job that lists them in another."""
        order = sorted(range(len(self.by)), key=lambda place: self.by[place].lower())
        return key_tools.hashes([columns[place] for place in order], rows)

    def table(self, name: str, keys: Iterable[Any], columns: Mapping[str, Any]) -> pa.Table:
        """A table in its published types, from key columns in order and the others by name."""
        schema = self.schemas[name]
        arrays = [*keys, *(columns[field] for field in schema.names[len(self.keys) :])]
        return pa.table(
            [_typed(array, type_) for array, type_ in zip(arrays, schema.types, strict=True)], schema=schema
        )


def _typed(array: Any, type_: pa.DataType) -> Any:
    return convert(array, type_) if isinstance(array, pa.Array | pa.ChunkedArray) else pa.array(array, type_)


def _pandas_metadata(fields: list[pa.Field]) -> str:
    """Asks pandas for nullable integers, where it would round a column with a null through float."""
    columns = []
    for field in fields:
        stored = "object"
        if kind(field.type) == "integer":
            stored = str(plain(field.type))
            stored = stored if field.name in _NEVER_NULL else stored.replace("u", "U").replace("i", "I")
        elif kind(field.type) == "boolean":
            stored = "boolean"
        if stored != "object":
            described = {"pandas_type": str(plain(field.type)), "numpy_type": stored, "metadata": None}
            columns.append({"name": field.name, "field_name": field.name, **described})
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
