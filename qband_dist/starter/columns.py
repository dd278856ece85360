"""The columns of a sample as a starter job could use them: by their names' words, and as numbers or times."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Floats, Ints
from qband_dist.arrow_types import kind, single_chunk
from qband_dist.rows import KINDS, as_float
from qband_dist.sources.conditions import NUMBER
from qband_dist.sources.derived import sql, sql_times
from qband_dist.sources.derived.sql_numbers import is_wide_decimal
from qband_dist.sources.nested import quoted
from qband_dist.sources.preview import SampledColumn
from qband_dist.tables import keys

_IDENTIFIERS = {"id", "uuid", "guid", "index", "idx", "seq", "sequence", "offset", "port", "pid", "zip", "ip"}
_TIME_WORDS = {
    "time",
    "timestamp",
    "ts",
    "date",
    "datetime",
    "day",
    "dt",
    "ds",
    "epoch",
    "msec",
    "at",
    "start",
    "end",
}
_YEARS = 631_152_000, 4_102_444_800  # 1990 and 2100, in seconds from 1970
# Ways to a time in SQL. Numbers fit at most one, since each has to land between those years.
_FROM_TEXT = (
    "TRY_CAST({} AS TIMESTAMPTZ)",
    "try_strptime({}, '%d/%b/%Y:%H:%M:%S %z')",  # of a web server's log
)
_FROM_NUMBERS = (
    "try_strptime(CAST({} AS VARCHAR), '%Y%m%d')",
    *(f"TRY(to_timestamp(CAST({{}} AS DOUBLE){unit}))" for unit in ("", " / 1e3", " / 1e6", " / 1e9")),
)
_TRIED_ROWS = 500


@dataclass(frozen=True, eq=False)
class Reading:
    """A column's sampled values as numbers, and the SQL that gives them."""

    sql: str
    values: Floats  # NaN where there is none. Times are seconds from 1970
    is_derived: bool  # whether the job needs that SQL in [input.columns]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    sampled: SampledColumn

    @cached_property
    def words(self) -> list[str]:
        """Those of its name, in lower case: upstreamResponse_ms has three."""
        return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", self.name)] or [""]

    def is_about(self, words: Collection[str]) -> bool:
        return any(word in words for word in self.words)

    @property
    def kind(self) -> str:
        return kind(self.sampled.values.type)

    @property
    def is_identifier(self) -> bool:
        return self.words[-1] in _IDENTIFIERS or self.name.startswith("__index")

    @property
    def sql(self) -> str:
        steps = self.sampled.steps
        return ".".join(step if _is_bare_word(step) else quoted([step]) for step in steps)

    @cached_property
    def codes(self) -> Ints:
        """Each row's place among the distinct values."""
        return keys.number([self.sampled.values], len(self.sampled.values))[0]

    @property
    def variety(self) -> int:
        """The number of distinct values, without null."""
        return int(self.codes.max(initial=-1)) + 1 - bool(self.sampled.values.null_count)

    @cached_property
    def numbers(self) -> Reading | None:
        """Text serves if nearly all of it that has a digit is a number: logs write "-" where they have none."""
        values = self.sampled.values
        if self.kind in KINDS["y"]:
            in_sql = f"CAST({self.sql} AS DOUBLE)" if is_wide_decimal(values.type) else self.sql
            return Reading(in_sql, np.asarray(as_float(values).fill_null(np.nan)), is_derived=False)
        if self.kind != "text":
            return None
        with_digits = values.filter(pc.match_substring_regex(values, r"\d"))
        are_numbers = pc.sum(
            pc.match_substring_regex(pc.utf8_trim_whitespace(with_digits), NUMBER), min_count=0
        )
        if are_numbers.as_py() <= max(0.95 * len(with_digits), 0.2 * (len(values) - values.null_count)):
            return None
        cast = "TRY_CAST({} AS DOUBLE)"
        return Reading(cast.format(self.sql), _evaluated(cast, values), is_derived=True)

    @cached_property
    def times(self) -> Reading | None:
        """A number is taken for a time only if its name says so."""
        return self.as_times(numbers_too=self.is_about(_TIME_WORDS) or self.sampled.spells_time)

    def as_times(self, *, numbers_too: bool) -> Reading | None:
        values = self.sampled.values
        if not self.variety:
            return None
        if self.kind in ("date", "timestamp", "zoned timestamp"):
            return Reading(self.sql, _evaluated("epoch({})", values), is_derived=False)
        ways = [*_FROM_TEXT] if self.kind == "text" else []
        ways += (
            _FROM_NUMBERS
            if numbers_too and self.numbers and self.kind in ("text", "integer", "float")
            else ()
        )
        for way in ways:
            tried = _evaluated(f"epoch({way})", values.drop_null()[:_TRIED_ROWS])
            if np.count_nonzero((_YEARS[0] < tried) & (tried < _YEARS[1])) > 0.9 * len(tried):
                return Reading(way.format(self.sql), _evaluated(f"epoch({way})", values), is_derived=True)
        return None


def _evaluated(template: str, values: Any) -> Floats:
    """An expression of one column, whose place is {}. It is computed as a job would compute it."""
    table = pa.table({"value": sql_times.in_microseconds(values)[0]})
    with sql.database().cursor() as cursor:
        result = cursor.from_arrow(table.__arrow_c_stream__()).project(template.format('"value"'))
        return np.asarray(single_chunk(pa.table(result).column(0)).fill_null(np.nan))


def _is_bare_word(name: str) -> bool:
    return bool(re.fullmatch(r"[a-z_][a-z0-9_]*", name)) and name not in _keywords()


@cache
def _keywords() -> set[str]:
    with sql.database().cursor() as cursor:
        return {word for (word,) in cursor.execute("SELECT keyword_name FROM duckdb_keywords()").fetchall()}
