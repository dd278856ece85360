"""Reading row groups into the one form in which rows travel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from qband_dist import roles
from qband_dist.errors import InputError, RunError
from qband_dist.lake import filters, partitions
from qband_dist.lake.footers import opened
from qband_dist.lake.listing import DataFile
from qband_dist.values import convert, working


class Slice(NamedTuple):
    """Some row groups of a file."""

    file: DataFile
    file_rows: int
    row_groups: tuple[int, ...]
    legacy_times: frozenset[str]


@dataclass(frozen=True)
class Reader:
    """Columns go by the names that the job gives them."""

    by: tuple[str, ...]
    x: str
    y: str
    block: str | None
    types: Mapping[str, pa.DataType]
    missing_y: str
    options: Mapping[str, Any] = field(repr=False)

    def empty(self) -> pa.Table:
        return self._rows({name: pa.nulls(0, working(type_)) for name, type_ in self.types.items()})

    def read(self, part: Slice, most_rows: int) -> Iterator[pa.Table]:
        """Tables of `roles.rows_table`."""
        file, tested = part.file, filters.columns_of(part.file.filters)
        used = [*self.by, self.x, self.y, *([self.block] if self.block else [])]
        with opened(file, self.options) as source:
            parquet = pq.ParquetFile(source, pre_buffer="://" in file.url, page_checksum_verification=True)
            if parquet.metadata.num_rows != part.file_rows or parquet.num_row_groups <= max(part.row_groups):
                raise RunError(f"{file.url} changed during the run. Run again once its writer has finished.")
            names = parquet.schema_arrow.names
            stored = {name: roles.find_column(name, names, "input", file.url) for name in (*used, *tested)}
            wanted = list(dict.fromkeys(name for name in stored.values() if name))
            _check_legacy_times(source, part, [name for name in wanted if name in part.legacy_times])
            for batch in parquet.iter_batches(most_rows, list(part.row_groups), wanted, use_threads=False):
                if tested:
                    columns = {name: self._column(name, stored[name], batch, file) for name in tested}
                    batch = batch.filter(filters.matching(file.filters, columns, self.types))
                yield self._rows({name: self._column(name, stored[name], batch, file) for name in used})

    def _rows(self, columns: Mapping[str, Any]) -> pa.Table:
        block = columns[self.block] if self.block else None
        return roles.rows_table(
            [columns[key] for key in self.by], columns[self.x], columns[self.y], block, self.missing_y
        )

    def _column(self, name: str, stored: str | None, batch: pa.RecordBatch, file: DataFile) -> pa.Array:
        type_ = working(self.types[name])
        if stored is None:
            key = roles.find_column(name, file.keys, "input", file.url)
            return pa.repeat(
                partitions.value_of(name, file.keys[key] if key else None, type_, file.url), len(batch)
            )
        if name == self.y and name not in (self.x, *self.by) and pa.types.is_floating(type_):
            return roles.as_float(batch[stored])
        try:
            return convert(batch[stored], type_)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise InputError(
                f"Column {stored!r} of {file.url} does not fit {self.types[name]}, its type in the other files or "
                f"in the output ({error}). Write them with one type, or use a new output.path."
            ) from None


def _check_legacy_times(source: Any, part: Slice, names: Sequence[str]) -> None:
    """Arrow reads INT96 as nanoseconds, which wrap around in silence outside the years 1678 to 2261."""
    for group in part.row_groups if names else ():
        coarse = pq.ParquetFile(source, coerce_int96_timestamp_unit="ms").read_row_group(group, names)
        for name in names:
            if (pc.max(pc.abs(coarse[name].cast(pa.int64()))).as_py() or 0) > 2**63 // 10**6:
                raise InputError(
                    f"Column {name!r} of {part.file.url} holds INT96 times outside the years 1678 to 2261. "
                    "Write it as TIMESTAMP_MICROS, or set those times to null."
                )
