"""Frames and arrays as users hold them, to Arrow and back to pandas. Only here are their kinds told apart."""

import sys
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qband_dist.arrow_types import as_duration, plain
from qband_dist.errors import InputError
from qband_dist.rows import Roles, find_column, missing_column
from qband_dist.tables import keys

_SEQUENCES = list | tuple | range | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
_ARROW_FRAMES = pa.Table | pa.RecordBatch
_COARSE_UNITS = ("Y", "M", "W", "h", "m")  # of numpy's times, which Arrow lacks


def is_dask(frame: Any) -> bool:
    return _is_instance(frame, "dask.dataframe", "DataFrame")


def is_lazy_polars(frame: Any) -> bool:
    return _is_instance(frame, "polars", "LazyFrame")


def _is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance` without an import: whoever holds such a value has imported its module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def in_memory(frame: Any) -> Any:
    """Any frame but Dask's, as a pandas, Polars or Arrow frame or a dict, which the functions below take."""
    if is_lazy_polars(frame):
        return frame.collect()
    if isinstance(frame, pd.DataFrame | dict | _ARROW_FRAMES) or _is_instance(frame, "polars", "DataFrame"):
        return frame
    try:
        stream = pa.RecordBatchReader.from_stream(frame)
    except (TypeError, pa.ArrowInvalid):
        raise InputError(
            f"A {type(frame).__name__} is no frame. Pass pandas, Arrow, Polars or Dask."
        ) from None
    return stream.read_all()


def as_array(values: Any, name: str) -> Any:
    """Any one-dimensional array-like as Arrow."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return as_duration(values, name) if pa.types.is_interval(values.type) else values
    if isinstance(getattr(getattr(values, "dtype", None), "categories", None), pd.IntervalIndex):
        values = pd.Series(values).cat.rename_categories(str)  # the bins of `pd.cut`
    objects = _python_objects(values)
    if _mixes_kinds_of_time(objects):
        raise InputError(
            f"{name} mixes dates, times without a zone and times with one. Pass a flat sequence of one type."
        )
    try:
        if _is_instance(values, "polars", "Series"):
            return values.to_arrow()
        if not isinstance(values, _SEQUENCES):
            values = np.asanyarray(values)
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] in _COARSE_UNITS:
                values = values.astype(f"{values.dtype.kind}8[s]")
        floats = isinstance(values, np.ndarray) and values.dtype.kind == "f"
        array = pa.array(values, from_pandas=not floats)
        if pa.types.is_temporal(array.type) and any(map(_has_nanoseconds, objects)):
            is_duration = pa.types.is_duration(array.type)
            return pa.array(
                values,
                pa.duration("ns") if is_duration else pa.timestamp("ns", array.type.tz),
                from_pandas=True,
            )
        return array
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be read as one column ({error}). Pass a flat sequence of one type."
        ) from None


def _python_objects(values: Any) -> Any:
    """The values, unless they have a type of their own. Arrow has to guess one for these."""
    if not (isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)):
        return ()
    return values.ravel() if isinstance(values, np.ndarray) else values


def _has_nanoseconds(value: Any) -> bool:
    """Arrow takes pandas' times and durations for Python's, which end at microseconds."""
    if isinstance(value, pd.Timedelta):
        return bool(value.nanoseconds)
    return isinstance(value, pd.Timestamp) and bool(value.nanosecond)


def _mixes_kinds_of_time(objects: Any) -> bool:
    """Arrow takes the type of the first Python object, and would cut the hours or the zone off the others."""
    times = (value for value in objects if isinstance(value, date) and value is not pd.NaT)
    return len({(isinstance(time, datetime), getattr(time, "tzinfo", None) is None) for time in times}) > 1


def column_names(frame: Any) -> list[str]:
    """The columns of a frame that is `in_memory`, or of Dask's. A pandas index counts too."""
    if isinstance(frame, pd.DataFrame):
        names = [*frame.columns, *(name for name in frame.index.names if name not in frame.columns)]
    elif isinstance(frame, dict):
        names = list(frame)
    else:
        names = frame.column_names if isinstance(frame, _ARROW_FRAMES) else list(frame.columns)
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


def holder_of(names: Sequence[str], wanted: str, setting: str) -> str:
    """As `spelled_in`; for a path into a struct or a map, the column where it starts."""
    if find_column(wanted, names, setting, "the frame") is None:
        starts = [
            name for name in names if wanted.lower().startswith((f"{name.lower()}.", f'"{name.lower()}".'))
        ]
        if starts:
            return max(starts, key=len)
    return spelled_in(names, wanted, setting)


def roles_in(frame: Any, roles: Roles) -> Roles:
    """The roles with their columns as this frame spells them."""
    names = column_names(frame)
    return roles.renamed(lambda use: spelled_in(names, use.name, use.role))


def column_of(frame: Any, name: str) -> Any:
    """One of `column_names`, as Arrow."""
    in_index = isinstance(frame, pd.DataFrame) and name not in frame.columns
    return as_array(frame.index.get_level_values(name) if in_index else frame[name], repr(name))


def with_columns(frame: Any, new: dict[str, pa.Array]) -> Any:
    """A copy of a frame that is `in_memory`, of the same kind, with these columns added."""
    if isinstance(frame, pd.DataFrame | dict):
        arrays = {name: values.to_numpy(zero_copy_only=False) for name, values in new.items()}
        return frame | arrays if isinstance(frame, dict) else frame.assign(**arrays)
    if isinstance(frame, _ARROW_FRAMES):
        for name, values in new.items():
            frame = frame.append_column(name, values)
        return frame
    return frame.with_columns(type(frame)(new).get_columns())


def row_count(frame: Any) -> int:
    return len(next(iter(frame.values()), ())) if isinstance(frame, dict) else len(frame)


def to_pandas(table: pa.Table, order: Sequence[str]) -> pd.DataFrame:
    """A table as a frame that is sorted by these columns, with rows that tie left in their order."""
    group, _ = keys.number([table[name].cast(plain(table[name].type)) for name in order], len(table))
    table = table.take(group.argsort(kind="stable"))
    try:
        return table.to_pandas()
    except (ValueError, OverflowError):  # a date that Python cannot hold, such as a database's 'infinity'
        return table.to_pandas(date_as_object=False)
