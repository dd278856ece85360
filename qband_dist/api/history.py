"""The frame of `Result.history`."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qband_dist.arrow_types import convert
from qband_dist.errors import JobError
from qband_dist.results.history.bounds import fixed_x
from qband_dist.results.history.history import SeriesHistory, beside, history_of
from qband_dist.results.history.runs import SeriesRuns, despite_damage
from qband_dist.results.parts import Part
from qband_dist.results.reader import Results
from qband_dist.tables.frames import to_pandas
from qband_dist.tables.schema import pandas_metadata

_OF_BANDS = ("n_rows", "outcome", "lower", "upper", "estimate")
_OF_CHECKS = (
    *("check_name", "verdict", "reason", "alert_state", "x_from", "x_to", "share_beyond", "excess"),
    *("window_periods", "breach_open", "worse", "resolved_as"),
)
_OF_CHANGES = ("change", "effect", "shift")
_PLACE = ("group", "run", "gamma")


def history_frame(results: Results, last: int | None, x: Any) -> pd.DataFrame:
    """The history of each series among the results, with the notes on them in `attrs`."""
    if last is not None and (isinstance(last, bool) or not isinstance(last, int | np.integer) or last < 1):
        raise JobError(f"last = {last!r} is no number of runs. Give 1 or more, or None for all.")

    def read(series: SeriesRuns) -> tuple[SeriesRuns, SeriesHistory]:
        return series, history_of(series, Part(), x=fixed_x(x, series.runs[-1].layout, "x"))

    every_series, histories = zip(
        *(despite_damage(end, last, read) for end in results.ends_of_series()), strict=True
    )
    layout = histories[-1].layout
    order = [*layout.keys.names, "gamma", *map(layout.name_in_files, ("date", "time")), *layout.partition]
    frame = to_pandas(pa.concat_tables(map(_table, histories)), order)
    frame.attrs["notes"] = list(dict.fromkeys(note for series in every_series for note in series.notes))
    if all(series.is_only_run for series in every_series):
        frame.attrs["notes"].append(f"There is only one run. {every_series[-1].how_to_keep_more}")
    return frame


def _table(history: SeriesHistory) -> pa.Table:
    """A row for each check of a band, and one for each band that has no check."""
    rows = history.checks.select([*_PLACE, *_OF_CHECKS])
    for others in (history.bands, history.changes):
        seen = rows.append_column("seen", pa.repeat(True, len(rows)))
        unseen = beside(others.select(_PLACE), seen, ["seen"])["seen"].is_null()
        rows = pa.concat_tables([rows, others.select(_PLACE).filter(unseen)], promote_options="default")
    rows = beside(beside(rows, history.bands, _OF_BANDS), history.changes, _OF_CHANGES)

    layout, group, run = history.layout, rows["group"], rows["run"]
    ours = {
        "date": pa.array([record.period.day for record in history.records], pa.date32()).take(run),
        "time": pa.array(history.times, pa.timestamp("us", "UTC")).take(run),
        "x": history.x.take(group),
        **{name: rows[name] for name in (*_OF_BANDS, *_OF_CHECKS, *_OF_CHANGES)},
        "n_rows": rows["n_rows"].fill_null(0),
    }
    ours |= {name: convert(ours[name], layout.x) for name in ("x", "x_from", "x_to")}
    columns = {
        key.name: convert(values, key.type).take(group)
        for key, values in zip(layout.keys, history.keys, strict=True)
    }
    columns["gamma"] = rows["gamma"]
    columns |= {layout.name_in_files(name): values for name, values in ours.items()}
    for name in layout.partition:
        columns[name] = pa.array(
            [record.partition.get(name) for record in history.records], pa.string()
        ).take(run)
    table = pa.table(columns)
    return table.replace_schema_metadata({"pandas": pandas_metadata(list(table.schema), ["n_rows"])})
