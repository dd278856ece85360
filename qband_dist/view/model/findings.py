"""The rows of `checks`, `changes` and `groups` as one list, worst first."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.settings import RecordedCheck
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout
from qband_dist.view.model import urgency
from qband_dist.view.model.answers import Answers
from qband_dist.view.model.values import texts
from qband_dist.wording import group_name

STATUS_COLUMNS = {Table.CHECKS: "verdict", Table.CHANGES: "change", Table.GROUPS: "outcome"}
# All by which a view chooses and counts findings. A finding *leads* if it is the worst of its segment, or its band.
KIND = (
    "table",
    "check_name",
    "side",
    "gamma",
    "state",
    "attention",
    "has_band",
    "leads_segment",
    "leads_band",
)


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
    """What one run found: the rows of its worst groups or of all, and counts of the others."""

    published: Published
    checks: dict[str, RecordedCheck]  # the settings of each `check_name`, in the order of the job
    change_states: dict[str, str]  # as from `urgency.change_states`

    # Of the groups that were kept, which may be ones that only an earlier run had.
    keys: list[pa.Array]
    n_groups: int
    key_codes: list[Ints]  # for each key: each group's place among its values, as people would sort them
    # The fields of FindingRow and the public columns of all three tables, with those of `groups` in every row;
    # the columns of KIND; and `tags` and `segment_tags`, as from `answers.tag_bits`.
    rows: pa.Table

    # Of all chosen groups: the columns of KIND, and how many `findings` have those values. `rows_judged` and
    # `rows_beyond` are their sums.
    kinds: pa.Table
    # Of the whole run.
    n_segments: int
    answers: Mapping[str | None, Answers]  # by `check_name`, and under None for all findings

    @property
    def record(self) -> Record:
        return self.published.record

    @property
    def layout(self) -> Layout:
        return self.published.layout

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


def each_row(rows: pa.Table) -> list[FindingRow]:
    """Some of `Findings.rows` as Python values."""

    def values(name: str) -> list[Any]:
        if rows[name].null_count == len(rows):
            return [None] * len(rows)
        if name in ("x_from", "x_to", "breach_from", "crossed_x"):
            return [text or None for text in texts(rows[name], null="")]
        return list(rows[name].to_pylist())

    return list(map(FindingRow, *map(values, FindingRow._fields)))


def taken(rows: pa.Table, places: Ints) -> pa.Table:
    """The rows at these places. Many columns hold nothing, and those of one type share their memory."""
    nulls, indices = cache(lambda type_: pa.nulls(len(places), type_)), pa.array(places)
    columns = [
        nulls(each.type) if each.null_count == len(each) else each.take(indices) for each in rows.columns
    ]
    return pa.table(columns, schema=rows.schema)


def are_first(rows: pa.Table, columns: Sequence[str], count: int = 1) -> Flags:
    """Which rows are among the first so many of those that agree in these columns."""
    alike, _ = key_tools.number([rows[name] for name in columns], len(rows))
    order = alike.argsort(kind="stable")
    first = np.empty(len(rows), np.bool_)
    first[order] = np.arange(len(rows)) - alike[order].searchsorted(alike[order]) < count
    return first


def tally(rows: pa.Table) -> Counter[str]:
    """How many findings are in each state, worst first, among some of `Findings.rows` or `Findings.kinds`."""
    counts = rows["findings"].to_numpy() if "findings" in rows.column_names else np.ones(len(rows), np.int64)
    place = pc.index_in(rows["state"], pa.array(list(urgency.STATES))).to_numpy()
    found = np.bincount(place, counts, len(urgency.STATES)).astype(np.int64).tolist()
    return +Counter(dict(zip(urgency.STATES, found, strict=True)))
