"""The alerts of a published result, each as an entry that can be acted on by itself."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from qband_dist.monitor import stored_states
from qband_dist.monitor.links import segment_fragment
from qband_dist.results.formats import digest
from qband_dist.results.published import Published
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.text import exact_texts, json_values

LONGEST_KEY = 500  # characters; receivers refuse large messages
_DETAILS = {
    Table.CHECK_STATES: (
        *("verdict", "reason", "x_from", "x_to"),
        *("side", "limit", "excess", "rows_judged", "share_beyond"),
        *("partial", "in_doubt", "rows_missing", "missing_share", "missing_among"),
    ),
    Table.CHANGE_STATES: (
        *("change", "x_from", "x_to", "effect", "shift", "in_doubt"),
        *("rows_missing", "baseline_rows_missing", "missing_share", "baseline_missing_share"),
    ),
}
_KINDS = {
    Table.CHECK_STATES: ("breach", "blind", "no-data", "missing-rows"),
    Table.CHANGE_STATES: ("up", "down", "no-data", "missing-rows"),
}


class Subject(BaseModel, frozen=True):
    """What an alert is about, and since when."""

    alert: str  # one of the kinds of `alert.on`
    group: dict[str, Any]
    fragment: str  # of the segment's link
    gamma: float
    check_name: str | None = None
    since: str | None = None


class Entry(Subject, frozen=True):
    """An alert, with what one run found. Times, decimals and infinities are text."""

    alert_state: Literal["new", "resolved"]
    verdict: str | None = None  # None for a check if the group or the check has gone
    reason: str | None = None
    change: str | None = None
    x_from: Any = None
    x_to: Any = None
    side: str | None = None
    limit: float | None = None
    excess: float | str | None = None
    rows_judged: int | None = None
    share_beyond: float | None = None
    effect: float | str | None = None
    shift: float | str | None = None
    scope: str | None = None
    partial: bool | None = None
    in_doubt: bool | None = None
    rows_missing: int | None = None
    missing_share: float | None = None
    missing_among: int | None = None
    baseline_rows_missing: int | None = None
    baseline_missing_share: float | None = None


class Alerts(NamedTuple):
    """Both by the id of the alert, which is the same in every run."""

    open: dict[str, Entry]
    not_open: dict[str, Entry]  # of those that were asked for, and still have a row


def read_alerts(result: Published, alerts_on: Collection[str], asked_for: Collection[str]) -> Alerts:
    alerts, excerpt = Alerts({}, {}), result.excerpt()
    for table in _KINDS:
        for rows in excerpt.rows(table):
            file = _File(result, table, rows)
            for row, kind, is_open, since in file.alerts(alerts_on, open_only=not asked_for):
                id_ = file.id_of(row, kind)
                if is_open:
                    alerts.open[id_] = file.entry(row, kind, since, "new")
                elif id_ in asked_for:
                    alerts.not_open[id_] = file.entry(row, kind, since, "resolved")
    return alerts


class _Alert(NamedTuple):
    row: int
    kind: str
    is_open: bool
    since: date | None


@dataclass
class _File:
    """One file of `check_states` or `change_states`, as Python values."""

    result: Published
    table: Table
    rows: KeyedRows

    def __post_init__(self) -> None:
        self._texts = [exact_texts(key) for key in self.rows.keys]
        self._keys = [json_values(key) for key in self.rows.keys]
        self._details = {name: json_values(self.rows[name]) for name in ("gamma", *_DETAILS[self.table])}
        names = self.rows["check_name"] if self.table == Table.CHECK_STATES else pa.nulls(len(self.rows))
        self._details["check_name"] = names.to_pylist()
        settings = self.result.record.settings
        checks = {name: settings.check_named(name) for name in names.drop_null().unique().to_pylist()}
        scopes = {name: check.scope for name, check in checks.items() if check}
        self._details["scope"] = list(map(scopes.get, self._details["check_name"]))
        # A job may list its keys in another order or letter case, and still means the same groups.
        self._key_order = np.argsort([name.lower() for name in self.result.layout.by]).tolist()

    def alerts(self, alerts_on: Collection[str], open_only: bool) -> Iterator[_Alert]:
        run_date = date.fromisoformat(self.result.record.date)
        if self.table == Table.CHECK_STATES:
            checks = stored_states.check_states(self.rows, run_date)
            dates = [
                (state.breach_since, state.blind_since, state.no_data_since, state.missing_since)
                for state in checks
            ]
            breached = [state.breach_open for state in checks]
        else:
            dates, breached = [*stored_states.change_states(self.rows, run_date)], []
        for row, of_row in enumerate(dates):
            for kind, since in zip(_KINDS[self.table], of_row, strict=True):
                is_open = breached[row] if kind == "breach" else since is not None
                if kind in alerts_on and (is_open or not open_only):
                    yield _Alert(row, kind, is_open, since)

    def id_of(self, row: int, kind: str) -> str:
        level = (
            None if kind == "missing-rows" else self._details["gamma"][row]
        )  # which is the same at every level
        about = self._details["check_name"][row] or level
        return digest([kind, about, *(self._texts[place][row] for place in self._key_order)])

    def entry(self, row: int, kind: str, since: date | None, state: Literal["new", "resolved"]) -> Entry:
        layout = self.result.layout
        texts = [_shortened(column[row]) for column in self._texts]
        return Entry(
            alert=kind,
            alert_state=state,
            group=dict(zip(layout.keys.names, (_shortened(key[row]) for key in self._keys), strict=True)),
            fragment=segment_fragment(dict(zip(layout.by, texts, strict=True))),
            since=since and since.isoformat(),
            **{name: values[row] for name, values in self._details.items()},
        )


def _shortened(value: Any) -> Any:
    return value[: LONGEST_KEY - 1] + "…" if isinstance(value, str) and len(value) > LONGEST_KEY else value
