"""The alerts of a published result, each as an entry that can be acted on by itself."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from qband_dist.results.formats import digest
from qband_dist.results.published import Excerpt, Published
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.text import exact_texts, json_values
from qband_dist.wording import shortened

LONGEST_KEY = 500  # characters; receivers refuse large messages
_DETAILS = {
    Table.CHECK_STATES: (
        *("verdict", "reason", "x_from", "x_to"),
        *("side", "limit", "excess", "rows_judged", "share_beyond"),
        *("partial", "in_doubt", "rows_missing", "missing_share", "missing_among"),
        *("window_periods", "missing_periods", "missing_proven", "breach_open"),
    ),
    Table.CHANGE_STATES: (
        *("change", "x_from", "x_to", "effect", "shift", "in_doubt"),
        *("rows_missing", "baseline_rows_missing", "missing_share", "baseline_missing_share"),
    ),
}
# Each kind of alert, and the column with the period since which it is open.
_KINDS_OF_BOTH = {"no-data": "no_data_since", "missing-rows": "missing_since"}
SINCE_COLUMNS = {
    Table.CHECK_STATES: {"breach": "breach_since", "blind": "blind_since"} | _KINDS_OF_BOTH,
    Table.CHANGE_STATES: {"up": "up_since", "down": "down_since"} | _KINDS_OF_BOTH,
}
# The alerts of a check that are told again and resolved by their rows: how their columns start, and end.
_WITH_A_LIFE = {"breach": "breach_", "missing-rows": "missing_"}
_OF_A_LIFE = (
    *("told_on", "told_excess"),
    *("resolved_on", "resolved_as", "resolved_periods", "resolved_rows", "resolved_beyond"),
)


class Subject(BaseModel, frozen=True):
    """What an alert is about, since when, and when it last got worse. Dates are the texts of periods."""

    alert: str  # one of the kinds of `alert.on`
    group: dict[str, Any]
    fragment: str  # of the segment's link
    gamma: float
    check_name: str | None = None
    last_rows: int | None = None  # how busy the segment is, or was when it last had rows
    since: str | None = None
    told_on: str | None = None  # None stands for `since`

    @property
    def last_told(self) -> str:
        return self.told_on or self.since or ""

    @property
    def key_texts(self) -> dict[str, str | None]:
        """What `fragment` was made of."""
        parts = (part.partition("=") for part in self.fragment.split("/")[1:])
        return {unquote(name): unquote(text) if equals else None for name, equals, text in parts}


class Entry(Subject, frozen=True):
    """An alert, with what one run found. Times, decimals and infinities are text."""

    alert_state: Literal["new", "resolved"]
    worse: bool = False  # whether it is told again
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
    window_periods: int | None = None
    missing_periods: int | None = None
    missing_proven: bool | None = None
    told_excess: float | str | None = None
    breach_open: bool | None = None
    resolved_on: str | None = None
    resolved_as: str | None = None
    resolved_periods: int | None = None
    resolved_rows: int | None = None
    resolved_beyond: int | None = None


class Alerts(NamedTuple):
    """Both by the id of the alert, which is the same in every run."""

    open: dict[str, Entry]
    not_open: dict[str, Entry]  # of those that were asked for, and still have a row


def read_alerts(
    result: Published, alerts_on: Collection[str], asked_for: Collection[str], excerpt: Excerpt | None = None
) -> Alerts:
    """With an `excerpt`, only those in its files."""
    alerts, excerpt = Alerts({}, {}), excerpt or result.excerpt()
    for table in SINCE_COLUMNS:
        for rows in excerpt.rows(table):
            file = _File(result, table, rows)
            for row, kind, is_open, since in file.alerts(alerts_on, open_only=not asked_for):
                id_ = file.id_of(row, kind)
                if is_open:
                    alerts.open[id_] = file.entry(row, kind, since, "new")
                elif id_ in asked_for:
                    alerts.not_open[id_] = file.entry(row, kind, since, "resolved")
    return alerts


def segment_fragment(keys: Mapping[str, str | None]) -> str:
    """A segment's address in a report, such as `group/model=a/gpu=1xA100`, from its keys' `exact_texts`.

    It is made of the keys alone, so it names the same segment in every night's report. A null key has no `=`.
    """
    parts = (
        quote(name, safe="") + ("" if text is None else f"={quote(text, safe='')}")
        for name, text in keys.items()
    )
    return "/".join(["group", *parts])


class _Alert(NamedTuple):
    row: int
    kind: str
    is_open: bool
    since: str | None


@dataclass
class _File:
    """One file of `check_states` or `change_states`, as Python values."""

    result: Published
    table: Table
    rows: KeyedRows

    def __post_init__(self) -> None:
        self._texts = [exact_texts(key) for key in self.rows.keys]
        self._keys = [json_values(key) for key in self.rows.keys]
        self._details = {
            name: json_values(self.rows[name]) for name in ("gamma", "last_rows", *_DETAILS[self.table])
        }
        names = self.rows["check_name"] if self.table == Table.CHECK_STATES else pa.nulls(len(self.rows))
        self._details["check_name"] = names.to_pylist()
        settings = self.result.record.settings
        checks = {name: settings.check_named(name) for name in names.drop_null().unique().to_pylist()}
        scopes = {name: check.scope for name, check in checks.items() if check}
        self._details["scope"] = list(map(scopes.get, self._details["check_name"]))
        self._lives: dict[str, dict[str, list[Any]]] = {}
        # A job may list its keys in another order or letter case, and still means the same groups.
        self._key_order = np.argsort([name.lower() for name in self.result.layout.by]).tolist()

    def alerts(self, alerts_on: Collection[str], open_only: bool) -> Iterator[_Alert]:
        for kind, column in SINCE_COLUMNS[self.table].items():
            if kind in alerts_on:
                # The start of a breach is not always known.
                are_open = self.rows["breach_open"] if kind == "breach" else self.rows[column].is_valid()
                pairs = zip(are_open.to_pylist(), self.rows[column].to_pylist(), strict=True)
                for row, (is_open, since) in enumerate(pairs):
                    if is_open or not open_only:
                        yield _Alert(row, kind, is_open, since)

    def id_of(self, row: int, kind: str) -> str:
        # Rows are missing at every level alike.
        level = None if kind == "missing-rows" else self._details["gamma"][row]
        about = self._details["check_name"][row] or level
        return digest([kind, about, *(self._texts[place][row] for place in self._key_order)])

    def entry(self, row: int, kind: str, since: str | None, state: Literal["new", "resolved"]) -> Entry:
        layout = self.result.layout
        texts = [cut_key(column[row]) for column in self._texts]
        return Entry(
            alert=kind,
            alert_state=state,
            group=dict(zip(layout.keys.names, (cut_key(key[row]) for key in self._keys), strict=True)),
            fragment=segment_fragment(dict(zip(layout.by, texts, strict=True))),
            since=since,
            **{name: values[row] for name, values in (self._details | self._life(kind)).items()},
        )

    def _life(self, kind: str) -> dict[str, list[Any]]:
        if kind not in self._lives:
            prefix = _WITH_A_LIFE.get(kind)
            columns = {field: prefix + field for field in _OF_A_LIFE} if prefix else {}
            self._lives[kind] = {
                field: json_values(self.rows[name])
                for field, name in columns.items()
                if name in self.table.columns
            }
        return self._lives[kind]


def cut_key(value: Any) -> Any:
    """A key's value as a message holds it."""
    return shortened(value, LONGEST_KEY) if isinstance(value, str) else value
