"""`${NAME}` and `{date}` in a job's strings."""

import os
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import Any

from qband_dist.errors import JobError

MOST_DAYS = 3660
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_DATE = re.compile(r"\{date(?:\s*([+-])\s*(\d{1,5})([dw]))?(?::([^{}]+))?\}")


def each_string(value: Any, change: Callable[[str], str]) -> Any:
    """A copy of nested lists and tables with every string changed."""
    if isinstance(value, dict):
        return {key: each_string(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [each_string(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def with_environment(settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The settings with each `${NAME}` filled in, and the variables that were read."""
    read: dict[str, str] = {}

    def fill(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise JobError(f"The job reads {found[0]}, which is not set. Export {found[1]} before the run.")
        return read.setdefault(found[1], os.environ[found[1]])

    return each_string(settings, lambda text: _VARIABLE.sub(fill, text)), read


def has_date(text: str) -> bool:
    return bool(_DATE.search(text))


def with_date(text: str, day: date) -> str:
    """A text with each `{date}`, `{date-7d}` or `{date:%Y%m}` filled in."""

    def fill(found: re.Match[str]) -> str:
        sign, count, unit, form = found.groups()
        days = int(f"{sign}{count}") * (7 if unit == "w" else 1) if sign else 0
        try:
            moved = day + timedelta(days=days)
            return _formatted(moved, form) if form else moved.isoformat()
        except (OverflowError, ValueError) as error:
            raise JobError(f"{found[0]!r} gives no date for {day} ({error}). Check it, and --date.") from None

    filled = _DATE.sub(fill, text)
    if re.search(r"\{\s*date\b", filled):
        raise JobError(
            f"The date in {text!r} cannot be read. Write {{date}}, {{date-7d}} or {{date-1d:%Y%m%d}}."
        )
    return filled


def _formatted(day: date, form: str) -> str:
    """The start of a day in UTC. The C library's %s would take it on the machine's own clock."""
    seconds = str((day - date(1970, 1, 1)).days * 86400)
    form = re.sub(r"%[-_0^#]?s|%%", lambda found: "%%" if found[0] == "%%" else seconds, form)
    return datetime(day.year, day.month, day.day, tzinfo=UTC).strftime(form)


def today() -> date:
    return datetime.now(UTC).date()


def parse_day(day: str | date | None) -> date:
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    if day is None or day in ("today", "yesterday"):
        return today() - timedelta(days=day == "yesterday")
    try:
        return date.fromisoformat(day.strip())
    except ValueError:
        raise JobError(f"{day!r} is no date. Write one as 2026-12-24.") from None


def parse_days(text: str) -> list[date]:
    """The days of FIRST..LAST, with both ends."""
    first, last = map(parse_day, text.split("..", 1))
    if not 0 <= (last - first).days < MOST_DAYS:
        raise JobError(
            f"{text!r} is no range of 1 to {MOST_DAYS:,} days. Put the earlier day first, or split it."
        )
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
