"""Reading splits into the one form in which rows travel: stored columns, filters, derived columns, roles."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import convert, kind, working
from qband_dist.errors import InputError
from qband_dist.rows import COUNT, LARGEST_RATE, RATE, Roles, Use, as_float, joined
from qband_dist.sources import filters, weights
from qband_dist.sources.ages import ROW_AGE, Ages, count_by_age
from qband_dist.sources.base import DataFile, Split
from qband_dist.sources.casts import read_as
from qband_dist.sources.conditions import Condition
from qband_dist.sources.derived.columns import Derived, with_values
from qband_dist.sources.filters import Alternative, Term

_FEWEST_BYTES = 1 << 24  # that a batch may hold, however few rows are asked for
_IN_BASELINE = "\0in baseline"  # a name that no job has


@dataclass(frozen=True, kw_only=True)
class Reader:
    """Columns go by the names that the job gives them."""

    roles: Roles
    types: Mapping[str, pa.DataType]  # of the columns that have a role, as the output has them
    stored: Mapping[str, pa.DataType]  # of all stored columns that are read, as the input has them
    derived: Mapping[str, Derived]
    conditions: Mapping[Term, Condition]
    ages: Ages | None = None  # None without a window
    largest_rate: float | None = None  # `max_sample_rate`, if that is a number
    row_bytes: float = 0  # about the size of a row, once that is known

    def empty(self) -> pa.Table:
        columns = {name: pa.nulls(0, working(type_)) for name, type_ in self.types.items()}
        return self._rows(
            columns | {_IN_BASELINE: pa.nulls(0, pa.bool_()), ROW_AGE: pa.nulls(0, pa.int16())}, ""
        )

    def read(self, split: Split, most_rows: int, by_age: Counter[int] | None = None) -> Iterator[pa.Table]:
        """Tables of `Roles.table`. Where rows are larger than `row_bytes`, a table has fewer of them."""
        for columns in self.columns(split, list(self.types), most_rows, by_age):
            yield self._rows(columns, split.file.url)

    def columns(
        self, split: Split, names: Sequence[str], most_rows: int, by_age: Counter[int] | None = None
    ) -> Iterator[dict[str, Any]]:
        """These columns of the rows that pass the filters and lie in the window, batch by batch.

        A row whose count is 0 is none. With a window, the rows are also counted in `by_age`.
        """
        file, by_age = split.file, Counter() if by_age is None else by_age
        tested = [term.column for term in filters.terms_of(filters.on_rows(file.filters))]
        time = [self.ages.time] if self.ages else []
        count = [self.roles.count] if self.roles.count else []
        # Without any stored column, nothing would count the rows.
        used = [*names, *tested, *time, *count]
        wanted = self._stored_for(used) or list(self.stored)[:1]
        with_derived = partial(self._with_derived, used=used, url=file.url)
        for rows in self._batches(split, wanted, most_rows):
            # Stored columns go first, so that a filter or the window can keep a bad value from an expression.
            rows = self._passing(rows, file, with_derived=False)
            if self.ages and self.ages.time not in self.derived:
                rows = self.ages.inside(rows, by_age)
            if any(name in self.derived for name in tested):
                rows = self._passing(with_derived(rows, tested), file, with_derived=True)
            if self.ages and self.ages.time in self.derived:
                rows = self.ages.inside(with_derived(rows, time), by_age)
            if self.roles.count:
                rows = with_derived(rows, count)
                counts = weights.whole_counts(rows[self.roles.count], name=self.roles.count, url=file.url)
                rows = rows.filter(pc.greater(counts, 0))
            rows = with_derived(rows, names)
            columns = {name: rows[name] for name in names}
            if self.ages:
                columns[ROW_AGE] = rows[ROW_AGE]
                count_by_age(rows[ROW_AGE], by_age)
            if self.roles.has_baseline:
                columns[_IN_BASELINE] = self._in_baseline(rows, file)
            yield columns

    def _stored_for(self, names: Iterable[str]) -> list[str]:
        stored = []
        for name in names:
            stored += self.derived[name].stored_inputs if name in self.derived else [name]
        return list(dict.fromkeys(stored))

    def _batches(self, split: Split, names: Sequence[str], most_rows: int) -> Iterator[pa.Table]:
        """Stored columns in the input's types, in tables that are bounded in rows and in bytes."""
        most_bytes = max(int(most_rows * self.row_bytes), _FEWEST_BYTES)
        file, types = split.file, {name: self.stored[name] for name in names}
        tables = (
            pa.table({name: self._as_stored(name, piece[name], file.url) for name in names})
            for raw in file.source.read(split, types, most_rows)
            for piece in _pieces(raw, most_bytes)
        )
        return map(pa.Table.combine_chunks, joined(tables, most_rows, most_bytes))

    def _as_stored(self, name: str, values: Any, url: str) -> Any:
        type_ = self.stored[name]
        may_round = name == self.roles.y and self.roles.y_may_round
        if may_round and type_ == pa.float64() and kind(values.type) != "float":
            return as_float(values)
        return _fitted(name, values, type_, url)

    def _with_derived(
        self, rows: pa.Table, names: Iterable[str], *, used: Iterable[str], url: str
    ) -> pa.Table:
        """Adds the derived ones among `names`. `used` has all that this batch will be asked for."""
        new = {
            name: self.derived[name]
            for name in names
            if name in self.derived and name not in rows.column_names
        }
        later = [self.derived[name] for name in used if name in self.derived]
        rows = with_values(rows, list(new.values()), later=later, url=url)
        for name, derived in new.items():
            values = rows[derived.held_as]
            rows = rows.append_column(name, convert(values, working(values.type)))
        return rows

    def _passing(self, rows: pa.Table, file: DataFile, with_derived: bool) -> pa.Table:
        alternatives = filters.on_rows(file.filters, with_derived=with_derived)
        if not all(alternative.terms for alternative in alternatives):
            return rows
        return rows.filter(self._matches(rows, alternatives))

    def _matches(self, rows: pa.Table, alternatives: Iterable[Alternative]) -> Any:
        found = pa.repeat(False, len(rows))
        for alternative in alternatives:
            passing = pa.repeat(True, len(rows))
            # Dates come last, so that a row which another term leaves out cannot have one refused.
            for term in sorted(alternative.terms, key=lambda term: self.conditions[term].guard is not None):
                passing = pc.and_(passing, self.conditions[term].holds(rows[term.column], among=passing))
            found = pc.or_(found, passing)
        return found

    def _in_baseline(self, rows: pa.Table, file: DataFile) -> Any:
        if self.ages and self.ages.baseline_from is not None:
            return pc.greater_equal(rows[ROW_AGE], self.ages.baseline_from)
        alternatives = filters.on_rows(file.filters)
        in_baseline = self._matches(rows, [each for each in alternatives if each.baseline])
        is_current = self._matches(rows, [each for each in alternatives if not each.baseline])
        if pc.any(pc.and_(in_baseline, is_current)).as_py():
            raise InputError(
                f"A row of {file.url} passes both input.filters and baseline.filters, and cannot be compared with "
                'itself. Make them exclude each other, as ["arm", "==", "canary"] and ["arm", "==", "control"] do.'
            )
        return in_baseline

    def _rows(self, columns: Mapping[str, Any], url: str) -> pa.Table:
        def values_of(use: Use) -> Any:
            values, type_ = columns[use.name], self.types[use.name]
            if use.role == "y":
                return values
            if kind(values.type) == "text":
                _require_utf8(use.name, values, url)
            if use.role == COUNT:
                return weights.whole_counts(values, name=use.name, url=url)
            if use.role in (RATE, LARGEST_RATE):
                return weights.rates(values, setting=use.setting, name=use.name, url=url)
            if use.role == "x" and kind(values.type) == "float" and kind(type_) != "float":
                # NaN and infinity would not fit, and such rows are dropped anyway.
                values = pc.if_else(pc.is_finite(values), values, None)
            return _fitted(use.name, values, type_, url)

        rows = self.roles.table(values_of, in_baseline=columns.get(_IN_BASELINE), age=columns.get(ROW_AGE))
        if self.roles.sample_rate:
            largest = self.largest_rate or rows[LARGEST_RATE]
            weights.require_within(rows[RATE], largest, name=self.roles.sample_rate, url=url)
        return rows


def _require_utf8(name: str, texts: Any, url: str) -> None:
    try:
        texts.validate(full=True)
    except pa.ArrowInvalid:
        raise InputError(
            f"Column {name!r} of {url} holds text that is not UTF-8. Write it again as UTF-8."
        ) from None


def _fitted(name: str, values: Any, type_: pa.DataType, url: str) -> Any:
    try:
        return read_as(values, type_)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
        raise InputError(
            f"Column {name!r} of {url} does not fit {type_}, its type in the other files or "
            f"in the output ({error}). Write them with one type, or use a new output.path."
        ) from None


def _pieces(raw: pa.Table, most_bytes: int) -> Iterator[pa.Table]:
    """A table in pieces whose dictionaries decode to no more than so many bytes."""
    row_bytes = 1
    for column in raw.columns:
        if pa.types.is_dictionary(column.type) and kind(column.type) in ("text", "bytes"):
            longest = (pc.max(pc.binary_length(chunk.dictionary)).as_py() or 0 for chunk in column.chunks)
            row_bytes += max(longest, default=0)
    step = most_bytes // row_bytes + 1
    return (raw.slice(first, step) for first in range(0, len(raw), step))
