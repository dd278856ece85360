"""A batch as Arrow tables, the form in which it is staged between sorting and computing its bands."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrow_types import single_chunk
from qband_dist.stats.groups import Groups
from qband_dist.tables.batch import Batch, Counts
from qband_dist.tables.flat_rows import FlatRows

_TABLES = 6  # of one set of rows


def to_tables(batch: Batch) -> list[pa.Table]:
    """The tables of the current rows, and then the same of the baseline's."""
    groups, left_out = batch.groups, batch.left_out
    keys = {f"k{place}": key for place, key in enumerate(batch.keys)}
    return [
        _table(batch.counts._asdict() | {"points": groups.distinct} | keys),
        _table({"x": batch.x, "rows": np.diff(groups.first_row).astype(np.int32)}),
        _table(
            {"y": groups.y, "position": groups.position, "block": groups.block, "timed_out": batch.timed_out}
        ),
        _table(batch.carried),
        _table({name: getattr(left_out, name) for name in ("group", "x", "y", "block", "thinned")}),
        _table(left_out.carried),
        *([] if batch.baseline is None else to_tables(batch.baseline)),
    ]


def from_tables(tables: Sequence[pa.Table]) -> Batch:
    by_group, by_point, by_row, carried, left_out, carried_left_out = tables[:_TABLES]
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
        carried=_arrays(carried),
        timed_out=_array(by_row, "timed_out"),
        left_out=FlatRows(
            x=single_chunk(left_out["x"]),
            group=_array(left_out, "group"),
            y=_array(left_out, "y"),
            block=_array(left_out, "block"),
            carried=_arrays(carried_left_out),
            thinned=_array(left_out, "thinned"),
        ),
        baseline=from_tables(tables[_TABLES:]) if len(tables) > _TABLES else None,
    )


def _table(columns: Mapping[str, Any]) -> pa.Table:
    return pa.table({name: values for name, values in columns.items() if values is not None})


def _array(table: pa.Table, name: str) -> Any:
    """A writable copy, since a read-only array would compile every kernel again; None if there is no such column."""
    return np.array(table[name].to_numpy()) if name in table.column_names else None


def _arrays(table: pa.Table) -> dict[str, Any]:
    return {name: _array(table, name) for name in table.column_names}


def _offsets(sizes: pa.ChunkedArray) -> np.ndarray:
    return np.concatenate([[0], sizes.to_numpy().cumsum(dtype=np.int64)])
