"""The rows of `checks` and `changes` for one batch: this run's evidence, joined to the previous run's states."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags
from qband_dist.monitor.earlier import AllGroups, Earlier, union_groups
from qband_dist.monitor.evidence.changes import Margin
from qband_dist.monitor.evidence.checks import NO_ROWS
from qband_dist.monitor.evidence.row_baseline import RowBaseline
from qband_dist.monitor.evidence.stored_baseline import StoredBaseline, StoredGroup
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.rules import KeyChoice, Rule, selected_by
from qband_dist.monitor.states import (
    CARRIED_RUNS,
    ChangeState,
    CheckState,
    next_change_state,
    next_check_state,
)
from qband_dist.period import Period
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import Method
from qband_dist.tables import axis
from qband_dist.tables.columns import Table, X
from qband_dist.tables.keyed import KeyedRows

_ALWAYS_NULL = ("window_periods", "since_time", "gate", "worse_at_most")  # columns that the format reserves


@dataclass(frozen=True, kw_only=True)
class Watch:
    """What a run watches for."""

    period: Period
    checked: tuple[tuple[KeyChoice, ...], ...]  # the `where` of each check
    margin: Margin | None  # None without a baseline
    alerts_on: tuple[str, ...]


class CheckRows:
    """Builds `check_states` for one batch."""

    def __init__(self, watch: Watch, previous: Earlier, stored: Earlier) -> None:
        """`stored` is the baseline's run."""
        self._watch, self._batch = watch, previous.batch
        checks = previous.rows(Table.CHECK_STATES)
        self._groups = union_groups(self._batch, previous.groups, checks, stored.groups)
        had, checked, in_baseline = self._groups.group_of
        if self._batch.baseline is not None:
            in_baseline = np.flatnonzero(self._batch.baseline.present)
        self._had, self._in_baseline = set(had.tolist()), set(in_baseline.tolist())
        names = zip(checked.tolist(), checks.rows["check_name"].to_pylist(), strict=True)
        self._before = dict(zip(names, _check_states(checks.rows), strict=True))

    def build(self, rule: Rule, findings: dict[int, Finding]) -> KeyedRows:
        rows: dict[int, dict[str, Any]] = {}
        sizes = dict(enumerate(self._batch.counts.total.tolist()))
        for group in np.flatnonzero(rule.applies_to(self._groups.keys, self._groups.size)).tolist():
            expected = group in self._in_baseline
            known = expected or group in self._had or (group, rule.name) in self._before
            before = self._before.get((group, rule.name), CheckState())
            if not (group in findings or expected or (known and before.runs_without_data < CARRIED_RUNS)):
                continue
            found = findings.get(group, NO_ROWS)
            if found.reason == "no-rows" and known:
                found = found._replace(verdict="no-data")
            state, alerting = next_check_state(
                found,
                before,
                today=self._watch.period.day,
                alerts_on=self._watch.alerts_on,
                missing_allowed=rule.missing_allowed,
            )
            rows[group] = {
                "check_name": rule.name,
                "side": rule.side,
                "group_rows": sizes.get(group, 0),
                **found._asdict(),
                **state._asdict(),
                **alerting._asdict(),
            }
        return _table(Table.CHECK_STATES, rule.gamma, rows, self._groups, self._batch.x.type)


class ChangeRows:
    """Builds `change_states` for one batch."""

    def __init__(self, watch: Watch, previous: Earlier, stored: Earlier, method: Method) -> None:
        """The baseline is the batch's own other rows, or else the run `stored`."""
        assert watch.margin is not None
        self._watch, self._batch = watch, previous.batch
        described, compared = stored.groups, stored.rows(Table.CHANGE_STATES)
        changes = previous.rows(Table.CHANGE_STATES)
        self._groups = union_groups(self._batch, described, compared, changes)
        had, was_compared, changed = self._groups.group_of
        states = map(ChangeState, *(changes.rows[name].to_pylist() for name in ChangeState._fields))
        self._before = _by_band(changed, changes.rows, states)
        self._checked = np.zeros(self._groups.size, np.bool_)
        for where in watch.checked:
            self._checked |= selected_by(where, self._groups.keys, self._groups.size)
        self._baseline: RowBaseline | StoredBaseline
        if self._batch.baseline is not None:
            self._baseline = RowBaseline(self._batch, method, watch.margin)
        else:
            timed_out = _by_band(was_compared, compared.rows, compared.rows["rows_timed_out"].to_pylist())
            groups = _by_band(had, described.rows, StoredGroup.of_each(described.rows))
            self._baseline = StoredBaseline(
                self._batch,
                bands=stored.bands(),
                groups={
                    band: group._replace(timed_out=timed_out.get(band)) for band, group in groups.items()
                },
                method=method,
                margin=watch.margin,
            )

    def build(self, fit: Fit, dependent: Flags) -> KeyedRows:
        # A check tells of its groups that have no data, and that need not be told again for each γ.
        if_checked = [kind for kind in self._watch.alerts_on if kind != "no-data"]
        rows = {}
        for group, shift in self._baseline.shifts(fit, dependent).items():
            state, alerting = next_change_state(
                shift,
                self._before.get((group, fit.gamma), ChangeState()),
                today=self._watch.period.day,
                alerts_on=if_checked if self._checked[group] else self._watch.alerts_on,
            )
            rows[group] = shift._asdict() | state._asdict() | alerting._asdict()
        return _table(Table.CHANGE_STATES, fit.gamma, rows, self._groups, self._batch.x.type)


def _check_states(rows: KeyedRows) -> list[CheckState]:
    """The state in each row of `check_states`."""
    columns = {name: rows[name].to_pylist() for name in CheckState._fields if name != "breach_from"}
    starts = iter(axis.to_numbers(pc.drop_null(rows["breach_from"])).tolist())
    has_start = rows["breach_from"].is_valid().to_pylist()
    columns["breach_from"] = [next(starts) if has else None for has in has_start]
    return list(map(CheckState, *(columns[name] for name in CheckState._fields)))


def _by_band(group: Any, rows: KeyedRows, values: Iterable[Any]) -> dict[tuple[int, float], Any]:
    return dict(zip(zip(group.tolist(), rows["gamma"].to_pylist(), strict=True), values, strict=True))


def _table(
    table: Table, gamma: float, rows: dict[int, dict[str, Any]], groups: AllGroups, x_type: pa.DataType
) -> KeyedRows:
    columns = {"gamma": pa.repeat(gamma, len(rows))}
    for name, (type_, _) in table.columns.items():
        values = [None if name in _ALWAYS_NULL else row[name] for row in rows.values()]
        columns[name] = axis.from_numbers(values, x_type) if type_ is X else pa.array(values, type_)
    order = np.array(list(rows), np.int64)
    return KeyedRows([key.take(order) for key in groups.keys], pa.table(columns))
