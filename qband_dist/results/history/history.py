"""A series' history: each group's findings, and its bounds at one fixed x, over the last runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.results.band_arrays import BandValues
from qband_dist.results.history.bounds import FixedX, equal_to, stretches_of, threads_for
from qband_dist.results.history.runs import SeriesRuns
from qband_dist.results.parts import Part
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.storage.store import in_threads
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout

USUAL_RUNS = 30
FINDINGS_IN_MEMORY = 400_000  # of all runs together
_TABLES = ("bands", "checks", "changes")  # of `SeriesHistory`
# The columns that are kept of each table, after `group`, `run` and `gamma`.
_KEPT = {
    Table.GROUPS: ("n_rows", "n_dropped", "n_thinned", "outcome"),
    Table.CHECK_STATES: (
        *("check_name", "verdict", "reason", "alert_state", "x_from", "x_to", "share_beyond", "excess"),
        *("side", "limit", "partial", "window_periods", "no_data_since", "worse"),
        *("breach_open", "breach_since", "breach_told_on", "breach_resolved_on", "breach_resolved_as"),
    ),
    Table.CHANGES: ("change", "effect", "shift"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesHistory:
    """In each table, `group` is a place in `keys` and `run` a place in `records`."""

    records: list[Record]  # oldest first
    keys: list[pa.Array]  # typed and ordered as in the latest run
    x: pa.Array  # at which each group's bounds are read; null where the job has no x, or the group no band
    bands: pa.Table  # group, run, gamma, the columns of _KEPT, lower, upper, estimate
    checks: pa.Table  # group, run, gamma, and the columns of _KEPT as `_with_news` leaves them
    changes: pa.Table  # group, run, gamma, and the columns of _KEPT

    @property
    def layout(self) -> Layout:
        return self.records[-1].table_layout

    @property
    def n_groups(self) -> int:
        return len(self.x)

    @property
    def dates(self) -> list[str]:
        return [record.date for record in self.records]

    @property
    def times(self) -> list[datetime]:
        """The start of each run's period, in UTC."""
        return [record.period.begins for record in self.records]

    @property
    def gammas(self) -> list[float]:
        """The levels of any run, ascending."""
        return sorted({gamma for record in self.records for gamma in record.settings.band.gammas})

    @property
    def check_gammas(self) -> dict[str, float]:
        """The checks of any run, by `check_name`, each with the level that it had last."""
        found = {}
        for name in pc.unique(self.checks["check_name"]).to_pylist():
            checks = (
                (record.settings, record.settings.check_named(name)) for record in reversed(self.records)
            )
            found[name] = next(settings.gamma_of(check) or 0 for settings, check in checks if check)
        return found

    def take(self, groups: Ints) -> "SeriesHistory":
        """The history of these distinct groups, in this order."""
        place = np.full(self.n_groups, -1)
        place[groups] = np.arange(len(groups))

        def of_these(rows: pa.Table) -> pa.Table:
            group = place[rows["group"].to_numpy()]
            return rows.set_column(0, "group", pa.array(group)).filter(group >= 0)

        tables = {name: of_these(getattr(self, name)) for name in _TABLES}
        return replace(self, keys=[key.take(groups) for key in self.keys], x=self.x.take(groups), **tables)

    def joined(self, other: "SeriesHistory") -> "SeriesHistory":
        """With the groups of another part after its own."""

        def of_both(ours: pa.Table, theirs: pa.Table) -> pa.Table:
            return pa.concat_tables(
                [ours, theirs.set_column(0, "group", pc.add(theirs["group"], self.n_groups))]
            )

        tables = {name: of_both(getattr(self, name), getattr(other, name)) for name in _TABLES}
        keys, x = key_tools.joined([self.keys, other.keys]), pa.concat_arrays([self.x, other.x])
        return replace(self, keys=keys, x=x, **tables)

    def bounds(self, gamma: float) -> BandValues:
        """[group, run]: the bounds of one level at each group's x; NaN where there is no band, or it is crossed."""
        wanted = equal_to(self.bands["gamma"], gamma) & ~equal_to(self.bands["outcome"], "crossed")
        return BandValues(
            *(self._grid(self.bands, wanted, self.bands[name], np.nan) for name in BandValues._fields)
        )

    def n_rows(self, gamma: float, column: str = "n_rows") -> Ints:
        """[group, run]: the rows that were used, or another count; 0 where the run did not have the band."""
        return self._grid(
            self.bands, equal_to(self.bands["gamma"], gamma), self.bands[column].fill_null(0), 0
        )

    def check_codes(self, name: str, column: str, words: Sequence[str]) -> NDArray[np.int8]:
        """[group, run]: the place in `words` of a check's `verdict`, or another column of words; else −1."""
        wanted = equal_to(self.checks["check_name"], name)
        return self._grid(self.checks, wanted, _codes(self.checks[column], words), -1)

    def check_flags(self, name: str, column: str) -> Flags:
        """[group, run]: a check's `breach_open`, `worse`, `partial` or `no_data`; false where the run had none."""
        wanted = equal_to(self.checks["check_name"], name)
        return self._grid(self.checks, wanted, self.checks[column].fill_null(False), False)

    def check_limits(self, name: str) -> Floats:
        """[group, run]: a check's `limit`; NaN where it was a line, or the run had none."""
        wanted = equal_to(self.checks["check_name"], name)
        return self._grid(self.checks, wanted, self.checks["limit"].fill_null(np.nan), np.nan)

    def change_codes(self, gamma: float, words: Sequence[str]) -> NDArray[np.int8]:
        """[group, run]: the place in `words` of the `change` at one level; else −1."""
        wanted = equal_to(self.changes["gamma"], gamma)
        return self._grid(self.changes, wanted, _codes(self.changes["change"], words), -1)

    def _grid(self, rows: pa.Table, wanted: Flags, column: pa.ChunkedArray, absent: float) -> NDArray[Any]:
        group, run, values = (np.asarray(each)[wanted] for each in (rows["group"], rows["run"], column))
        grid = np.full((self.n_groups, len(self.records)), absent, values.dtype)
        grid[group, run] = values
        return grid


