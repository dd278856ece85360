"""A table of limits that differ between groups, in a CSV or Parquet file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from hashlib import sha256
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from qband_dist.arrays import Floats, Ints
from qband_dist.arrow_types import NUMBERS, convert, kind, single_chunk, working
from qband_dist.errors import JobError
from qband_dist.job.sections import Check
from qband_dist.literals import exact_array
from qband_dist.monitor.spreadsheets import marked, read_numbers, read_sheet, unmarked, write_sheet
from qband_dist.rows import as_float
from qband_dist.storage.store import Missing, Store
from qband_dist.tables import keys as key_tools
from qband_dist.tables.schema import Layout
from qband_dist.tables.text import exact_texts
from qband_dist.wording import counted, group_name

Side = Literal["max", "min"]
_SIDES: tuple[Side, ...] = ("max", "min")
_SPREADSHEET_DIGITS = 15


@dataclass(frozen=True, eq=False, kw_only=True)
class LimitTable:
    side: Side
    places: tuple[int, ...]  # of its key columns among the job's keys
    rows: pa.Table  # those key columns in the job's types, and then the limit

    @property
    def limits(self) -> Floats:
        return np.asarray(self.rows.columns[-1].to_numpy())

    def rows_for(self, keys: Sequence[pa.Array], count: int) -> Ints:
        """The row that lists each of these groups; −1 if none does."""
        ours = self.rows.columns[:-1]
        return key_tools.match(ours, len(self.rows), [keys[place] for place in self.places], count)

    def name_of(self, row: int, layout: Layout) -> str:
        texts = (exact_texts(column.take([row]))[0] for column in self.rows.columns[:-1])
        return group_name(dict(zip((layout.by[place] for place in self.places), texts, strict=True)))


class LimitFile(NamedTuple):
    table: LimitTable
    digest: str  # of the file's content
    notes: list[str]  # on what was passed over


class _Columns(NamedTuple):
    """The columns of a file that are used, by their place in it."""

    side: Side
    limit: int
    keys: dict[int, int]  # by place among the job's keys
    unused: list[str]


class _Cells(NamedTuple):
    """The rows of a file that have a limit."""

    columns: _Columns
    keys: list[pa.Array]  # as the file has them
    limits: pa.Array
    lines: Sequence[int]
    without_limit: int


def read_limits(store: Store, check: Check, layout: Layout) -> LimitFile:
    """Read and check the file of `check.limits`, whose URL `store` has."""
    name = f"The limits {store.url}"
    try:
        content = store.read("")
    except Missing:
        raise JobError(f"{name} do not exist. Paths in a job file start at that file's folder.") from None
    cells = (_from_parquet if content.startswith(b"PAR1") else _from_csv)(content, name, check, layout)
    places = tuple(cells.columns.keys)
    keys = [
        _typed(key, layout, place, cells.lines, name) for key, place in zip(cells.keys, places, strict=True)
    ]
    rows = pa.table([*keys, cells.limits], names=[*(f"k{place}" for place in places), "limit"])
    table = LimitTable(side=cells.columns.side, places=places, rows=rows)
    _refuse_repeats(table, cells.lines, layout, name)
    notes = []
    if not len(rows):
        notes.append(
            f"{name} list no segment, so none has a limit of its own under {check.name!r}. Fill them in."
        )
    if cells.columns.unused:
        notes.append(
            f"{name} have columns that are no key of input.by and are not used: {', '.join(cells.columns.unused)}."
        )
    if cells.without_limit:
        notes.append(
            f"{name} have {counted(cells.without_limit, 'row')} without a {table.side}, which count as not listed."
        )
    return LimitFile(table, sha256(content).hexdigest(), notes)


def table_content(layout: Layout, keys: Sequence[pa.Array], limits: Floats, *, as_parquet: bool) -> bytes:
    """A file that `read_limits` reads as a max for each of these segments."""
    header = [*layout.by, "max"]
    if as_parquet:
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table([*keys, limits], names=header), sink)
        return bytes(sink.getvalue())
    columns = []
    for place, key in enumerate(keys):
        texts = exact_texts(key)
        is_lost = any(text and re.search("[\r\0]", text) for text in texts)
        if is_lost or (kind(key.type) == "bytes" and not _is_utf8(key)):
            raise JobError(
                f"Some values of {layout.by[place]} cannot stand in a CSV file. End --to in .parquet."
            )
        columns.append(["" if text is None else _cell(text, key.type) for text in texts])
    numbers = (np.format_float_positional(limit, trim="-") for limit in limits)
    return write_sheet([list(map(marked, header)), *zip(*columns, numbers, strict=True)])


def _cell(text: str, type_: pa.DataType) -> str:
    """A spreadsheet may take a number or a date for what it is, if it keeps all of its digits."""
    is_safe = kind(type_) in (*NUMBERS, "date") and len(text) <= _SPREADSHEET_DIGITS and "inf" not in text
    return text if is_safe else marked(text)


def _is_utf8(key: pa.Array) -> bool:
    with suppress(pa.ArrowInvalid):
        key.cast(pa.large_string())
        return True
    return False


def _from_csv(content: bytes, name: str, check: Check, layout: Layout) -> _Cells:
    sheet = read_sheet(
        content, name, lambda row: len(row) > 1 and any(cell.lower() in _SIDES for cell in row)
    )
    if sheet is None:
        raise _no_header(name, layout)
    columns = _find_columns(list(map(unmarked, sheet.header)), name, check, layout)
    kept = [place for place, row in enumerate(sheet.rows) if row[columns.limit]]
    rows, lines = [sheet.rows[place] for place in kept], [sheet.lines[place] for place in kept]
    limits = read_numbers([row[columns.limit] for row in rows], lines, sheet.separator, name)
    keys = [
        pa.array([unmarked(row[column]) if row[column] else None for row in rows], pa.string())
        for column in columns.keys.values()
    ]
    return _Cells(columns, keys, pa.array(limits, pa.float64()), lines, len(sheet.rows) - len(rows))


def _from_parquet(content: bytes, name: str, check: Check, layout: Layout) -> _Cells:
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
    except (OSError, pa.ArrowException) as error:
        raise JobError(f"{name} are a damaged Parquet file ({error}). Write it again.") from None
    columns = _find_columns(table.column_names, name, check, layout)
    if kind(table.column(columns.limit).type) not in (*NUMBERS, "duration", "null"):
        raise JobError(
            f"{name} hold {table.column(columns.limit).type} as {columns.side}. Cast it to a number."
        )
    limits = as_float(table.column(columns.limit)).to_numpy()
    if np.isinf(limits).any():
        raise JobError(
            f"{name}, line {np.isinf(limits).argmax() + 1}: the limit is infinite. Write a number or null."
        )
    kept = np.flatnonzero(~np.isnan(limits))
    keys = [single_chunk(table.column(column).take(kept)) for column in columns.keys.values()]
    return _Cells(columns, keys, pa.array(limits[kept]), (kept + 1).tolist(), len(table) - len(kept))


def _find_columns(header: list[str], name: str, check: Check, layout: Layout) -> _Columns:
    lowered, key_names = [column.lower() for column in header], [key.lower() for key in layout.by]
    if twice := [column for column in (*_SIDES, *key_names) if lowered.count(column) > 1]:
        raise JobError(f"{name} have two columns named {twice[0]!r}. Keep one.")
    allowed = _SIDES if check.limit is None else ["min" if check.max is None else "max"]
    sides = [side for side in _SIDES if side in allowed and side in lowered]
    keys = {place: lowered.index(key) for place, key in enumerate(key_names) if key in lowered}
    unused = [column for column in header if column and column.lower() not in (*_SIDES, *key_names)]
    absent_keys = [key for key in key_names if key not in lowered]
    for column in unused:
        if near := get_close_matches(column.lower(), absent_keys, n=1, cutoff=0.8):
            raise JobError(f"{name} have a column {column!r}. Rename it: to {near[0]!r} if it is that key.")
    if not keys or not set(_SIDES) & set(lowered):
        raise _no_header(name, layout)
    if not sides:
        raise JobError(
            f"{name} have no column {allowed[0]!r}, which check {check.name!r} has. Make the two agree."
        )
    if len(sides) > 1:
        raise JobError(
            f"{name} have both max and min. Give check {check.name!r} a max or a min of its own, to choose."
        )
    return _Columns(sides[0], lowered.index(sides[0]), keys, unused)


def _no_header(name: str, layout: Layout) -> JobError:
    return JobError(
        f"{name} need a header with max or min, and one or more of the keys {', '.join(layout.by)}."
    )


def _typed(key: pa.Array, layout: Layout, place: int, lines: Sequence[int], name: str) -> pa.Array:
    """A column of keys in the type that the job's input has."""
    type_ = layout.keys.types[place]
    if kind(key.type) == kind(type_) or kind(type_) in ("text", "integer"):
        with suppress(pa.ArrowException):
            return convert(key, working(type_))
    values = []  # one by one, to take any spelling and name the line
    for text, line in zip(exact_texts(key), lines, strict=True):
        values.append(exact_array([text], type_, f"{name}, line {line}, {layout.by[place]}"))
    return pa.concat_arrays([pa.array([], working(type_)), *values])


def _refuse_repeats(table: LimitTable, lines: Sequence[int], layout: Layout, name: str) -> None:
    group, _ = key_tools.number(table.rows.columns[:-1], len(table.rows))
    repeated = np.flatnonzero(np.bincount(group)[group] > 1)
    if len(repeated):
        first, second = np.flatnonzero(group == group[repeated[0]])[:2].tolist()
        raise JobError(
            f"{name} list {table.name_of(first, layout)} twice, on lines {lines[first]} and {lines[second]}. Keep one."
        )
