"""The rows of `checks` and `changes` for one batch: this run's evidence, joined to the previous run's states."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qband_dist.arrays import Flags
from qband_dist.job.sections import Gate
from qband_dist.monitor import state_columns
from qband_dist.monitor.earlier import Earlier, EarlierRows
from qband_dist.monitor.evidence.changes import Margin, Shift
from qband_dist.monitor.evidence.checks import NO_ROWS, Judged
from qband_dist.monitor.evidence.gate import GateEvidence, GateFinding
from qband_dist.monitor.evidence.row_baseline import RowBaseline
from qband_dist.monitor.evidence.stored_baseline import StoredBaseline, StoredGroup
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.evidence.windows import CheckEvidence, OpenAlerts
from qband_dist.monitor.presence import Attendance, Presence
from qband_dist.monitor.rules import KeyChoice, Rule, selected_by
from qband_dist.monitor.states import ChangeState, CheckState, next_change_state, next_check_state
from qband_dist.monitor.statuses import PROVEN
from qband_dist.period import DAY, Period
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import Method
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.window import Window

# For so many runs a group that has gone keeps its row; with an open alert, for so many days of runs.
_CARRIED = 7
_NO_STATE, _NO_EVIDENCE = CheckState(), CheckEvidence()


@dataclass(frozen=True, kw_only=True)
class Watch:
    """What a run watches for."""

    period: Period
    window: Window | None
    oldest_age: int  # among all rows of the run
    checked: tuple[tuple[KeyChoice, ...], ...]  # the `where` of each check
    margin: Margin | None  # None without a baseline
    gate: Gate | None
    alpha: float  # of the job, before any division
    alerts_on: tuple[str, ...]

    def attendance(self, previous: Earlier, stored: Earlier, *tables: EarlierRows) -> Attendance:
        return Attendance(previous, stored, *tables, window=self.window, oldest_age=self.oldest_age)

    def carries(self, before: Presence, *, is_open: bool) -> bool:
        """Whether a group that has gone still gets a row."""
        return before.runs_without_data < _CARRIED * (DAY // self.period.length if is_open else 1)


class CheckRows:
    """Builds `check_states` for one batch."""

    def __init__(self, watch: Watch, previous: Earlier, stored: Earlier) -> None:
        """`stored` is the baseline's run."""
        self._watch, self._batch = watch, previous.batch
        checks = previous.rows(Table.CHECK_STATES)
        self._attendance = watch.attendance(previous, stored, checks)
        self._before: dict[str, dict[int, CheckState]] = {}
        groups, names = self._attendance.of_tables[0].tolist(), checks.rows["check_name"].to_pylist()
        for group, name, state in zip(groups, names, state_columns.check_states(checks.rows), strict=True):
            self._before.setdefault(name, {})[group] = state

    def open_alerts(self, rule: Rule) -> OpenAlerts:
        """Of the batch's own groups."""
        return {
            group: state.breach.stretch
            for group, state in self._before.get(rule.name, {}).items()
            if group < len(self._batch) and (state.breach.open or state.missing.open)
        }

    def build(self, rule: Rule, judged: Judged) -> KeyedRows:
        watch, attendance, states_before = self._watch, self._attendance, self._before.get(rule.name, {})
        groups, findings, states, alerting = [], [], [], []
        for group in np.flatnonzero(rule.applies_to(attendance.groups.keys, attendance.groups.size)).tolist():
            before, in_baseline = states_before.get(group, _NO_STATE), attendance.is_in_baseline[group]
            is_known = in_baseline or attendance.was_there[group] or group in states_before
            is_carried = is_known and watch.carries(before.presence, is_open=before.is_open)
            if not (group in judged.by_group or in_baseline or is_carried):
                continue
            presence = attendance.next(group, before.presence, watch.period)
            found = judged.by_group.get(group, NO_ROWS)
            if (found.reason == "no-rows" and is_known) or (
                presence.no_data_since and found.verdict != "breach"
            ):
                found = _without_data(found)
            state, alerts = next_check_state(
                found,
                judged.evidence.get(group, _NO_EVIDENCE),
                before,
                presence=presence,
                rule=rule,
                period=watch.period,
                alerts_on=watch.alerts_on,
            )
            groups.append(group)
            findings.append(found)
            states.append(state)
            alerting.append(alerts)
        sizes = np.pad(self._batch.counts.total, (0, attendance.groups.size - len(self._batch)))
        columns: state_columns.Columns = {
            "check_name": [rule.name] * len(groups),
            "side": [rule.side] * len(groups),
            "group_rows": sizes[groups].tolist(),
            "last_rows": attendance.last_rows[groups].tolist(),
            **state_columns.of_records(findings),
            **state_columns.of_check_states(states),
            **state_columns.of_alerting(alerting, watch.period.schedule),
        }
        table = state_columns.as_table(
            Table.CHECK_STATES, columns, gamma=rule.gamma, rows=len(groups), x_type=self._batch.x.type
        )
        return KeyedRows(attendance.groups.keys_of(groups), table)