def _codes(column: pa.ChunkedArray, words: Sequence[str]) -> pa.ChunkedArray:
    return pc.index_in(column, pa.array(words, pa.string())).fill_null(-1).cast(pa.int8())


def parts_needed(series: SeriesRuns) -> float:
    """In how many parts a history has to be read."""
    return sum(run.record.summary.findings for run in series.runs) / FINDINGS_IN_MEMORY


def history_of(
    series: SeriesRuns, part: Part, *, keys: Sequence[pa.Array] | None = None, x: pa.Array | None = None
) -> SeriesHistory:
    """The history of some groups.

    `keys` are the part's distinct groups to read, as columns of the latest run's layout; by default, all that any
    run has, in ascending order. `x` is one value at which all groups are read; by default each has its own.
    """
    runs = series.runs
    latest, layout = runs[-1], runs[-1].layout
    keys, n_groups, tables = _with_groups({table: _rows_of(table, runs, part) for table in _KEPT}, keys)

    fixed, checks = FixedX(layout, keys, n_groups, x), tables[Table.CHECK_STATES]
    stretches = stretches_of(checks, latest.record)
    bounds = []
    for place, run in reversed(list(enumerate(runs))):
        found = fixed.read(run, stretches.filter(equal_to(stretches["run"], place)))
        bounds.append(found.append_column("run", pa.repeat(place, len(found))))
    records = [run.record for run in runs]
    return SeriesHistory(
        records=records,
        keys=list(keys),
        x=fixed.x,
        bands=beside(tables[Table.GROUPS], pa.concat_tables(bounds), BandValues._fields),
        checks=_with_news(checks, records),
        changes=tables[Table.CHANGES],
    )


def _with_news(checks: pa.Table, records: Sequence[Record]) -> pa.Table:
    """`worse` and `resolved_as` say what each run itself did to the breach, and `no_data` is that alert."""
    date = pa.array([record.date for record in records]).take(checks["run"])
    is_told, is_resolved = (
        pc.equal(checks[name], date).fill_null(False) for name in ("breach_told_on", "breach_resolved_on")
    )
    news = {
        "worse": pc.and_(is_told, checks["worse"].fill_null(False)),
        "resolved_as": pc.if_else(is_resolved, checks["breach_resolved_as"], None),
        "no_data": checks["no_data_since"].is_valid(),
    }
    rest = checks.drop_columns(
        ["worse", "breach_told_on", "breach_resolved_on", "breach_resolved_as", "no_data_since"]
    )
    return pa.table([*rest.columns, *news.values()], [*rest.column_names, *news])


def beside(rows: pa.Table, others: pa.Table, columns: Sequence[str]) -> pa.Table:
    """`rows` with some columns of the one row of `others` that has the same group, run and gamma; or nulls."""
    levels = np.union1d(pc.unique(rows["gamma"]), pc.unique(others["gamma"]))
    n_runs = 1 + max(pc.max(table["run"]).as_py() or 0 for table in (rows, others))

    def band_number(table: pa.Table) -> Ints:
        group, run, gamma = (table[name].to_numpy() for name in ("group", "run", "gamma"))
        return np.asarray((group * n_runs + run) * len(levels) + levels.searchsorted(gamma))

    matched = others.select(columns).take(pc.index_in(band_number(rows), pa.array(band_number(others))))
    return pa.table([*rows.columns, *matched.columns], [*rows.column_names, *columns])


def _rows_of(table: Table, runs: Sequence[Published], part: Part) -> KeyedRows:
    """A part's rows of one table of all the runs."""

    def of_run(place: int) -> KeyedRows:
        rows = part.rows(runs[place], table, only=_KEPT[table])
        return KeyedRows(
            runs[-1].layout.adopt_keys(runs[place].layout, rows.keys),
            rows.columns.add_column(0, "run", pa.repeat(place, len(rows))),
        )

    return KeyedRows.concat(in_threads(of_run, range(len(runs)), threads_for(runs[-1].store)))


def _with_groups(
    stored: dict[Table, KeyedRows], keys: Sequence[pa.Array] | None
) -> tuple[Sequence[pa.Array], int, dict[Table, pa.Table]]:
    """The groups' keys, their number, and each table with a column `group` in place of its keys."""
    lengths = [len(rows) for rows in stored.values()]
    columns = key_tools.joined([rows.keys for rows in stored.values()])
    if keys:
        n_groups = len(keys[0])
        group = key_tools.match(keys, n_groups, columns, sum(lengths))
    else:
        group, n_groups = key_tools.number(columns, sum(lengths))
        keys = key_tools.distinct(columns, group, n_groups)
    tables = {}
    for (table, rows), its in zip(stored.items(), np.split(group, np.cumsum(lengths)[:-1]), strict=True):
        numbered = rows.columns.combine_chunks().add_column(0, "group", pa.array(its))
        tables[table] = numbered if (its >= 0).all() else numbered.filter(its >= 0)
    return keys, n_groups, tables
