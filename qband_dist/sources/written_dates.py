"""Dates in filters. A date is compared only with what is written like it; else the filter is refused.

Text must have the date's own spelling, since it is compared byte by byte. What is finer than the date, such as a time
within a day, may be compared with >= and < alone: by the other operators, a day could be its midnight or all of it.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import kind
from qband_dist.errors import JobError
from qband_dist.literals import in_units, literal
from qband_dist.sources.filters import Term

_YEAR_LAST = r"(\d\d?/(\d\d?|[A-Z][a-z]{2})/(\d\d)?|\d\d[-.]\d\d[-.]\d\d)\d\d"
_DAY = rf"(\d{{4}}(-\d\d?-|/\d\d?/)\d\d?|{_YEAR_LAST})"
_DATE = rf"^{_DAY}([T :][\d:.]+ ?(Z|UTC|[+-][\d:]+)?)?$"  # which can be nothing else
# A month or a day that could also be an id, as 2026-03 and 20260301 could; and such a one with digits after it.
_SHORT_DAY = r"(19|20)\d\d[-/]?(0[1-9]|1[0-2])([-/]?[0-3]\d)?"
_LIKE_A_DATE = rf"^{_SHORT_DAY}[\d\-/.:+ TZ]*$"
_ZONE = r"(?<=:\d\d)(\.\d+)? ?([+-]\d\d(:?\d\d)?)$"
_FROM_THE_START = (">=", "<")  # the operators by which a day is its first moment, whatever follows


@dataclass(frozen=True)
class DateAgainstText:
    """A term whose values may be dates, on a column of text."""

    term: Term
    dates: tuple[str, ...]
    as_numbers: bool  # whether they are compared so, as 20260301 without quotes is

    def check(self, column: Any) -> None:
        """Raises JobError if a text could be compared wrongly."""
        texts = column.unique()
        suspect, alike, like_day, same_day = (
            pc.match_substring_regex(texts, each) for each in self._patterns
        )
        is_sound = pc.or_(alike, pc.and_not(like_day, same_day))
        if odd := texts.filter(pc.and_not(suspect, is_sound))[:1].to_pylist():
            name = self.term.column
            raise JobError(
                f"{self.term.setting} compares {name!r}, with texts such as {odd[0][:60]!r}, to {self.dates[0]!r}. "
                "Text is compared only with a date that is spelled like it. Spell the date so, as {date:%Y%m%d} can; "
                f'use >= and < where the text is finer; or filter on "CAST({name} AS TIMESTAMP)" in [input.columns].'
            )

    def may_refuse(self, least: bytes, greatest: bytes) -> bool:
        """Whether rows between these ends must be read, to be checked."""
        ends = [end.decode(errors="replace") for end in (least, greatest)]
        suspect, _, like_day, _ = self._patterns
        has_other_days = any(re.search(suspect, end) and not re.search(like_day, end) for end in ends)
        return has_other_days or any(ends[0] < f"{day}~" and day < ends[1] for day in self._days)

    @property
    def doubtful(self) -> list[tuple[str, str]]:
        """The stretches, each without its end, where these days sort, and other spellings of their years."""
        stretches = {("0", "19"), *((f"{day} ", f"{day}~") for day in self._days)}
        for day in self._days:
            stretches |= {(day[:4], day[:5]), (f"{day[:5]}~", f"{day[:4]}~")}
        return sorted(stretches)

    @cached_property
    def _days(self) -> list[str]:
        """Each date without its time of day."""
        return sorted({found[0] for text in self.dates if (found := re.match(f"{_DAY}|{_SHORT_DAY}", text))})

    @cached_property
    def _patterns(self) -> tuple[str, str, str, str]:
        """Of the texts that may be dates; that are spelled alike; whose day is; and that are of the same day.

        Another day sorts rightly whatever follows it, unless it is compared as a number.
        """
        if not self.term.is_ordering:  # then only a date matters, or the same digits with other marks
            digits = (r"[-/]?".join(re.findall(r"\d", day)) for day in self._days)
            suspect = rf"{_DATE}|^({'|'.join(digits)})[\d\-/.:+ TZ]*$"
        else:
            suspect = r"\d" if re.match(_DATE, self.dates[0]) else f"{_DATE}|{_LIKE_A_DATE}"
        end = "" if self.term.operator in _FROM_THE_START and not self.as_numbers else "$"
        alike = f"^({'|'.join(set(map(_spelling, self.dates)))}){end}"
        like_day = alike if self.as_numbers else f"^({'|'.join(set(map(_spelling, self._days)))})"
        return suspect, alike, like_day, f"^({'|'.join(map(re.escape, self._days))})"


@dataclass(frozen=True)
class DayAgainstTimes:
    """A term whose values are days, on a column of timestamps."""

    term: Term
    # Each after its midnight and without its end, in the units of the column.
    days: dict[date, tuple[int, int]]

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
        texts = [
            literal(value, type_, term.setting).as_py() for value in values if isinstance(value, str | date)
        ]
        numbers = [
            str(value) for value in values if isinstance(value, int | Decimal) and day_in(str(value)[:8])
        ]
        dates = tuple(text for text in (*texts, *numbers) if re.match(f"{_DATE}|{_LIKE_A_DATE}", text))
        if term.is_ordering and dates and re.match(_YEAR_LAST, dates[0]):
            raise JobError(
                f"{term.setting}: text such as {dates[0]!r} does not sort as its dates do. Filter on a column of "
                f"[input.columns] that reads it, such as \"strptime({term.column}, '%d/%m/%Y')\"."
            )
        return DateAgainstText(term, dates, as_numbers=bool(numbers)) if dates else None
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


def _spelling(text: str) -> str:
    """A pattern for the texts that differ from this one in their digits alone, and not in those of a zone."""
    # Such a spelling may go without zeros in front.
    if re.fullmatch(r"\d\d?/\d\d?/\d+", text) and not re.search(r"\b0", text):
        return (
            r"[1-9]\d?/[1-9]\d?/" + r"\d" * len(text.rpartition("/")[2]) + "|" + re.sub(r"\d", r"\\d", text)
        )
    zone = re.search(_ZONE, text)
    start = zone.start(2) if zone else len(text)
    return re.sub(r"\d", r"\\d", re.escape(text[:start])) + re.escape(text[start:])