def _without_data(found: Finding) -> Finding:
    """The counts of the window's earlier periods stay."""
    return found._replace(
        verdict="no-data", reason="no-rows", x_from=None, x_to=None, rows_covered=None, partial=False
    )


class ChangeRows:
    """Builds `change_states` for one batch."""

    def __init__(self, watch: Watch, previous: Earlier, stored: Earlier, method: Method) -> None:
        """The baseline is the batch's own other rows, or else the run `stored`."""
        assert watch.margin is not None
        self._watch, self._batch = watch, previous.batch
        described, compared = stored.groups, stored.rows(Table.CHANGE_STATES)
        changes = previous.rows(Table.CHANGE_STATES)
        self._attendance = attendance = watch.attendance(previous, stored, compared, changes)
        was_compared, changed = attendance.of_tables
        self._before = _by_band(changed, changes.rows, state_columns.change_states(changes.rows))
        self._checked = np.zeros(attendance.groups.size, np.bool_)
        for where in watch.checked:
            self._checked |= selected_by(where, attendance.groups.keys, attendance.groups.size)
        self._baseline: RowBaseline | StoredBaseline
        self._gate = None
        if self._batch.baseline is not None:
            method = replace(method, alpha=method.alpha / (watch.gate.looks if watch.gate else 1))
            self._baseline = RowBaseline(self._batch, method, watch.margin)
            if watch.gate:
                self._gate = GateEvidence(
                    watch.gate, self._batch, self._baseline.pooled, method, alpha=watch.alpha
                )
        else:
            timed_out = _by_band(was_compared, compared.rows, compared.rows["rows_timed_out"].to_pylist())
            groups = _by_band(attendance.of_stored, described.rows, StoredGroup.of_each(described.rows))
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
        watch, compared = self._watch, self._baseline.shifts(fit, dependent)
        # A check tells of its groups that have no data, and that need not be told again for each γ.
        if_checked = [kind for kind in watch.alerts_on if kind != "no-data"]
        directions = (watch.gate.worse,) if watch.gate else ("up", "down")
        gates = self._gate.findings(fit.gamma, compared) if self._gate else {}
        gone = GateFinding("inconclusive", gate_reason="no-data") if self._gate else GateFinding()
        groups, shifts, states, alerting = [], [], [], []
        for group in sorted(compared.keys() | {group for group, gamma in self._before if gamma == fit.gamma}):
            before = self._before.get((group, fit.gamma), ChangeState())
            presence = self._attendance.next(group, before.presence, watch.period)
            alerts_on = if_checked if self._checked[group] else watch.alerts_on
            is_missed = bool(presence.no_data_since) and "no-data" in alerts_on
            if not (group in compared or (is_missed and watch.carries(before.presence, is_open=True))):
                continue
            shift = compared.get(group, Shift("no-data"))
            if is_missed and shift.change not in PROVEN:
                shift = shift._replace(change="no-data", reason=None)
            state, alerts = next_change_state(
                shift,
                before,
                presence=presence,
                period=watch.period,
                alerts_on=alerts_on,
                directions=directions,
            )
            groups.append(group)
            shifts.append(shift)
            states.append(state)
            alerting.append(alerts)
        columns = (
            state_columns.of_records([gates.get(group, gone) for group in groups])
            | {"last_rows": self._attendance.last_rows[groups].tolist()}
            | state_columns.of_records(shifts)
            | state_columns.of_change_states(states)
            | state_columns.of_records(alerting)
        )
        table = state_columns.as_table(
            Table.CHANGE_STATES, columns, gamma=fit.gamma, rows=len(groups), x_type=self._batch.x.type
        )
        return KeyedRows(self._attendance.groups.keys_of(groups), table)


def _by_band(group: Any, rows: KeyedRows, values: Iterable[Any]) -> dict[tuple[int, float], Any]:
    return dict(zip(zip(group.tolist(), rows["gamma"].to_pylist(), strict=True), values, strict=True))
