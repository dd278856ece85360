"""Tables in memory: from what users hold to our rows, and from our tables to pandas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qband_dist import roles
from qband_dist.errors import InputError
from qband_dist.job.sections import BandSettings
from qband_dist.stats.kappa import Kappas
from qband_dist.tables import keys
from qband_dist.tables.batch import prepare
from qband_dist.tables.build import bands_table, read_at
from qband_dist.tables.schema import Layout
from qband_dist.values import convert, kind, plain

# Simulations are shared by all calls in a process; only ladders are kept, which are small.
_LADDERS: dict[Any, Any] = {}


def process_kappas() -> Kappas:
    return Kappas(ladders=_LADDERS)


def as_array(values: Any, name: str) -> Any:
    """Any one-dimensional array-like as Arrow."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(getattr(getattr(values, "dtype", None), "categories", None), pd.IntervalIndex):
        values = pd.Series(values).cat.rename_categories(str)  # the bins of `pd.cut`
    try:
        if hasattr(values, "to_arrow"):
            return values.to_arrow()
        if not isinstance(
            values, list | tuple | range | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
        ):
            values = np.asanyarray(values)
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "h", "m"):
                values = values.astype(f"{values.dtype.kind}8[s]")
        floats = isinstance(values, np.ndarray) and values.dtype.kind == "f"
        return pa.array(values, from_pandas=not floats)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be read as one column ({error}). Pass a flat sequence of one type."
        ) from None


@dataclass(frozen=True)
class FrameJob:
    """What `qb.bands` computes on a frame, or on each partition of one that holds whole groups."""

    x: str
    y: str
    by: tuple[str, ...]
    band: BandSettings
    at: Any
    missing_y: str

    def spelled(self, names: Sequence[Any]) -> list[str]:
        """The keys, x and y as the frame spells them."""
        names, found = [name for name in names if isinstance(name, str)], []
        for setting, wanted in [*(("by", key) for key in self.by), ("x", self.x), ("y", self.y)]:
            name = roles.find_column(wanted, names, setting, "the frame")
            if name is None:
                raise roles.missing_column(wanted, names, setting, "the frame")
            found.append(name)
        return found

    def bands(self, frame: Any, groups: int | None = None) -> pd.DataFrame:
        """`groups` is their number in the whole job, if this frame is only a part of it."""
        *by, x, y = names = self.spelled(_names(frame))
        columns = {name: as_array(_column(frame, name), repr(name)) for name in names}
        types = {name: column.type for name, column in columns.items()}
        for role, setting, name in [*(("key", "by", key) for key in by), ("x", "x", x), ("y", "y", y)]:
            roles.check_type(role, setting, name, types, "the frame")
        key_types = {key: pa.string() if kind(types[key]) == "null" else types[key] for key in by}
        x_type = pa.float64() if kind(types[x]) == "null" else plain(types[x])
        layout, at = Layout.of(key_types, x_type), read_at(self.at, x_type)
        key_arrays = [convert(columns[key], key_types[key]) for key in by]
        rows = roles.rows_table(key_arrays, convert(columns[x], x_type), columns[y], missing_y=self.missing_y)
        batch = prepare(rows, self.band.method(1))
        method, kappas = self.band.method(groups or len(batch)), process_kappas()
        parts = [
            bands_table(batch, batch.fit(gamma, method, kappas), method, layout, at)
            for gamma in self.band.gammas
        ]
        return to_pandas(pa.concat_tables(parts), [*layout.keys.names, "gamma"])


def _names(frame: Any) -> list[Any]:
    if isinstance(frame, pd.DataFrame):
        return [*frame.columns, *(name for name in frame.index.names if name not in frame.columns)]
    if isinstance(frame, dict):
        return list(frame)
    if not hasattr(frame, "columns"):
        raise InputError(f"A {type(frame).__name__} is no frame. Pass pandas, Arrow, Polars or Dask.")
    return list(getattr(frame, "column_names", None) or frame.columns)


def _column(frame: Any, name: str) -> Any:
    in_index = isinstance(frame, pd.DataFrame) and name not in frame.columns
    return frame.index.get_level_values(name) if in_index else frame[name]


def to_pandas(table: pa.Table, order: Sequence[str]) -> pd.DataFrame:
    """Sorted by these columns, with rows that tie left in their order."""
    group, _ = keys.number([table[name].cast(plain(table[name].type)) for name in order], len(table))
    return table.take(group.argsort(kind="stable")).to_pandas()
