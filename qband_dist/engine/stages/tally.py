"""Counting what a task's rows of the tables say, so that the client need not read them."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import reduce
from hashlib import sha256

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.monitor.evidence.checks import CheckTotals
from qband_dist.monitor.state_columns import HANDED_ON
from qband_dist.results.alerts import SINCE_COLUMNS
from qband_dist.stats.bounds.independent_blocks import GIANT_SHARE
from qband_dist.stats.method import LACKING
from qband_dist.tables.batch import Batch
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.text import exact_texts


@dataclass(kw_only=True)
class CheckTally:
    groups: Counter[str] = field(default_factory=Counter)  # by verdict
    rows: Counter[str] = field(default_factory=Counter)  # likewise
    limits_used: list[int] = field(default_factory=list)  # rows of its table of limits
    where_matched: list[tuple[str, str]] = field(default_factory=list)  # keys and values of its `where`
    undecided: Counter[str] = field(default_factory=Counter)  # groups, by reason
    totals: Counter[str] = field(default_factory=Counter)  # rows, by the fields of `CheckTotals`
    partial_passes: int = 0
    missing_rows: int = 0  # groups that are proven to have too many
    recovered: int = 0  # breaches whose alert is resolved

    def merge(self, other: "CheckTally") -> None:
        self.groups.update(other.groups)
        self.rows.update(other.rows)
        self.limits_used = sorted({*self.limits_used, *other.limits_used})
        self.where_matched = sorted({*self.where_matched, *other.where_matched})
        self.undecided.update(other.undecided)
        self.totals.update(other.totals)
        self.partial_passes += other.partial_passes
        self.missing_rows += other.missing_rows
        self.recovered += other.recovered


@dataclass(kw_only=True)
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    kappa_methods: Counter[str] = field(default_factory=Counter)
    changes: Counter[str] = field(default_factory=Counter)
    alert_states: Counter[str] = field(default_factory=Counter)
    checks: dict[str, CheckTally] = field(default_factory=dict)
    alerting: int = 0  # findings of a kind that `alert.on` lists
    new_breaches: int = 0
    worse: int = 0  # alerts that are told again
    # For each batch, the most blocks that a group has in the run's own period.
    latest_blocks: list[int] = field(default_factory=list)
    dependent: int = 0
    crossed_fit_reversed: int = 0
    short_of_blocks: int = 0  # bands that lack a bound for that reason
    with_giant_block: int = 0  # likewise
    with_infinite_y: int = 0  # likewise
    not_compared: Counter[str] = field(default_factory=Counter)  # undecided changes, by reason
    too_few_units: Counter[str] = field(default_factory=Counter)  # those for that reason, by "7 against 7"
    missing_rose: int = 0  # changes
    simulations: int = 0
    state_digests: list[str] = field(default_factory=list)  # of what a later run reads of the alert states

    def add_groups(self, rows: KeyedRows) -> None:
        self.outcomes.update(_value_counts(rows["outcome"]))
        self.kappa_methods.update(_value_counts(rows["kappa_method"]))
        self.dependent += _how_many(rows["dependent"])
        self.short_of_blocks += _how_many(rows["blocks_needed"].is_valid())
        more_would_not_help = [
            pc.is_in(rows["outcome"], pa.array(LACKING)),
            rows["blocks_needed"].is_null(),
            rows["rows_needed"].is_null(),
        ]
        giant = _how_many(
            *more_would_not_help,
            pc.equal(rows["kappa_method"], "blocks"),
            pc.greater(rows["largest_block_share"], GIANT_SHARE),
        )
        self.with_giant_block += giant
        self.with_infinite_y += _how_many(*more_would_not_help) - giant

    def add_checks(
        self,
        name: str,
        rows: KeyedRows,
        *,
        totals: CheckTotals,
        limits_used: list[int],
        where_matched: list[tuple[str, str]],
        alerts_on: Collection[str],
        date: str,
    ) -> None:
        verdict = rows["verdict"]
        is_breach = pc.equal(verdict, "breach")
        found = CheckTally(
            groups=_value_counts(verdict),
            totals=Counter(totals._asdict()),
            limits_used=limits_used,
            where_matched=where_matched,
            undecided=_value_counts(rows["reason"].filter(pc.equal(verdict, "undecided"))),
            partial_passes=_how_many(rows["partial"]),
            missing_rows=_how_many(rows["missing_proven"], rows["missing_open"]),
            recovered=_how_many(is_breach, pc.invert(rows["breach_open"])),
        )
        for word in found.groups:
            found.rows[word] = pc.sum(rows["group_rows"].filter(pc.equal(verdict, word))).as_py()
        self.checks.setdefault(name, CheckTally()).merge(found)
        proven_and_open = {
            "breach": found.groups["breach"] - found.recovered,
            "no-data": _how_many(rows["no_data_since"].is_valid()),
            "missing-rows": found.missing_rows,
            "blind": _how_many(rows["blind_since"].is_valid(), pc.equal(verdict, "undecided")),
        }
        self.alerting += sum(count for kind, count in proven_and_open.items() if kind in alerts_on)
        self.new_breaches += _how_many(pc.equal(rows["breach_told_on"], date))
        self.worse += _how_many(rows["worse"])
        self._add_states(rows, ["check_name", *HANDED_ON[Table.CHECK_STATES]])

    def add_changes(self, rows: KeyedRows, alerts_on: Collection[str]) -> None:
        self.changes.update(_value_counts(rows["change"]))
        self.not_compared.update(_value_counts(rows["reason"]))
        too_few = rows.columns.filter(pc.field("reason") == "too-few-units")
        units = zip(too_few["current_units"].to_pylist(), too_few["baseline_units"].to_pylist(), strict=True)
        self.too_few_units.update(f"{current:,} against {baseline:,}" for current, baseline in units)
        self.missing_rose += _how_many(rows["missing_rose"])
        for kind, column in SINCE_COLUMNS[Table.CHANGE_STATES].items():
            self.alerting += _how_many(rows[column].is_valid()) if kind in alerts_on else 0
        self._add_states(rows, ["gamma", *HANDED_ON[Table.CHANGE_STATES]])

    def add_latest_blocks(self, batch: Batch) -> None:
        assert batch.groups.block is not None
        latest = batch.ages[: len(batch.groups.y)] == 0
        blocks = np.unique(batch.group_of_row[latest].astype(np.int64) << 32 | batch.groups.block[latest])
        self.latest_blocks.append(int(np.bincount(blocks >> 32).max(initial=0)))

    def merge(self, other: "Tally") -> None:
        for name, theirs in vars(other).items():
            if name == "checks":
                for check, tally in other.checks.items():
                    self.checks.setdefault(check, CheckTally()).merge(tally)
            else:  # numbers, lists and counters all add up
                setattr(self, name, getattr(self, name) + theirs)

    def _add_states(self, rows: KeyedRows, handed_on: list[str]) -> None:
        self.alert_states.update(_value_counts(rows["alert_state"]))
        if len(rows):
            columns = (*rows.keys, *rows.columns.select(handed_on).columns)
            texts = [exact_texts(column) if column.null_count < len(rows) else None for column in columns]
            self.state_digests.append(sha256(repr(texts).encode()).hexdigest()[:20])


def _value_counts(column: pa.ChunkedArray) -> Counter[str]:
    return Counter({row["values"]: row["counts"] for row in pc.drop_null(column).value_counts().to_pylist()})


def _how_many(*conditions: pa.ChunkedArray) -> int:
    """The rows for which all conditions are true."""
    return int(pc.sum(reduce(pc.and_, conditions), min_count=0).as_py())
