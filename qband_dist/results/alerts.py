"""The alerts of a published result, each as an entry that can be acted on by itself."""

from collections.abc import Callable, Collection, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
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

    @property
    def standing(self) -> "Standing":
        return Standing.of(self.alert, lambda field: getattr(self, field))


class Degree(NamedTuple):
    """How bad the rows of a breach are, or those of a check with too many missing ones."""

    is_proven: bool  # by this run
    rows: int | None
    share: float | None  # past the limit, or missing
    periods: int | None  # of their window
    excess: float | str | None


class Standing(NamedTuple):
    """As much of an entry as tells whether it is news. Most open alerts are none, and are never made entries."""

    last_told: str
    degree: Degree | None  # None for a kind of alert that has no degrees

    @classmethod
    def of(cls, kind: str, field: Callable[[str], Any]) -> "Standing":
        """`field` gives the fields of `Entry`."""
        degree = None
        if kind == "breach":
            degree = Degree(
                is_proven=field("verdict") == "breach",
                rows=field("rows_judged"),
                share=field("share_beyond"),
                periods=field("window_periods"),
                excess=field("excess"),
            )
        elif kind == "missing-rows" and field("check_name") is not None:
            degree = Degree(
                is_proven=bool(field("missing_proven")),
                rows=field("missing_among"),
                share=field("missing_share"),
                periods=field("missing_periods"),
                excess=None,
            )
        return cls(field("told_on") or field("since") or "", degree)


class Alerts:
    """The alerts of one result, by their ids, which are the same in every run."""

    def __init__(self, result: Published, alerts_on: Collection[str], excerpt: Excerpt | None = None) -> None:
        """With an `excerpt`, only those in its files."""
        self._result, self._alerts_on, self._excerpt = result, alerts_on, excerpt or result.excerpt()
        self._open = {
            id_: (own, row) for own in self._read(are_open=True) for row, id_ in enumerate(own.ids())
        }
        self.open = {id_: own.standing(row) for id_, (own, row) in self._open.items()}
        self._entries: dict[str, Entry] = {}
        self._not_open: dict[frozenset[str], dict[str, Entry]] = {}  # receivers mostly ask for the same

    def entry(self, id_: str) -> Entry:
        """Of an open alert."""
        if id_ not in self._entries:
            own, row = self._open[id_]
            self._entries[id_] = own.entry(row, "new")
        return self._entries[id_]

    def not_open(self, ids: Set[str]) -> dict[str, Entry]:
        """The entries that resolve those of these alerts which are not open, and still have a row."""
        wanted = frozenset(ids - self.open.keys())
        if wanted and wanted not in self._not_open:
            self._not_open[wanted] = {
                id_: own.entry(row, "resolved")
                for own in self._read(are_open=False)
                for row, id_ in enumerate(own.ids())
                if id_ in wanted
            }
        return self._not_open.get(wanted, {})

    def _read(self, *, are_open: bool) -> Iterator["_OfOneKind"]:
        """File by file, since most rows have no open alert."""
        for table, kinds in SINCE_COLUMNS.items():
            for rows in self._excerpt.rows(table):
                for kind in (kind for kind in kinds if kind in self._alerts_on):
                    yield _OfOneKind(self._result, table, rows, kind).only(are_open=are_open)


def segment_fragment(keys: Mapping[str, str | None]) -> str:
    """A segment's address in a report, such as `group/model=a/gpu=1xA100`, from its keys' `exact_texts`.

    It is made of the keys alone, so it names the same segment in every night's report. A null key has no `=`.
    """
    parts = (
        quote(name, safe="") + ("" if text is None else f"={quote(text, safe='')}")
        for name, text in keys.items()
    )
    return "/".join(["group", *parts])


@dataclass(frozen=True)
class _OfOneKind:
    """One kind of alert in some rows of `check_states` or `change_states`. A column is converted once it is needed."""

    result: Published
    table: Table
    rows: KeyedRows
    kind: str

    def only(self, *, are_open: bool) -> "_OfOneKind":
        # The start of a breach is not always known.
        is_open = (
            self.rows["breach_open"]
            if self.kind == "breach"
            else self.rows[self._columns["since"]].is_valid()
        )
        rows = self.rows.select([name for name in self._columns.values() if name != "gamma"])
        return replace(self, rows=rows.filter(np.asarray(is_open.fill_null(False)) == are_open))

    def ids(self) -> list[str]:
        # A job may list its keys in another order or letter case, and still means the same groups.
        key_order = np.argsort([name.lower() for name in self.result.layout.by]).tolist()
        names, gammas = self._values("check_name"), self._values("gamma")
        # Rows are missing at every level alike.
        about = [
            name or (None if self.kind == "missing-rows" else gamma)
            for name, gamma in zip(names, gammas, strict=True)
        ]
        return [
            digest([self.kind, *row])
            for row in zip(about, *(self._texts[place] for place in key_order), strict=True)
        ]

    def standing(self, row: int) -> Standing:
        return Standing.of(self.kind, lambda field: self._values(field)[row])

    def entry(self, row: int, state: Literal["new", "resolved"]) -> Entry:
        layout, name = self.result.layout, self._values("check_name")[row]
        texts = [cut_key(column[row]) for column in self._texts]
        return Entry(
            alert=self.kind,
            alert_state=state,
            group=dict(zip(layout.keys.names, (cut_key(key[row]) for key in self._keys), strict=True)),
            fragment=segment_fragment(dict(zip(layout.by, texts, strict=True))),
            scope=self._scopes.get(name),
            **{field: self._values(field)[row] for field in self._columns},
        )

    @cached_property
    def _columns(self) -> dict[str, str]:
        """The column of each field of `Entry` that the table has."""
        columns = {name: name for name in ("check_name", "last_rows", *_DETAILS[self.table])}
        columns["since"] = SINCE_COLUMNS[self.table][self.kind]
        if prefix := _WITH_A_LIFE.get(self.kind):
            columns |= {field: prefix + field for field in _OF_A_LIFE}
        return {"gamma": "gamma"} | {
            field: name for field, name in columns.items() if name in self.table.columns
        }

    @cached_property
    def _values(self) -> Callable[[str], list[Any]]:
        """A field of `Entry` in each row."""
        rows, columns = self.rows, self._columns
        return cache(
            lambda field: json_values(rows[columns[field]]) if field in columns else [None] * len(rows)
        )

    @cached_property
    def _texts(self) -> list[list[str | None]]:
        return list(map(exact_texts, self.rows.keys))

    @cached_property
    def _keys(self) -> list[list[Any]]:
        return list(map(json_values, self.rows.keys))

    @cached_property
    def _scopes(self) -> dict[str, str]:
        checks = {
            name: self.result.record.settings.check_named(name)
            for name in set(self._values("check_name")) - {None}
        }
        return {name: check.scope for name, check in checks.items() if check}


def cut_key(value: Any) -> Any:
    """A key's value as a message holds it."""
    return shortened(value, LONGEST_KEY) if isinstance(value, str) else value
