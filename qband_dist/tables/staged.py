"""A batch as Arrow tables, the form in which it is staged between sorting and sweeping."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrow_types import single_chunk
from qband_dist.stats.groups import Groups
from qband_dist.tables.batch import Batch, Counts
from qband_dist.tables.flat_rows import FlatRows

_TABLES = 4  # of one set of rows


def to_tables(batch: Batch) -> list[pa.Table]:
    """By group, by point, by row and by row that is left out; then the same of the baseline's rows."""
    groups, keys = batch.groups, {f"k{place}": key for place, key in enumerate(batch.keys)}
    by_row = {"y": groups.y, "position": groups.position, "block": groups.block}
    return [
        _table(batch.counts._asdict() | {"points": groups.distinct} | keys),
        _table({"x": batch.x, "rows": np.diff(groups.first_row).astype(np.int32)}),
        _table(by_row | {"unit": batch.unit, "timed_out": batch.timed_out}),
        _table({field.name: getattr(batch.left_out, field.name) for field in fields(FlatRows)}),
        *([] if batch.baseline is None else to_tables(batch.baseline)),
    ]


def from_tables(tables: Sequence[pa.Table]) -> Batch:
    by_group, by_point, by_row, left_out = tables[:_TABLES]
    groups = Groups(
        first_point=_offsets(by_group["points"]),
        first_row=_offsets(by_point["rows"]),
        y=_array(by_row, "y"),
        position=_array(by_row, "position"),
        block=_array(by_row, "block"),
    )
    return Batch(
        keys=[single_chunk(key) for key in by_group.columns[len(Counts._fields) + 1 :]],
        counts=Counts(*(_array(by_group, name) for name in Counts._fields)),
        groups=groups,
        x=single_chunk(by_point["x"]),
        unit=_array(by_row, "unit"),
        timed_out=_array(by_row, "timed_out"),
        left_out=FlatRows(
            x=single_chunk(left_out["x"]),
            **{name: _array(left_out, name) for name in ("group", "y", "block", "unit", "thinned")},
        ),
        baseline=from_tables(tables[_TABLES:]) if len(tables) > _TABLES else None,
    )


def _table(columns: Mapping[str, Any]) -> pa.Table:
    return pa.table({name: values for name, values in columns.items() if values is not None})


def _array(table: pa.Table, name: str) -> Any:
    """A writable copy, since a read-only array would compile every kernel again; None if there is no such column."""
    return np.array(table[name].to_numpy()) if name in table.column_names else None


def _offsets(sizes: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([[0], sizes.to_numpy().cumsum(dtype=np.int64)])
