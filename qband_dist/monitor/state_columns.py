"""States and findings as columns of `check_states` and `change_states`, and states back from those."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from operator import attrgetter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.monitor.life import Life
from qband_dist.monitor.presence import Presence
from qband_dist.monitor.states import Alerting, ChangeState, CheckState
from qband_dist.period import Schedule
from qband_dist.tables import axis
from qband_dist.tables.columns import Table, X
from qband_dist.tables.keyed import KeyedRows

Columns = dict[str, Sequence[Any]]


def _named(fields: Iterable[str], prefix: str = "") -> dict[str, str]:
    return {field: prefix + field for field in fields}


# The column of each field.
_BREACH = _named(Life._fields, "breach_") | {"unproven": "runs_without_proof"}
_MISSING = _named(
    (field for field in Life._fields if "stretch" not in field and "excess" not in field), "missing_"
)
_PRESENCE = _named(Presence._fields)
_CHECK = _named(("breach_from", "was_judged", "blind_since"))
_CHANGE = _named(("up_since", "down_since", "missing_since"))

# What a later run reads of each table.
HANDED_ON = {
    Table.CHECK_STATES: [name for part in (_BREACH, _MISSING, _PRESENCE, _CHECK) for name in part.values()],
    Table.CHANGE_STATES: [*_PRESENCE.values(), *_CHANGE.values()],
}


def check_states(rows: KeyedRows) -> list[CheckState]:
    """The state in each row of `check_states`."""
    parts = (_read(rows, Life, _BREACH), _read(rows, Life, _MISSING), _read(rows, Presence, _PRESENCE))
    return list(map(cache(CheckState), *parts, *(_values(rows, name) for name in _CHECK)))


def change_states(rows: KeyedRows) -> list[ChangeState]:
    """The state in each row of `change_states`."""
    return list(
        map(ChangeState, _read(rows, Presence, _PRESENCE), *(_values(rows, name) for name in _CHANGE))
    )


def of_check_states(states: Sequence[CheckState]) -> Columns:
    return (
        of_records([state.breach for state in states], _BREACH)
        | of_records([state.missing for state in states], _MISSING)
        | of_records([state.presence for state in states], _PRESENCE)
        | of_records(states, _CHECK)
    )


def of_change_states(states: Sequence[ChangeState]) -> Columns:
    return of_records([state.presence for state in states], _PRESENCE) | of_records(states, _CHANGE)


def of_alerting(alerting: Sequence[Alerting], schedule: Schedule) -> Columns:
    periods = {text: schedule.recorded(text) for text in {each.began for each in alerting} if text}
    days, times = (
        {text: getattr(period, part) for text, period in periods.items()} for part in ("day", "begins")
    )
    began = [each.began or "" for each in alerting]
    return of_records(alerting) | {
        "since": list(map(days.get, began)),
        "since_time": list(map(times.get, began)),
    }


def of_records(records: Sequence[Any], names: Mapping[str, str] | None = None) -> Columns:
    """The fields of named tuples: all under their own names, or these under those of their columns."""
    if not records:
        return {}
    names = names or _named(records[0]._fields)
    # Not `zip(*records)`, whose iterator for each record keeps the garbage collector busy.
    return {column: list(map(attrgetter(field), records)) for field, column in names.items()}


def as_table(table: Table, columns: Columns, *, gamma: float, rows: int, x_type: pa.DataType) -> pa.Table:
    arrays = {"gamma": pa.repeat(gamma, rows)}
    for name, (type_, _) in table.columns.items():
        values = list(columns[name]) if rows else []
        arrays[name] = axis.from_numbers(values, x_type) if type_ is X else pa.array(values, type_)
    return pa.table(arrays)


def _read(rows: KeyedRows, record: Any, names: Mapping[str, str]) -> list[Any]:
    """A field has its default where it has no column, or a null."""
    columns = []
    for field, default in record._field_defaults.items():
        values = _values(rows, names[field]) if field in names else [None] * len(rows)
        columns.append(
            values if default is None else [default if value is None else value for value in values]
        )
    return list(map(cache(record), *columns))  # most are equal, and share one object


def _values(rows: KeyedRows, name: str) -> list[Any]:
    """Values of x are as `axis.to_numbers` gives them."""
    if rows[name].null_count == len(rows):
        return [None] * len(rows)
    column = Table.CHECK_STATES.columns.get(name)
    if column is None or column.type is not X:
        return list(rows[name].to_pylist())
    numbers = iter(axis.to_numbers(pc.drop_null(rows[name])).tolist())
    return [next(numbers) if has_one else None for has_one in rows[name].is_valid().to_pylist()]
