"""What x, y and a key may hold, and the one form in which their rows travel."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import NANOSECONDS, NUMBERS, convert, kind, plain, working
from qband_dist.errors import InputError, suggest

KINDS = {
    "x": (*NUMBERS, "date", "timestamp", "zoned timestamp", "duration"),
    "y": (*NUMBERS, "duration"),
}


def find_column(wanted: str, names: Iterable[str], setting: str, where: str) -> str | None:
    """A column's name as the data spells it: exactly, or in another letter case if only one fits."""
    names = list(names)
    fitting = [name for name in names if name == wanted] or [n for n in names if n.lower() == wanted.lower()]
    if len(fitting) > 1:
        raise InputError(
            f"{setting} = {wanted!r} fits the columns {fitting} in {where}. Name one exactly, or rename one."
        )
    return fitting[0] if fitting else None


def missing_column(wanted: str, names: Iterable[str], setting: str, where: str) -> InputError:
    return InputError(f"{setting} = {wanted!r} is no column of {where}. {suggest(wanted, names)}")


def check_type(role: str, setting: str, name: str, columns: Mapping[str, pa.DataType], where: str) -> None:
    """Refuse a column that cannot play its role: "x", "y" or "key". `columns` also has those that might."""
    found = kind(columns[name])
    if found == "nested":
        raise InputError(f"{setting} = {name!r} holds {columns[name]} in {where}. Flatten it upstream.")
    if role in KINDS and found not in (*KINDS[role], "null"):
        others = [other for other, type_ in columns.items() if kind(type_) in KINDS[role]]
        choice = f", or choose one of: {', '.join(others[:20])}" if others else ""
        needs = "numbers or times" if role == "x" else "numbers or durations"
        raise InputError(
            f"{setting} = {name!r} holds {found} in {where}, and a band needs {needs}. Cast it upstream{choice}."
        )


def rows_table(
    keys: Sequence[Any],
    x: Any,
    y: Any,
    *,
    block: Any = None,
    unit: Any = None,
    in_baseline: Any = None,
) -> pa.Table:
    """Rows as the columns k0, k1, ..., x and y, and those of block, unit and in_baseline that are given.

    An x that cannot be used is null, and such a y is NaN. Where there is no x at all, every row is at 0.
    """
    y = as_float(y)
    columns = {f"k{place}": _as_key(key) for place, key in enumerate(keys)}
    columns["x"] = pa.repeat(0.0, len(y)) if x is None else _as_x(x)
    columns["y"] = y.fill_null(float("nan")) if y.null_count else y
    for name, labels in (("block", block), ("unit", unit)):
        if labels is not None:
            columns[name] = _as_key(labels)
    if in_baseline is not None:
        columns["in_baseline"] = in_baseline
    return pa.table(columns)


def key_columns(rows: pa.Table) -> list[pa.ChunkedArray]:
    """The keys of a `rows_table`."""
    return rows.columns[: rows.schema.get_field_index("x")]


def without_keys(rows: pa.Table) -> pa.Table:
    return rows.select(rows.column_names[rows.schema.get_field_index("x") :])


def as_float(y: Any) -> Any:
    """y as float64; a duration in seconds."""
    y = y.cast(plain(y.type))
    if kind(y.type) == "duration":
        return pc.divide(y.cast(pa.int64()).cast(pa.float64(), safe=False), 1e9 / NANOSECONDS[y.type.unit])
    if kind(y.type) == "decimal":  # Arrow's direct cast can miss the nearest float; its parser does not
        y = y.cast(pa.large_string())
    return y.cast(pa.float64(), safe=False)


def _as_x(x: Any) -> Any:
    """x with null for NaN and infinity, and 0.0 for -0.0."""
    x = convert(x, working(x.type))
    if kind(x.type) != "float":
        return x
    x, finite = pc.add(x, pa.scalar(0, x.type)), pc.is_finite(x)
    return x if pc.all(finite).as_py() else pc.if_else(finite, x, None)


def _as_key(key: Any) -> Any:
    """A key with null for NaN and 0.0 for -0.0, as they are to whoever reads the result."""
    key = convert(key, working(key.type))
    if kind(key.type) != "float":
        return key
    return pc.if_else(pc.is_nan(key), None, pc.add(key, pa.scalar(0, key.type)))
