"""Reading some leaves of one Parquet file, in batches of bounded size."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from qband_dist.arrow_types import as_duration, kind
from qband_dist.errors import InputError, RunError
from qband_dist.sources.nested import Path, count_leaves
from qband_dist.storage.store import Missing, is_local

# Text that Arrow decodes may be far larger than the file lets on, so it comes in small batches.
_TEXT_ROWS, _TEXT_BYTES = 1 << 14, 1 << 25
_DICTIONARY_BYTES = 1 << 21  # writers give up on a dictionary at 1 MiB
# Arrow holds each column of a row group whole, unless it is told to read in pieces, which takes more requests.
_WHOLE_BYTES, _PIECE_BYTES = 1 << 26, 1 << 22
_PLAIN_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_INTERVAL = pa.binary(12)
VARIANT = pa.list_(pa.field("variant", pa.null()))  # stands for a table's column that no job can use


class Shape(NamedTuple):
    """What tells a file from one that took its place, where their times do not."""

    rows: int
    row_groups: int
    footer_bytes: int


def changed(url: str) -> RunError:
    return RunError(
        f"{url} changed during the run, or a worker sees another copy of it. Run again once its writer has finished."
    )


def _unreadable(url: str, error: Exception) -> InputError:
    cause = str(error).splitlines()[0].split("': ")[-1].rstrip(". ")
    return InputError(
        f"{url} is damaged, is encrypted or is not Parquet ({cause}). "
        "Write it again as plain Parquet, or move it out of the input."
    )


@contextmanager
def opened(url: str, open_file: Callable[[], Any]) -> Iterator[Any]:
    """An input file, with Arrow's complaints about it turned into ours."""
    try:
        with open_file() as stream:
            try:
                yield stream
            except (OSError, pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
                if getattr(error, "errno", None) or "AWS Error" in str(error):
                    raise
                raise _unreadable(url, error) from error
    except (Missing, FileNotFoundError):
        raise Missing(
            f"The input file {url} vanished during the run, or a worker cannot see it. "
            "Run again once its writer has finished, on storage that all workers share.",
            url,
        ) from None
    except OSError as error:
        raise RunError(f"Cannot read {url}: {error}. Check the storage and run again.") from error


class Content:
    """An open Parquet file."""

    def __init__(self, stream: Any, url: str, int96_unit: str = "ns") -> None:
        self._stream, self._url, self._int96_unit = stream, url, int96_unit
        self.metadata = pq.read_metadata(stream)

    @cached_property
    def schema(self) -> pa.Schema:
        schema = _with_pandas_zones(self.metadata.schema.to_arrow_schema(), self.metadata)
        return pa.schema(self._with_intervals(schema, first_leaf=0))

    def _with_intervals(self, fields: Iterable[pa.Field], first_leaf: int) -> Iterator[pa.Field]:
        """The fields, with a duration for each INTERVAL, which Arrow takes for any 12 bytes."""
        for field in fields:
            if pa.types.is_struct(field.type):
                yield field.with_type(pa.struct(self._with_intervals(field.type, first_leaf)))
            elif (
                field.type == _INTERVAL
                and self.metadata.schema.column(first_leaf).converted_type == "INTERVAL"
            ):
                yield field.with_type(pa.duration("ms"))
            else:
                yield field
            first_leaf += count_leaves(field.type)

    @property
    def shape(self) -> Shape:
        return Shape(self.metadata.num_rows, self.metadata.num_row_groups, self.metadata.serialized_size)

    def leaves(self, paths: Iterable[Path]) -> list[int]:
        """The leaves of these paths. Asking for the metadata of an encrypted one would abort the process."""
        leaves = sorted({leaf for path in paths for leaf in path.leaves(self.schema)})
        if leaves and self.metadata.num_row_groups and self._has_encrypted_columns:
            next(self._reader().iter_batches(1, [0], column_indices=leaves), None)  # which only raises
        return leaves

    @cached_property
    def _has_encrypted_columns(self) -> bool:
        """A plain footer is then followed by its signature, before its length."""
        self._stream.seek(-8, os.SEEK_END)
        return bool(int.from_bytes(self._stream.read(8)[:4], "little") > self.metadata.serialized_size)

    def leaves_of_type(self, physical_type: str, leaves: Sequence[int]) -> list[int]:
        return [leaf for leaf in leaves if self.metadata.schema.column(leaf).physical_type == physical_type]

    def batches(
        self,
        row_groups: Sequence[int],
        paths: Mapping[str, Path],
        most_rows: int,
        deleted: NDArray[np.int64] | None = None,
    ) -> Iterator[tuple[int, dict[str, pa.Array]]]:
        """The number of rows of each batch, and the values at each path, without the deleted positions."""
        leaves = self.leaves(paths.values())
        if self._int96_unit == "ns":
            self._refuse_wrapping_times(row_groups, self.leaves_of_type("INT96", leaves))
        dictionaries, most_rows = self._text_plan(row_groups, leaves, most_rows)
        groups = map(self.metadata.row_group, row_groups)
        size = sum(group.column(leaf).total_compressed_size for group in groups for leaf in leaves)
        reader = self._reader(
            in_pieces=size > _WHOLE_BYTES,
            read_dictionary=dictionaries,
            coerce_int96_timestamp_unit=self._int96_unit,
        )
        gone = None if deleted is None else self._positions_among(row_groups, deleted)
        first = 0
        for batch in reader.iter_batches(
            most_rows, list(row_groups), column_indices=leaves, use_threads=False
        ):
            columns = {name: self._values(path, batch) for name, path in paths.items()}
            keep = np.ones(len(batch), bool)
            if gone is not None:
                keep[gone[slice(*gone.searchsorted([first, first + len(batch)]))] - first] = False
                columns = {name: values.filter(keep) for name, values in columns.items()}
            first += len(batch)
            yield int(keep.sum()), columns

    def _reader(self, *, in_pieces: bool = False, **options: Any) -> Any:
        """Arrow's reader itself, which takes leaves by number: their dotted names can be ambiguous."""
        remote = not is_local(self._url)
        return pq.ParquetFile(
            self._stream,
            metadata=self.metadata,
            pre_buffer=remote and not in_pieces,
            buffer_size=_PIECE_BYTES if in_pieces else 0,
            page_checksum_verification=True,
            **options,
        ).reader

    def _values(self, path: Path, batch: pa.RecordBatch) -> pa.Array:
        values = path.values(batch, self.schema)
        if values.type == _INTERVAL and kind(path.type) == "duration":
            return as_duration(values, f"Column {path.name!r} of {self._url}")
        return values.view(with_names_of(path.type, values.type)) if kind(path.type) == "nested" else values

    def _text_plan(
        self, row_groups: Sequence[int], leaves: list[int], most_rows: int
    ) -> tuple[list[int], int]:
        """The leaves to keep as dictionaries, whose decoded size is then known in advance, and a batch's rows."""
        dictionaries = []
        plain_text = {field.name for field in self.schema if field.type in _PLAIN_TEXT}
        for leaf in self.leaves_of_type("BYTE_ARRAY", leaves):
            groups = map(self.metadata.row_group, row_groups)
            sizes = [(group.column(leaf).total_uncompressed_size, group.num_rows) for group in groups]
            column = self.metadata.schema.column(leaf)
            is_small = all(size < _DICTIONARY_BYTES + 3 * rows for size, rows in sizes)
            if is_small and column.name == column.path and column.name in plain_text:
                dictionaries.append(leaf)
            else:
                row_bytes = max(size // max(rows, 1) for size, rows in sizes) + 1
                most_rows = min(most_rows, _TEXT_ROWS, _TEXT_BYTES // row_bytes + 1)
        return dictionaries, most_rows

    def _positions_among(self, row_groups: Sequence[int], positions: NDArray[np.int64]) -> NDArray[np.int64]:
        """Positions in the file as positions among the rows of these row groups."""
        sizes = [self.metadata.row_group(number).num_rows for number in range(self.metadata.num_row_groups)]
        starts, found, before = np.cumsum([0, *sizes]), [], 0
        for number in row_groups:
            inside = positions[slice(*positions.searchsorted(starts[number : number + 2]))]
            found.append(inside - starts[number] + before)
            before += sizes[number]
        return np.concatenate(found)

    def _refuse_wrapping_times(self, row_groups: Sequence[int], leaves: Sequence[int]) -> None:
        """Arrow reads INT96 as nanoseconds, which wrap around in silence outside the years 1678 to 2261."""
        for leaf in leaves:
            coarse = self._reader(coerce_int96_timestamp_unit="ms")
            for batch in coarse.iter_batches(
                1 << 16, list(row_groups), column_indices=[leaf], use_threads=False
            ):
                times = _innermost(batch.column(0))
                if (pc.max(pc.abs(times.cast(pa.int64()))).as_py() or 0) > 2**63 // 10**6:
                    raise InputError(
                        f"Column {self.metadata.schema.column(leaf).path!r} of {self._url} holds INT96 times outside "
                        "the years 1678 to 2261. Write it as TIMESTAMP_MICROS, or set those times to null."
                    )


def _innermost(values: pa.Array) -> pa.Array:
    """The values of a nested array that has one leaf."""
    while values.type.num_fields:
        values = values.field(0) if pa.types.is_struct(values.type) else values.values
    return values


def with_names_of(named: pa.DataType, own: pa.DataType) -> pa.DataType:
    """A nested type with the field names of one of the same build, and every field optional."""
    if pa.types.is_struct(own) and pa.types.is_struct(named):
        fields = zip(named, own, strict=True)
        return pa.struct([(first.name, with_names_of(first.type, second.type)) for first, second in fields])
    if pa.types.is_map(own):
        return pa.map_(
            with_names_of(named.key_type, own.key_type), with_names_of(named.item_type, own.item_type)
        )
    if pa.types.is_list(own) or pa.types.is_large_list(own):
        make = pa.list_ if pa.types.is_list(own) else pa.large_list
        return make(with_names_of(named.value_type, own.value_type))
    return own


def _with_pandas_zones(schema: pa.Schema, metadata: pq.FileMetaData) -> pa.Schema:
    """fastparquet stores instants in UTC, and their zone only in pandas' own metadata."""
    notes = metadata.metadata or {}
    if b"pandas" not in notes or b"ARROW:schema" in notes:
        return schema
    with suppress(ValueError, KeyError, TypeError):  # it is no part of the format, so it may be anything
        for column in json.loads(notes[b"pandas"])["columns"]:
            place = schema.get_field_index(str(column.get("field_name", column["name"])))
            if (
                column["pandas_type"] == "datetimetz"
                and place >= 0
                and "timestamp" in kind(schema.types[place])
            ):
                zone = column["metadata"]["timezone"]
                type_ = pa.timestamp(schema.types[place].unit, zone.removeprefix("UTC") or "UTC")
                pc.hour(pa.scalar(0, type_))  # which fails for a zone that Arrow does not know
                schema = schema.set(place, schema.field(place).with_type(type_))
    return schema
