"""The rows of `checks`, `changes` and `groups` as one list, worst first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Ints
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.settings import RecordedCheck
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout
from qband_dist.view.model import urgency
from qband_dist.view.model.group_choice import chosen_groups
from qband_dist.view.model.values import natural_codes, texts
from qband_dist.wording import group_name

STATUS_COLUMNS = {Table.CHECKS: "verdict", Table.CHANGES: "change", Table.GROUPS: "outcome"}


class FindingRow(NamedTuple):
    """One row of `Findings.rows`. A column that its table lacks is None; x and periods are text."""

    table: Table
    group: int
    gamma: float
    status: str  # the verdict, change or outcome
    state: str  # a word of `urgency.STATES`
    drift: str | None  # "worsening", "rose" or "fell" over earlier runs, where a view has read those
    traffic: int  # the group's rows, used or not
    alert_state: str | None
    x_from: str | None
    x_to: str | None
    reason: str | None
    in_doubt: bool | None
    rows_missing: int | None
    missing_share: float | None
    missing_since: str | None
    no_data_since: str | None
    # Of a check.
    check_name: str | None
    side: str | None
    limit: float | None  # None for a line
    excess: float | None
    rows_covered: float | None
    rows_judged: int | None
    share_beyond: float | None
    share_at_worst: float | None
    window_periods: int | None  # of the window that gave the verdict, the excess and the counts
    missing_among: int | None
    missing_periods: int | None  # of the window that gave `missing_share`
    missing_told_on: str | None
    missing_resolved_on: str | None
    blind_since: str | None
    breach_open: bool | None
    breach_since: str | None
    breach_from: str | None
    breach_told_on: str | None
    breach_resolved_on: str | None
    breach_resolved_as: str | None
    breach_resolved_periods: int | None
    breach_resolved_rows: int | None
    breach_resolved_beyond: int | None
    runs_without_data: int | None
    # Of a change.
    effect: float | None
    shift: float | None
    current_units: int | None
    baseline_units: int | None
    baseline_missing_share: float | None
    missing_rose: bool | None
    gate: str | None  # and the other fields of `GateFinding`
    worse_at_most: float | None
    gate_estimate: float | None
    gate_reason: str | None
    gate_units: int | None
    gate_needed: int | None
    baseline_rows: int | None
    # Of the band, if the run has one.
    outcome: str | None
    n_rows: int | None
    n_dropped: int | None
    rows_needed: int | None
    crossed_x: str | None
    dependent: bool | None
    n_blocks: int | None
    blocks_needed: int | None
    largest_block_share: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What one run found."""

    published: Published
    keys: list[pa.Array]  # of each group, also of those that only an earlier run had
    n_groups: int
    key_codes: list[Ints]  # for each key: each group's place among its values, as people would sort them
    # The columns of all three tables, with those of `groups` in every row. Beside FindingRow's, `band` numbers
    # each group and γ.
    rows: pa.Table

    @property
    def record(self) -> Record:
        return self.published.record

    @property
    def layout(self) -> Layout:
        return self.published.layout

    @cached_property
    def checks(self) -> dict[str, RecordedCheck]:
        """The settings of each `check_name`, in the order of the job. The record's own names may be scrubbed."""
        settings, found = self.record.settings, {}
        for name in self.rows["check_name"].drop_null().unique().to_pylist():
            check = settings.check_named(name)
            assert check, "a run's record has each of its checks"
            found[name] = check
        return dict(sorted(found.items(), key=lambda named: settings.check.index(named[1])))

    def check_of(self, row: FindingRow) -> RecordedCheck:
        """The settings behind a row of `checks`."""
        return self.checks[row.check_name or ""]

    def is_overall(self, row: FindingRow) -> bool:
        """Whether a row's verdict is about all rows together, as it is without an x and in a shorter window."""
        return not self.record.x or self.check_of(row).scope == "overall" or self.is_of_shorter_window(row)

    def is_of_shorter_window(self, row: FindingRow) -> bool:
        """Whether a row's verdict rests on fewer periods than its band."""
        window = self.record.settings.window
        return bool(window and row.window_periods and row.window_periods < window.periods)

    @cached_property
    def key_names(self) -> list[str]:
        return texts(pa.array(self.layout.by, pa.string()))

    def key_texts(self, groups: Any) -> list[list[str]]:
        return [texts(key.take(groups), exact=True) for key in self.keys]

    def name_of(self, group: int) -> str:
        return group_name(dict(zip(self.key_names, (key[0] for key in self.key_texts([group])), strict=True)))

    def with_drifts(self, drifts: pa.Array) -> "Findings":
        """`drifts` has one for each row."""
        rows = self.rows.set_column(self.rows.schema.get_field_index("drift"), "drift", drifts)
        return replace(self, rows=rows)._in_order()

    def _in_order(self) -> "Findings":
        natural_place = key_tools.number(list(map(pa.array, self.key_codes)), self.n_groups)[0]
        order = urgency.worst_first(self.rows, self.record, natural_place)
        return replace(self, rows=self.rows.take(order).combine_chunks())

    def of_groups(self, wanted: Mapping[str, Sequence[str]]) -> pa.Table:
        """The rows of the groups that have, for each named key, one of its values."""
        if not wanted:
            return self.rows
        return self.rows.filter(chosen_groups(self.layout, self.keys, wanted)[self.rows["group"].to_numpy()])


