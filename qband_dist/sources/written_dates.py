"""Dates in filters. A date is compared only with what is written like it; else the filter is refused.

Text must have the date's own spelling, since it is compared byte by byte. What is finer than the date, such as a time
within a day, may be compared with >= and < alone: by the other operators, a day could be its midnight or all of it.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import kind
from qband_dist.errors import JobError
from qband_dist.literals import in_units, literal
from qband_dist.sources.filters import Term

_YEAR_LAST = r"(\d\d?/\d\d?/|\d\d[-.]\d\d[-.])\d{4}"
_DATE = rf"^(\d{{4}}(-\d\d?-|/\d\d?/)\d\d?|{_YEAR_LAST})([T ][\d:.]+ ?(Z|UTC|[+-][\d:]+)?)?$"
_DIGITS_AND_MARKS = r"^\d[\d\-/.:+ TZUC]*$"  # what a date or a time could be spelled with
_STARTS_AS_A_DAY = r"(19|20)\d\d\D?\d\d"  # as 20260301 and 2026-03 do, which may also be no dates
_ZONE = r"(?<=:\d\d)(\.\d+)? ?([+-]\d\d(:?\d\d)?)$"
_FROM_THE_START = (">=", "<")  # the operators by which a day is its first moment, whatever follows


@dataclass(frozen=True)
class DateAgainstText:
    """A term whose values may be dates, on a column of text."""

    term: Term
    dates: tuple[str, ...]

    def check(self, column: Any) -> None:
        """Raises JobError if a text would be compared wrongly. One without any digit is no date, and is let pass."""
        texts = column.unique()
        is_odd = pc.and_not(
            pc.match_substring_regex(texts, self._suspect), pc.match_substring_regex(texts, self._alike)
        )
        if odd := texts.filter(is_odd)[:1].to_pylist():
            name = self.term.column
            raise JobError(
                f"{self.term.setting} compares {name!r}, with texts such as {odd[0][:60]!r}, to {self.dates[0]!r}. "
                "Text is compared only with a date that is spelled like it. Spell the date so, as {date:%Y%m%d} can; "
                f'use >= and < where the text is finer; or filter on "CAST({name} AS TIMESTAMP)" in [input.columns].'
            )

    def may_refuse(self, least: bytes, greatest: bytes) -> bool:
        """Whether rows between these ends must be read, to be checked."""
        ends = (end.decode(errors="replace") for end in (least, greatest))
        return any(re.search(self._suspect, end) and not re.search(self._alike, end) for end in ends)

    @property
    def doubtful(self) -> list[tuple[str, str]]:
        """The stretches, each without its end, where other spellings of the same years and days sort."""
        stretches = set()
        for text in self.dates:
            year, with_mark = text[:4], text[:5]
            stretches |= {
                (year, with_mark),
                (f"{with_mark}~", f"{year}~"),
                (f"{text[:10]} ", f"{text[:10]}~"),
            }
        return sorted(stretches)

    @cached_property
    def _suspect(self) -> str:
        """A pattern for the texts that have to be spelled alike."""
        if not any(re.match(_DATE, text) for text in self.dates):
            return _DATE
        return r"\d" if self.term.is_ordering else _DIGITS_AND_MARKS

    @cached_property
    def _alike(self) -> str:
        end = "" if self.term.operator in _FROM_THE_START else "$"
        return f"^({'|'.join(set(map(_spelling, self.dates)))}){end}"


@dataclass(frozen=True)
class DayAgainstTimes:
    """A term whose values are days, on a column of timestamps."""

    term: Term
    days: dict[
        date, tuple[int, int]
    ]  # each after its midnight and without its end, in the units of the column

    @property
    def doubtful(self) -> list[tuple[int, int]]:
        return list(self.days.values())

    def check(self, column: Any) -> None:
        """Raises JobError if a time lies within one of the days. Where all are midnights, there is no doubt."""
        times = column.cast(pa.int64())
        for day, (first, end) in self.days.items():
            if pc.any(pc.and_(pc.greater_equal(times, first), pc.less(times, end))).as_py():
                raise JobError(
                    f"{self.term.setting} compares {self.term.column!r}, which has times of day, with the day {day} by "
                    f"{self.term.operator!r}. That could mean its midnight or all of it. Use >= and <, as in "
                    f'["{self.term.column}", "<", "{{date+1d}}"]; or write the time; or let [window] choose the rows.'
                )

    def may_refuse(self, least: int, greatest: int) -> bool:
        """Whether rows between these ends must be read, to be checked."""
        return any(least < end and first <= greatest for first, end in self.doubtful)


DateGuard = DateAgainstText | DayAgainstTimes


def guard_for(term: Term, values: Sequence[Any], type_: pa.DataType) -> DateGuard | None:
    """What refuses the rows that a term would misjudge; None if it cannot. `values` are those that are not null."""
    if kind(type_) == "text":
        texts = (
            literal(value, type_, term.setting).as_py() for value in values if isinstance(value, str | date)
        )
        dates = tuple(filter(_may_be_a_date, texts))
        if term.is_ordering and dates and re.match(_YEAR_LAST, dates[0]):
            raise JobError(
                f"{term.setting}: text such as {dates[0]!r} does not sort as its dates do. Filter on a column of "
                f"[input.columns] that reads it, such as \"strptime({term.column}, '%d/%m/%Y')\"."
            )
        return DateAgainstText(term, dates) if dates else None
    if "timestamp" in kind(type_) and term.operator not in _FROM_THE_START:
        days = {}
        for day in (day for value in values if (day := day_in(value)) and day < date.max):
            first, end = (int(in_units(each, type_, term.setting)) for each in (day, day + timedelta(1)))
            if -(2**63) < first < end < 2**63:
                days[day] = first + 1, end
        return DayAgainstTimes(term, days) if days else None
    return None


def day_in(value: Any) -> date | None:
    """The day that a value names, unless it has a time of day too."""
    with suppress(ValueError):
        return None if isinstance(value, datetime) else date.fromisoformat(str(value))
    return None


def _may_be_a_date(text: str) -> bool:
    starts_so = re.match(_STARTS_AS_A_DAY, text) and re.match(_DIGITS_AND_MARKS, text)
    return bool(starts_so or re.match(_DATE, text))


def _spelling(text: str) -> str:
    """A pattern for the texts that differ from this one in their digits alone, and not in those of a zone."""
    zone = re.search(_ZONE, text)
    start = zone.start(2) if zone else len(text)
    return re.sub(r"\d", r"\\d", re.escape(text[:start])) + re.escape(text[start:])
