"""The rows of a table of an earlier format, with today's columns filled in as far as the old ones tell."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.results.settings import RecordedCheck, check_named
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows


@dataclass(frozen=True)
class OldRun:
    """What a run's record adds to its rows."""

    day: str
    checks: list[RecordedCheck]

    def filled(self, table: Table, rows: KeyedRows) -> KeyedRows:
        """`rows` have the columns of `table.with_states`, with nulls for those that their file lacks."""
        if table.with_states == Table.CHECK_STATES:
            if rows["breach_open"].null_count:  # the first release kept no states
                rows = _with(rows, **self._check_states(rows))
            return _with(
                rows,
                alert_open=pc.or_(_is_alerting(rows), rows["breach_open"]),
                since_time=rows["since"].cast(rows["since_time"].type),
                **_as_told(rows),
            )
        if table.with_states == Table.CHANGE_STATES:
            return _with(
                rows,
                alert_open=_is_alerting(rows),
                runs_without_data=_is(rows["change"], "no-data").cast(pa.int64()),
                up_since=self._day_where(_is(rows["change"], "up", "both")),
                down_since=self._day_where(_is(rows["change"], "down", "both")),
            )
        return rows

    def _check_states(self, rows: KeyedRows) -> dict[str, Any]:
        is_open, is_breach = rows["breach_from"].is_valid(), _is(rows["verdict"], "breach")
        names = rows["check_name"].to_pylist()
        by_name = {name: check_named(self.checks, name) for name in set(names)}
        checks = [by_name[name] for name in names]
        since = self._day_where(_is(rows["alert_state"], "new"))
        return {
            "side": [check.side if check else "max" for check in checks],
            "limit": [check.limit if check and isinstance(check.limit, float) else None for check in checks],
            "since": since.cast(pa.date32()),
            "breach_since": since,
            "breach_open": is_open,
            "runs_without_proof": pc.if_else(
                pc.and_not(is_open, is_breach), pc.max_element_wise(rows["runs_without_data"], 1), 0
            ),
            "was_judged": pc.or_(is_open, _is(rows["verdict"], "breach", "pass")),
            "no_data_since": self._day_where(_is(rows["verdict"], "no-data")),
        }

    def _day_where(self, condition: Any) -> Any:
        return pc.if_else(condition, self.day, pa.scalar(None, pa.string()))


def _as_told(rows: KeyedRows) -> dict[str, Any]:
    """What was told of a breach is not known. The run's own proof stands for it, and else its start for its stretch."""
    is_proven = _is(rows["verdict"], "breach")
    beyond = pc.round(pc.multiply(rows["share_beyond"], rows["rows_judged"].cast(pa.float64()))).cast(
        pa.int64()
    )
    return {
        "breach_told_rows": pc.if_else(is_proven, rows["rows_judged"], None),
        "breach_told_beyond": pc.if_else(is_proven, beyond, None),
        "breach_stretch_from": rows["breach_from"],
        "breach_stretch_to": pc.if_else(is_proven, rows["x_to"], rows["breach_from"]),
    }


def _is(column: Any, *words: str) -> Any:
    return pc.is_in(column, pa.array(words))


def _is_alerting(rows: KeyedRows) -> Any:
    return _is(rows["alert_state"], "new", "ongoing")


def _with(rows: KeyedRows, **values: Any) -> KeyedRows:
    """The rows with these values in place of nulls."""
    columns = {name: rows[name] for name in rows.columns.column_names}
    for name, given in values.items():
        typed = pa.array(given, rows[name].type) if isinstance(given, list) else given
        columns[name] = pc.coalesce(rows[name], typed)
    return KeyedRows(rows.keys, pa.table(columns))
