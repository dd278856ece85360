"""Rows of a table with their keys held apart, since a key may be named like one of our columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrow_types import single_chunk


@dataclass(frozen=True, eq=False)
class KeyedRows:
    """The form in which rows of the result tables are built and read, whatever the format of their files."""

    keys: list[pa.Array]  # in the order of `by`
    columns: pa.Table  # gamma and the table's own columns, by their usual names

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, name: str) -> pa.ChunkedArray:
        return self.columns[name]

    def take(self, rows: Any) -> "KeyedRows":
        return KeyedRows([key.take(rows) for key in self.keys], self.columns.take(rows))

    def select(self, names: Collection[str] | None) -> "KeyedRows":
        """With only `gamma` and these columns; None stands for all."""
        return self if names is None else KeyedRows(self.keys, self.columns.select(["gamma", *names]))

    def filter(self, wanted: Any) -> "KeyedRows":
        return self.take(np.flatnonzero(wanted))

    @classmethod
    def concat(cls, parts: Sequence["KeyedRows"]) -> "KeyedRows":
        """Of one part or more."""
        by_key = zip(*(part.keys for part in parts), strict=True)
        keys = [single_chunk(pa.chunked_array(arrays)) for arrays in by_key]
        return cls(keys, pa.concat_tables(part.columns for part in parts))
