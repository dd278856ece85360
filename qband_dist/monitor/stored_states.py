"""Alert states as a published run holds them, also one that has only the public tables."""

from datetime import date
from typing import Any

import pyarrow.compute as pc

from qband_dist.monitor.states import ChangeState, CheckState
from qband_dist.tables import axis
from qband_dist.tables.keyed import KeyedRows


def check_states(rows: KeyedRows, run_date: date) -> list[CheckState]:
    """The state in each row of `check_states`."""
    starts = _x_or_none(rows["breach_from"])
    if rows["breach_open"].null_count == 0:
        columns = (starts if name == "breach_from" else rows[name].to_pylist() for name in CheckState._fields)
        return list(map(CheckState, *columns))
    states = []
    public = rows.columns.select(["verdict", "alert_state", "runs_without_data"]).to_pylist()
    for row, start in zip(public, starts, strict=True):
        state = CheckState(
            breach_open=start is not None,
            breach_from=start,
            breach_since=run_date if row["alert_state"] == "new" else None,
            runs_without_proof=max(row["runs_without_data"], 1)
            if start is not None and row["verdict"] != "breach"
            else 0,
            runs_without_data=row["runs_without_data"],
            was_judged=row["verdict"] in ("breach", "pass") or start is not None,
            no_data_since=run_date if row["verdict"] == "no-data" else None,
        )
        states.append(state)
    return states


def change_states(rows: KeyedRows, run_date: date) -> list[ChangeState]:
    """The state in each row of `change_states`. A change whose start was not noted counts from this run."""
    states = []
    for row in rows.columns.select(["change", *ChangeState._fields]).to_pylist():
        state = ChangeState(
            up_since=(row["up_since"] or run_date) if row["change"] in ("up", "both") else None,
            down_since=(row["down_since"] or run_date) if row["change"] in ("down", "both") else None,
            no_data_since=row["no_data_since"],
            missing_since=row["missing_since"],
        )
        states.append(state)
    return states


def _x_or_none(column: Any) -> list[Any]:
    """As `axis.to_numbers`, with None for null."""
    numbers = iter(axis.to_numbers(pc.drop_null(column)).tolist())
    return [next(numbers) if valid else None for valid in column.is_valid().to_pylist()]
