"""A series' history: each group's findings, and its bounds at one fixed x, over the last runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.results.band_arrays import BandValues
from qband_dist.results.formats import Damaged
from qband_dist.results.history.bounds import FixedX, equal_to, stretches_of, threads_for
from qband_dist.results.history.runs import SeriesRuns, runs_up_to
from qband_dist.results.published import Published, at_fault_for
from qband_dist.results.records import Record
from qband_dist.storage.store import in_threads
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout

USUAL_RUNS = 30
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
    notes: list[str]  # on runs that are absent, left out or of other settings; not yet safe to print
    is_only_run: bool  # the output keeps no earlier one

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
    def how_to_keep_more(self) -> str:
        """Advice for an output with one run."""
        latest, backfill = self.records[-1], "`qband run JOB --date FIRST..LAST` fills in earlier ones."
        if latest.dated_path or latest.partition != latest.series:
            return backfill
        return (
            'To keep each run, give the job\'s [output] partition = { day = "{date}" }, '
            f"in a new folder if it had none. {backfill}"
        )

    @property
    def gammas(self) -> list[float]:
        """The levels of any run, ascending."""
        return sorted({gamma for record in self.records for gamma in record.settings.band.gammas})

    @property
    def check_gammas(self) -> dict[str, float]:
        """The checks of any run, by `check_name`, each with the level that it had last."""
        found = self.checks.group_by("check_name", use_threads=False).aggregate([("gamma", "last")])
        return dict(zip(found["check_name"].to_pylist(), found["gamma_last"].to_pylist(), strict=True))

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


def read_history(
    latest: Published,
    last: int | None = USUAL_RUNS,
    *,
    keys: Sequence[pa.Array] | None = None,
    choose: Callable[[Sequence[pa.Array]], Flags] | None = None,
    x: pa.Array | None = None,
) -> SeriesHistory:
    """The history that ends with one run, over `last` runs or all. Call it within `Results.retrying`.

    `keys` are the distinct groups to read, as columns of the latest run's layout; by default, every group of any
    run, in ascending order. `choose` picks among those by their keys. `x` is one value at which all groups are
    read; by default each has its own.
    """
    damaged: set[str] = set()
    while True:
        found = runs_up_to(latest, last, damaged)
        try:
            return _history_of(found, last, keys=keys, choose=choose, x=x)
        except Damaged as error:  # which costs only its own run
            at_fault = at_fault_for(error, found.runs[:-1])
            if not at_fault:
                raise
            damaged |= at_fault


def _history_of(
    series: SeriesRuns,
    last: int | None,
    *,
    keys: Sequence[pa.Array] | None,
    choose: Callable[[Sequence[pa.Array]], Flags] | None,
    x: pa.Array | None,
) -> SeriesHistory:
    runs, notes = series
    latest, layout = runs[-1], runs[-1].layout
    stored = {table: _rows_of(table, runs, layout, keys) for table in _KEPT}
    keys, n_groups, tables = _with_groups(stored, keys)
    if choose:
        chosen = choose(keys)
        keys, n_groups, tables = _with_groups(stored, [key.filter(chosen) for key in keys])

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
        notes=notes + _other_windows(records),
        is_only_run=len(runs) == 1 and last != 1 and not notes,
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


def _other_windows(records: Sequence[Record]) -> list[str]:
    """A note on the latest change in how much a run reads, which moves its bounds by itself."""
    lengths = [
        (record.date, record.settings.window and record.settings.window.duration) for record in records
    ]
    changes = [date for (_, before), (date, after) in pairwise(lengths) if before != after]
    return [
        f"The window was changed on {date}, so bounds and verdicts may differ by that."
        for date in changes[-1:]
    ]


def beside(rows: pa.Table, others: pa.Table, columns: Sequence[str]) -> pa.Table:
    """`rows` with some columns of the one row of `others` that has the same group, run and gamma; or nulls."""
    levels = np.union1d(pc.unique(rows["gamma"]), pc.unique(others["gamma"]))
    n_runs = 1 + max(pc.max(table["run"]).as_py() or 0 for table in (rows, others))

    def band_number(table: pa.Table) -> Ints:
        group, run, gamma = (table[name].to_numpy() for name in ("group", "run", "gamma"))
        return np.asarray((group * n_runs + run) * len(levels) + levels.searchsorted(gamma))

    matched = others.select(columns).take(pc.index_in(band_number(rows), pa.array(band_number(others))))
    return pa.table([*rows.columns, *matched.columns], [*rows.column_names, *columns])


def _rows_of(
    table: Table, runs: Sequence[Published], layout: Layout, keys: Sequence[pa.Array] | None
) -> KeyedRows:
    """One table of all the runs, from the files that may hold these keys."""

    def of_run(place: int) -> KeyedRows:
        run = runs[place]
        excerpt = run.excerpt_for(layout, keys, len(keys[0])) if keys else run.excerpt()
        rows = excerpt.all_rows(table, only=_KEPT[table])
        columns = rows.columns.select(["gamma", *_KEPT[table]])
        return KeyedRows(
            layout.adopt_keys(run.layout, rows.keys),
            columns.add_column(0, "run", pa.repeat(place, len(rows))),
        )

    return KeyedRows.concat(in_threads(of_run, range(len(runs)), threads_for(runs[-1].store)))


def _with_groups(
    stored: dict[Table, KeyedRows], keys: Sequence[pa.Array] | None
) -> tuple[Sequence[pa.Array], int, dict[Table, pa.Table]]:
    """The groups' keys, their number, and each table with a column `group` in place of its keys."""
    lengths = [len(rows) for rows in stored.values()]
    columns = [
        pa.concat_arrays(parts) for parts in zip(*(rows.keys for rows in stored.values()), strict=True)
    ]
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
