"""What a Parquet file says of itself: its columns, its row groups, and their least and greatest values."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import NUMBERS, kind, plain, working
from qband_dist.errors import InputError
from qband_dist.sources import filters
from qband_dist.sources.base import DataFile, absent_from_table
from qband_dist.sources.casts import read_as
from qband_dist.sources.conditions import Condition, comparable
from qband_dist.sources.filters import Term
from qband_dist.sources.nested import Path, find_path
from qband_dist.sources.parquet import Content, Shape
from qband_dist.storage.store import Missing, in_threads

# The first versions that order decimals which are stored as bytes by their value.
_ORDERS_DECIMALS = {"parquet-mr": (1, 10), "parquet-cpp-arrow": (4, 0)}


class RowGroup(NamedTuple):
    number: int
    rows: int
    text_bytes: int  # of the columns that label a row, as they are encoded


class Extremes(NamedTuple):
    """A column's least and greatest value in each row group, one after the other; None where not known."""

    type: pa.DataType
    values: list[Any]  # as `conditions.comparable` has them


class Footer(NamedTuple):
    schema: pa.Schema
    legacy_times: frozenset[int]  # INT96 leaves, which do not say whether they are instants
    shape: Shape
    row_groups: tuple[RowGroup, ...]  # those that have rows
    extremes: Mapping[str, Extremes]  # of the columns that the file's filters test


def read_footers(files: Sequence[DataFile], labels: Sequence[str] = ()) -> list[Footer]:
    """`labels` names the columns whose text would make a row large."""
    shared: dict[bytes, pa.Schema] = {}  # so that a million footers hold a few schemas

    def footer_of(file: DataFile) -> Footer:
        with _there_from_the_start(file), file.source.opened(file) as stream:
            content = Content(stream, file.url)
            schema = file.source.with_table_names(content.schema)
            return _footer(file, content, shared.setdefault(schema.serialize().to_pybytes(), schema), labels)

    return in_threads(footer_of, files)


@contextmanager
def _there_from_the_start(file: DataFile) -> Iterator[None]:
    """A retry can help only if a folder's listing has just seen the file."""
    try:
        yield
    except Missing:
        if file.source.schema() is not None:
            raise absent_from_table(file.url, file.source.name) from None
        if os.path.islink(file.url):
            raise InputError(f"{file.url} is a link that leads nowhere. Repair it, or remove it.") from None
        raise


def _footer(file: DataFile, content: Content, schema: pa.Schema, labels: Sequence[str]) -> Footer:
    metadata = content.metadata
    groups = {number: metadata.row_group(number) for number in range(metadata.num_row_groups)}
    groups = {number: group for number, group in groups.items() if group.num_rows}
    paths = (find_path(name, schema, "input", file.url) for name in labels)
    texts = content.leaves_of_type("BYTE_ARRAY", content.leaves(filter(None, paths)))
    row_groups = []
    for number, group in groups.items():
        text_bytes = sum(group.column(leaf).total_uncompressed_size for leaf in texts)
        row_groups.append(RowGroup(number, group.num_rows, text_bytes))

    extremes = {}
    for term in filters.stored_terms(file.filters):
        path = find_path(term.column, schema, term.setting, file.url)
        if path and _has_sound_statistics(path, schema, metadata):
            leaf, type_ = content.leaves([path])[0], working(path.type)
            ends = [end for group in groups.values() for end in _ends(group.column(leaf).statistics, type_)]
            extremes[term.column] = Extremes(type_, ends)
    legacy_times = frozenset(content.leaves_of_type("INT96", range(metadata.num_columns)))
    return Footer(schema, legacy_times, content.shape, tuple(row_groups), extremes)


def _has_sound_statistics(path: Path, schema: pa.Schema, metadata: Any) -> bool:
    type_ = plain(path.type)
    if path.enters_map or kind(type_) in ("null", "nested") or type_ in (pa.float16(), pa.date64()):
        return False
    stored_as = metadata.schema.column(path.leaves(schema)[0]).physical_type
    if kind(type_) == "decimal" and "BYTE_ARRAY" in stored_as:
        writer = re.match(r"(\S+) version (\d+)\.(\d+)", metadata.created_by or "")
        first = _ORDERS_DECIMALS.get(writer[1]) if writer else None
        return bool(writer and first and (int(writer[2]), int(writer[3])) >= first)
    is_interval = kind(type_) == "duration" and stored_as != "INT64"
    return not (is_interval or stored_as == "INT96")


def _ends(statistics: Any, type_: pa.DataType) -> list[Any]:
    if statistics is None or not statistics.has_min_max:
        return [None, None]
    ends = [statistics.min_raw, statistics.max_raw]
    if kind(type_) == "decimal":
        units = (int.from_bytes(end, signed=True) if isinstance(end, bytes) else end for end in ends)
        return [Decimal(f"{unit}e{-type_.scale}") for unit in units]
    if pa.types.is_unsigned_integer(type_):
        return [end % 2**type_.bit_width for end in ends]
    return list(map(int, ends)) if kind(type_) == "boolean" else ends


def pruned(
    files: Sequence[DataFile],
    footers: Sequence[Footer],
    conditions: Mapping[Term, Condition],
    types: Mapping[str, pa.DataType],
) -> list[Footer]:
    """The footers without the row groups in which no row can pass. `types` are those of the conditions."""
    kept = []
    for file, footer in zip(files, footers, strict=True):
        verdicts = {}
        for term in filters.stored_terms(file.filters):
            if ends := _ends_as(footer.extremes.get(term.column), types[term.column]):
                may_hold = map(conditions[term].may_hold, ends[::2], ends[1::2])
                verdicts[term] = [None if may else False for may in may_hold]
        left = filters.remaining(file.filters, verdicts, len(footer.row_groups))
        groups = tuple(group for group, rest in zip(footer.row_groups, left, strict=True) if rest)
        kept.append(footer._replace(row_groups=groups, extremes={}))
    return kept


def _ends_as(extremes: Extremes | None, type_: pa.DataType) -> list[Any] | None:
    """A file's extremes, converted just as its rows will be; None if they say nothing of those."""
    if extremes is None:
        return None
    if extremes.type == working(type_):
        return extremes.values
    kinds = {kind(extremes.type), kind(type_)}
    if len(kinds) > 1 and not kinds <= set(NUMBERS):  # input.types may have changed the order
        return None
    try:
        stored = pa.array(extremes.values, comparable(pa.nulls(0, extremes.type)).type).cast(extremes.type)
        return comparable(read_as(stored, type_)).to_pylist()
    except (pa.ArrowException, OverflowError):  # then the rows are read, and tell what is wrong
        return None
