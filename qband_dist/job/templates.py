"""`${NAME}` and `{date}` in a job's strings. `$${NAME}` and `{{date}}` are those very texts."""

import os
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from qband_dist.errors import JobError
from qband_dist.period import HOUR, Period, Schedule, duration

_VARIABLE = re.compile(r"(?P<escape>\$)?\$\{(?P<name>\w+)\}")
_NO_DATE = re.compile(r"(\{\{\s*date\b[^{}]*\}\}|\$\{date\})")  # the latter was written as $${date}
_DATE = re.compile(
    r"\{date(?:\s*(?P<sign>[+-])\s*(?P<count>\d{1,5})(?P<unit>[hdw]))?(?::(?P<form>[^{}]+))?\}"
)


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
        name = found["name"]
        if found["escape"]:
            return found[0][1:]
        if name not in os.environ:
            raise JobError(
                f"The job reads {found[0]}, which is not set. Export {name} before the run, "
                f"or write ${found[0]} for that very text."
            )
        return read.setdefault(name, os.environ[name])

    return each_string(settings, lambda text: _VARIABLE.sub(fill, text)), read


def escaped(text: str) -> str:
    """What a job writes to mean this very text."""
    return with_variables_escaped(re.sub(r"(?<!\$)\{\s*date\b[^{}]*\}", r"{\g<0>}", text))


def with_variables_escaped(text: str) -> str:
    return re.sub(r"\$\{\w+\}", r"$\g<0>", text)


def has_date(text: str) -> bool:
    return bool(_DATE.search(_NO_DATE.sub("", text)))


def with_date(text: str, period: Period) -> str:
    """A text with each `{date}`, `{date-7d}`, `{date-3h}` or `{date:%Y%m}` filled in."""
    parts = _NO_DATE.split(text)  # every second one is escaped
    parts[::2] = [_filled(part, period) for part in parts[::2]]
    parts[1::2] = [part[1:-1] if part.startswith("{") else part for part in parts[1::2]]
    return "".join(parts)


def _filled(text: str, period: Period) -> str:
    def fill(found: re.Match[str]) -> str:
        try:
            moved = period.moved(_offset(found))
            return _formatted(moved.start, found["form"]) if found["form"] else str(moved.day)
        except (OverflowError, ValueError) as error:
            raise JobError(
                f"{found[0]!r} gives no date for {period} ({error}). Check it, and --date."
            ) from None

    filled = _DATE.sub(fill, text)
    if re.search(r"\{\s*date\b", filled):
        raise JobError(
            f"The date in {text!r} cannot be read. Write {{date}}, {{date-7d}}, {{date-3h:%H}} or {{date-1d:%Y%m%d}}."
        )
    return filled


def tells_hours_apart(text: str) -> bool:
    """Whether a text differs between all hours of a day."""
    midnight = Schedule().period("2026-01-01")
    return len({with_date(text, midnight.moved(hour * HOUR)) for hour in range(24)}) == 24


def furthest_back(text: str) -> timedelta:
    """How far before the run's own date the dates in a text lie, at most."""
    return max([timedelta(), *(-_offset(found) for found in _DATE.finditer(_NO_DATE.sub("", text)))])


def _offset(found: re.Match[str]) -> timedelta:
    if not found["sign"]:
        return timedelta()
    return int(found["sign"] + found["count"]) * duration(f"1{found['unit']}")


def _formatted(moment: datetime, form: str) -> str:
    """The C library's %s would take the moment on the machine's own clock."""
    seconds = str(int(moment.timestamp()))
    return moment.strftime(
        re.sub(r"%[-_0^#]?s|%%", lambda found: "%%" if found[0] == "%%" else seconds, form)
    )
