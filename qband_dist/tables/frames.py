"""Frames and arrays as users hold them, to Arrow and back to pandas."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qband_dist.arrow_types import plain
from qband_dist.errors import InputError
from qband_dist.rows import find_column, missing_column
from qband_dist.tables import keys

_SEQUENCES = list | tuple | range | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
_COARSE_UNITS = ("Y", "M", "W", "h", "m")  # of numpy's times, which Arrow lacks


def as_array(values: Any, name: str) -> Any:
    """Any one-dimensional array-like as Arrow."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(getattr(getattr(values, "dtype", None), "categories", None), pd.IntervalIndex):
        values = pd.Series(values).cat.rename_categories(str)  # the bins of `pd.cut`
    if _mixes_kinds_of_time(values):
        raise InputError(
            f"{name} mixes dates, times without a zone and times with one. Pass a flat sequence of one type."
        )
    try:
        if hasattr(values, "to_arrow"):
            return values.to_arrow()
        if not isinstance(values, _SEQUENCES):
            values = np.asanyarray(values)
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in _COARSE_UNITS:
                values = values.astype(f"{values.dtype.kind}8[s]")
        floats = isinstance(values, np.ndarray) and values.dtype.kind == "f"
        return pa.array(values, from_pandas=not floats)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be read as one column ({error}). Pass a flat sequence of one type."
        ) from None


def _mixes_kinds_of_time(values: Any) -> bool:
    """Arrow takes the type of the first Python object, and would cut the hours or the zone off the others."""
    if not (isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)):
        return False
    objects = values.ravel() if isinstance(values, np.ndarray) else values
    times = (value for value in objects if isinstance(value, date) and value is not pd.NaT)
    return len({(isinstance(time, datetime), getattr(time, "tzinfo", None) is None) for time in times}) > 1


def column_names(frame: Any) -> list[str]:
    """The columns of a pandas, Arrow, Polars or Dask frame, or of a dict. A pandas index counts too."""
    if isinstance(frame, pd.DataFrame):
        names = [*frame.columns, *(name for name in frame.index.names if name not in frame.columns)]
    elif isinstance(frame, dict):
        names = list(frame)
    elif hasattr(frame, "columns"):
        names = list(getattr(frame, "column_names", None) or frame.columns)
    else:
        raise InputError(f"A {type(frame).__name__} is no frame. Pass pandas, Arrow, Polars or Dask.")
    return [name for name in names if isinstance(name, str)]


def spelled_in(names: Sequence[str], wanted: str, setting: str) -> str:
    """A column's name as the frame spells it; InputError if it has none such."""
    if not isinstance(wanted, str):
        raise InputError(
            f"{setting} = {wanted!r} is no name of a column. Name the columns with text, and pass those names."
        )
    name = find_column(wanted, names, setting, "the frame")
    if name is None:
        raise missing_column(wanted, names, setting, "the frame")
    return name


def column_of(frame: Any, name: str) -> Any:
    """One of `column_names`, as Arrow."""
    in_index = isinstance(frame, pd.DataFrame) and name not in frame.columns
    return as_array(frame.index.get_level_values(name) if in_index else frame[name], repr(name))


def to_pandas(table: pa.Table, order: Sequence[str]) -> pd.DataFrame:
    """A table as a frame that is sorted by these columns, with rows that tie left in their order."""
    group, _ = keys.number([table[name].cast(plain(table[name].type)) for name in order], len(table))
    table = table.take(group.argsort(kind="stable"))
    try:
        return table.to_pandas()
    except (ValueError, OverflowError):  # a date that Python cannot hold, such as a database's 'infinity'
        return table.to_pandas(date_as_object=False)