def each_row(rows: pa.Table) -> list[FindingRow]:
    """Some of `Findings.rows` as Python values."""

    def values(name: str) -> list[Any]:
        if rows[name].null_count == len(rows):
            return [None] * len(rows)
        if name in ("x_from", "x_to", "breach_from", "crossed_x"):
            return [text or None for text in texts(rows[name], null="")]
        return list(rows[name].to_pylist())

    return list(map(FindingRow, *map(values, FindingRow._fields)))


def first_of_each(rows: pa.Table, column: str) -> pa.Table:
    """The worst row of each "band" or "group"."""
    return rows.take(np.sort(np.unique(rows[column].to_numpy(), return_index=True)[1]))


def tally(rows: pa.Table) -> dict[str, int]:
    """How many rows are in each state, worst first."""
    found = {count["values"]: count["counts"] for count in pc.value_counts(rows["state"]).to_pylist()}
    return {word: found[word] for word in urgency.STATES if word in found}


def read_findings(published: Published) -> Findings:
    excerpt, record = published.excerpt(), published.record
    stored = {table: excerpt.all_rows(table.with_states) for table in STATUS_COLUMNS}
    parts = []
    for table, rows in stored.items():
        own = rows.columns.select(["gamma"]) if table == Table.GROUPS else rows.columns
        own = own.append_column("status", rows[STATUS_COLUMNS[table]])
        parts.append(own.append_column("table", pa.repeat(table, len(rows))))
    rows = pa.concat_tables(parts, promote_options="default")

    columns = [pa.concat_arrays(key) for key in zip(*(part.keys for part in stored.values()), strict=True)]
    group, n_groups = key_tools.number(columns, len(rows))
    keys = key_tools.distinct(columns, group, n_groups)
    rows = _with_their_bands(
        rows.append_column("group", pa.array(group)), stored[Table.GROUPS].columns, n_groups
    )
    rows = rows.append_column("state", urgency.states_of(rows, record))
    rows = rows.append_column("attention", pa.array(urgency.needs_attention(rows, record.settings)))
    rows = rows.append_column("drift", pa.nulls(len(rows), pa.string()))
    key_codes = list(map(natural_codes, keys))
    return Findings(
        published=published, keys=keys, n_groups=n_groups, key_codes=key_codes, rows=rows
    )._in_order()


def _with_their_bands(rows: pa.Table, described: pa.Table, n_groups: int) -> pa.Table:
    """Adds `band`, `traffic` and the columns of `groups`, whose own rows `described` are the last of `rows`."""
    group, last = rows["group"].to_numpy(), slice(len(rows) - len(described), None)
    band, n_bands = key_tools.number([rows["group"], rows["gamma"]], len(rows))
    place = np.full(n_bands, -1)
    place[band[last]] = np.arange(len(described))
    of_the_band = described.take(pa.array(place[band], mask=place[band] < 0))
    for name in Table.GROUPS.columns:
        rows = rows.append_column(name, of_the_band[name])
    traffic = np.zeros(n_groups, np.int64)
    for name in ("n_rows", "n_dropped", "n_thinned"):
        # An index that repeats adds once, so a group counts once at any number of γ.
        traffic[group[last]] += described[name].fill_null(0).to_numpy()
    return rows.append_column("band", pa.array(band)).append_column("traffic", pa.array(traffic[group]))
