"""The roles that columns play in a row, what each may hold, and the one form in which rows travel."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import NANOSECONDS, NUMBERS, convert, is_period, kind, plain, working
from qband_dist.errors import InputError, suggest

# The roles that say how often a row counts. `tables/weights.py` applies them, and they go no further.
COUNT, RATE, LARGEST_RATE = WEIGHTS = "count", "sample_rate", "max_sample_rate"
# What the roles that are measured may hold. Any other role is a label, which may be any single value.
KINDS = {
    "x": (*NUMBERS, "date", "timestamp", "zoned timestamp", "duration"),
    "y": (*NUMBERS, "duration"),
    **dict.fromkeys(WEIGHTS, NUMBERS),
}
AGE = "age"  # the column of a table of rows that stands for the window's time: see `Window`
IN_BASELINE = "in_baseline"  # the column of a table of rows that tells the two sets apart

# Each role, and the setting of a job that names its column.
_SETTINGS = {
    "y": "input.y",
    "by": "input.by",
    "block": "input.block",
    "unit": "baseline.unit",
    "time": "window.time",
    **{role: f"input.{role}" for role in WEIGHTS},
    "x": "input.x",
}


class Use(NamedTuple):
    """One column in one role. A column may have several."""

    name: str
    role: str
    setting: str


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The name of the column that plays each role.

    A new role needs a field here, its setting in `_SETTINGS`, and its column in `Job.roles`. It is then read,
    staged and sorted as a label, and arrives in `Batch.carried`.
    """

    y: str
    x: str | None = None
    by: tuple[str, ...] = ()
    block: str | None = None
    unit: str | None = None
    time: str | None = None  # it travels as the row's age
    count: str | None = None
    sample_rate: str | None = None
    max_sample_rate: str | None = None  # None also where the job gives a number
    has_baseline: bool = False  # whether some rows are the baseline's. Filters or their age say which

    @property
    def uses(self) -> list[Use]:
        """y first, and x last."""
        uses = []
        for role, setting in _SETTINGS.items():
            if role == "by":
                uses += [Use(key, role, setting) for key in self.by]
            elif (name := getattr(self, role)) is not None:
                uses.append(Use(name, role, setting))
        return uses

    @property
    def names(self) -> list[str]:
        """Each column once."""
        return list(dict.fromkeys(use.name for use in self.uses))

    @property
    def labels(self) -> list[str]:
        """The columns that may be text, once for each of their uses."""
        return [use.name for use in self.uses if use.role not in (*KINDS, "time")]

    @property
    def y_may_round(self) -> bool:
        """Whether y's column has no other role, for which its values would have to stay exact."""
        return all(use.role == "y" for use in self.uses if use.name == self.y)

    def renamed(self, name_of: Callable[[Use], str]) -> "Roles":
        """The same roles under other names. Keys that get one name are one key."""
        keys = dict.fromkeys(name_of(use) for use in self.uses if use.role == "by")
        single: dict[str, Any] = {use.role: name_of(use) for use in self.uses if use.role != "by"}
        return replace(self, by=tuple(keys), **single)

    def table(self, values_of: Callable[[Use], Any], in_baseline: Any = None, age: Any = None) -> pa.Table:
        """A table of rows: the keys as k0, k1, ..., then x, y and each other role under its own name.

        An x that cannot be used is null, and such a y is NaN. Where there is no x at all, every row is at 0.
        """
        keys = [values_of(use) for use in self.uses if use.role == "by"]
        others = {use.role: values_of(use) for use in self.uses if use.role not in ("by", "time")}
        x, y = others.pop("x", None), as_float(others.pop("y"))
        columns = {f"k{place}": as_label(key) for place, key in enumerate(keys)}
        columns["x"] = pa.repeat(0.0, len(y)) if x is None else _as_x(x)
        columns["y"] = y.fill_null(float("nan"))
        columns |= {role: as_label(values) for role, values in others.items()}
        if self.time is not None:
            columns[AGE] = age
        if self.has_baseline:
            columns[IN_BASELINE] = in_baseline
        return pa.table(columns)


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
    names = [*names, "row"] if setting.endswith("unit") else names
    return InputError(f"{setting} = {wanted!r} is no column of {where}. {suggest(wanted, names)}")


def check_type(role: str, setting: str, name: str, columns: Mapping[str, pa.DataType], where: str) -> None:
    """Refuse a column that cannot play its role. `columns` also has those that might."""
    found = kind(columns[name])
    if found == "nested":
        raise InputError(f"{setting} = {name!r} holds {columns[name]} in {where}. Flatten it upstream.")
    if is_period(columns[name]) and role not in ("by", "block", "unit"):
        raise holds_periods(f"{setting} = {name!r}")
    if role in KINDS and found not in (*KINDS[role], "null"):
        others = [other for other, type_ in columns.items() if kind(type_) in KINDS[role]]
        choice = f", or choose one of: {', '.join(others[:20])}" if others else ""
        needs = {"x": "numbers or times", "y": "numbers or durations"}.get(role, "numbers")
        cast = f'Add {name} = "TRY_CAST({name} AS DOUBLE)" to [input.columns]'
        cast = "Cast it" if is_a_frame(where) else cast
        raise InputError(
            f"{setting} = {name!r} holds {found} in {where}, and a band needs {needs}. {cast}{choice}."
        )


def is_a_frame(where: str) -> bool:
    """Whether a column's place is a user's frame, which `qb.analyze` puts into a file in memory."""
    return where in ("the frame", "the call") or where.startswith("memory://qband-")


def holds_periods(what: str) -> InputError:
    return InputError(
        f"{what} holds pandas Periods, which would be read as mere counts. Convert them with .dt.to_timestamp()."
    )


def key_columns(rows: pa.Table) -> list[pa.ChunkedArray]:
    """The keys of a table of rows."""
    return rows.columns[: rows.schema.get_field_index("x")]


def without_keys(rows: pa.Table) -> pa.Table:
    return rows.select(rows.column_names[rows.schema.get_field_index("x") :])


def joined(tables: Iterable[pa.Table], rows: int, most_bytes: float, slack: float = 1) -> Iterator[pa.Table]:
    """Small tables joined into ones of about so many rows, and at most `slack` times as many. None is cut.

    Bytes count too, since a row's size is only estimated.
    """
    held: list[pa.Table] = []
    held_rows = held_bytes = 0

    def emptied() -> pa.Table:
        nonlocal held_rows, held_bytes
        whole = pa.concat_tables(held)
        held.clear()
        held_rows = held_bytes = 0
        return whole

    for table in filter(len, tables):
        if held and (held_rows + len(table) > slack * rows or held_bytes + table.nbytes > most_bytes):
            yield emptied()
        held.append(table)
        held_rows, held_bytes = held_rows + len(table), held_bytes + table.nbytes
        del table  # so that whoever takes the rows can free them
        if held_rows >= rows or held_bytes >= most_bytes:
            yield emptied()
    if held:
        yield emptied()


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


def as_label(label: Any) -> Any:
    """A label with null for NaN and 0.0 for -0.0, as they are to whoever reads the result."""
    label = convert(label, working(label.type))
    if kind(label.type) != "float":
        return label
    return pc.if_else(pc.is_nan(label), None, pc.add(label, pa.scalar(0, label.type)))
