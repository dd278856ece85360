"""The result tables, and their columns after the keys and `gamma`."""

from enum import StrEnum
from typing import Any, NamedTuple

import pyarrow as pa

X = "x"  # stands for the type of the input's x
_TEXT, _FLOAT, _COUNT, _FLAG, _DATE = pa.string(), pa.float64(), pa.int64(), pa.bool_(), pa.date32()
_TIME = pa.timestamp("us", "UTC")
_PERIOD = _TEXT  # as a run record dates one


class ResultColumn(NamedTuple):
    type: Any  # one of Arrow's, or X
    added_in: int | None  # the format; None in a private table


class Table(StrEnum):
    """A table of a result. Its value is its name in folders and run records."""

    BANDS = "bands"
    GROUPS = "groups"
    CHECKS = "checks"
    CHANGES = "changes"
    # Only qband reads these.
    CHECK_STATES = "check_states"
    CHANGE_STATES = "change_states"
    BASELINE_BANDS = "baseline_bands"  # of the rows of baseline.filters
    BASELINE_GROUPS = "baseline_groups"

    @property
    def columns(self) -> dict[str, ResultColumn]:
        return _COLUMNS[self]

    @property
    def is_public(self) -> bool:
        return self in (Table.BANDS, Table.GROUPS, Table.CHECKS, Table.CHANGES)

    @property
    def with_states(self) -> "Table":
        """The private table that has this one's rows, file by file, with further columns; else this one."""
        return {Table.CHECKS: Table.CHECK_STATES, Table.CHANGES: Table.CHANGE_STATES}.get(self, self)


def _added_in(version: int | None, /, **types: Any) -> dict[str, ResultColumn]:
    return {name: ResultColumn(type_, version) for name, type_ in types.items()}


_BANDS = _added_in(
    1, x=X, lower=_FLOAT, upper=_FLOAT, estimate=_FLOAT, x_next=X, span_lower=_FLOAT, span_upper=_FLOAT
)
_GROUPS = {
    **_added_in(1, n_rows=_COUNT, n_distinct=_COUNT, n_dropped=_COUNT),
    **_added_in(
        1, alpha=_FLOAT, direction=_TEXT, shape=_TEXT, family=_TEXT, kappa=_FLOAT, kappa_method=_TEXT
    ),
    **_added_in(1, outcome=_TEXT, rows_needed=_COUNT, crossed_x=X, dispersion=_FLOAT, dependent=_FLAG),
    **_added_in(2, n_blocks=_COUNT, largest_block_share=_FLOAT, blocks_needed=_COUNT, n_thinned=_COUNT),
}
_CHECKS = {
    **_added_in(1, check_name=_TEXT, verdict=_TEXT, x_from=X, x_to=X, rows_covered=_FLOAT, reason=_TEXT),
    **_added_in(1, alert_state=_TEXT, breach_from=X, runs_without_data=_COUNT),
    **_added_in(2, rows_judged=_COUNT, share_beyond=_FLOAT, excess=_FLOAT, since=_DATE),
    **_added_in(
        3, limit=_FLOAT, rows_missing=_COUNT, window_periods=_COUNT, alert_open=_FLAG, since_time=_TIME
    ),
}
_CHANGES = {
    **_added_in(1, change=_TEXT, x_from=X, x_to=X, effect=_FLOAT, alert_state=_TEXT),
    **_added_in(2, shift=_FLOAT),
    **_added_in(3, rows_missing=_COUNT, baseline_rows_missing=_COUNT, alert_open=_FLAG),
    **_added_in(3, gate=_TEXT, worse_at_most=_FLOAT),
}


def _life(kind: str) -> dict[str, Any]:
    """The fields of `Life` that each kind of alert has."""
    types = {"open": _FLAG, "since": _PERIOD, "told_on": _PERIOD, "told_rows": _COUNT, "told_beyond": _COUNT}
    types |= {"resolved_on": _PERIOD, "resolved_as": _TEXT}
    types |= dict.fromkeys(("resolved_periods", "resolved_rows", "resolved_beyond"), _COUNT)
    return {f"{kind}_{field}": type_ for field, type_ in types.items()}


_CHECK_STATES = _added_in(
    None,
    group_rows=_COUNT,  # all of them, used or not
    last_rows=_COUNT,  # as in `Attendance`
    side=_TEXT,  # "max" or "min"
    worse=_FLAG,  # as in `Alerting`
    # As in `Finding`.
    partial=_FLAG,
    share_at_worst=_FLOAT,
    in_doubt=_FLAG,
    missing_share=_FLOAT,
    missing_among=_COUNT,
    missing_proven=_FLAG,
    missing_periods=_COUNT,
    # As in `CheckState`.
    **_life("breach"),
    runs_without_proof=_COUNT,
    breach_told_excess=_FLOAT,
    breach_stretch_from=X,
    breach_stretch_to=X,
    breach_stretch_rows=_COUNT,
    breach_stretch_beyond=_COUNT,
    **_life("missing"),
    missing_unproven=_COUNT,
    busy_runs=_COUNT,
    no_data_since=_PERIOD,
    was_judged=_FLAG,
    blind_since=_PERIOD,
)
_CHANGE_STATES = _added_in(
    None,
    last_rows=_COUNT,  # as in `Attendance`
    # As in `Shift`.
    current_units=_COUNT,
    baseline_units=_COUNT,
    reason=_TEXT,
    in_doubt=_FLAG,
    missing_share=_FLOAT,
    baseline_missing_share=_FLOAT,
    missing_rose=_FLAG,
    rows_timed_out=_COUNT,
    # As in `GateFinding`.
    gate_estimate=_FLOAT,
    gate_reason=_TEXT,
    gate_units=_COUNT,
    gate_needed=_COUNT,
    baseline_rows=_COUNT,
    # As in `ChangeState`.
    runs_without_data=_COUNT,
    busy_runs=_COUNT,
    no_data_since=_PERIOD,
    up_since=_PERIOD,
    down_since=_PERIOD,
    missing_since=_PERIOD,
)
_COLUMNS = {
    Table.BANDS: _BANDS,
    Table.GROUPS: _GROUPS,
    Table.CHECKS: _CHECKS,
    Table.CHANGES: _CHANGES,
    Table.CHECK_STATES: _CHECKS | _CHECK_STATES,
    Table.CHANGE_STATES: _CHANGES | _CHANGE_STATES,
    Table.BASELINE_BANDS: _BANDS,
    Table.BASELINE_GROUPS: _GROUPS,
}

# A key that is named like one of these is renamed. Each later column gives way to a key, as `qband_<name>`.
RESERVED = frozenset(
    {"gamma", *(name for table in Table for name, column in table.columns.items() if column.added_in == 1)}
)
