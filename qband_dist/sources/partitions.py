"""Keys that are stored in folder names: their text, their types, and filters on them."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from qband_dist.arrow_types import kind
from qband_dist.errors import InputError, JobError
from qband_dist.literals import exact_array
from qband_dist.sources.conditions import NUMBER, Condition, is_missing, is_number
from qband_dist.sources.filters import Term
from qband_dist.sources.written_dates import day_in

NULL = "__HIVE_DEFAULT_PARTITION__"
_ALIASES = {
    "text": "string",
    "int": "int64",
    "integer": "int64",
    "float": "float64",
    "boolean": "bool",
    "date": "date32",
    "timestamp": "timestamp[us]",
}
Keys = dict[str, str | None]


def parse_folder(name: str) -> Keys:
    key, equals, text = name.partition("=")
    return {unquote(key): None if text == NULL else unquote(text)} if key and equals else {}


def keys_in(folder: str) -> Keys:
    return {key: text for part in folder.split("/") for key, text in parse_folder(part).items()}


def keys_ending(url: str) -> Keys:
    """The keys of a path that itself ends in partitions; those further up are not the lake's."""
    parent, _, name = url.rpartition("/")
    return keys_ending(parent) | keys if (keys := parse_folder(name)) else {}


def parse_type(key: str, name: str) -> pa.DataType:
    """The type that input.types gives a key."""
    name = name.strip().lower()
    try:
        if found := re.fullmatch(r"decimal\((\d+), *(\d+)\)", name):
            return pa.decimal128(int(found[1]), int(found[2]))
        return (
            pa.timestamp("us", "UTC")
            if name == "timestamptz"
            else pa.type_for_alias(_ALIASES.get(name, name))
        )
    except ValueError:
        raise JobError(
            f"input.types: {name!r} for {key!r} is no type. "
            "Choose from: string, int64, float64, bool, date, timestamp, timestamptz, decimal(10, 2)."
        ) from None


def guess_type(texts: Collection[str | None]) -> pa.DataType:
    """Integers if writing them back gives the same names, so that 007 and 7 stay apart; else text."""
    known = [text for text in texts if text is not None]
    if known and all(
        re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) and -(2**63) <= int(text) < 2**63 for text in known
    ):
        return pa.int64()
    return pa.string() if known else pa.null()


def time_type(key: str, texts: Collection[str | None]) -> pa.DataType:
    """The type of a key that is the window's time."""
    names = sorted(text for text in texts if text is not None)
    types = {_spelled_type(name) for name in names if _moment(name)}
    if len(types) > 1 or (names and not types):
        raise InputError(
            f"window.time = {key!r} is a key whose folders, such as {key}={names[0]}, do not spell one kind of time, "
            "as 2026-12-24 or 2026-12-24T14 do. Name a column of [input.columns] that reads them with strptime."
        )
    return types.pop() if types else pa.timestamp("us")


def _spelled_type(moment: str) -> pa.DataType:
    with suppress(ValueError):
        date.fromisoformat(moment)
        return pa.date32()
    return pa.timestamp("us", "UTC" if datetime.fromisoformat(moment).tzinfo else None)


def value_of(key: str, text: str | None, type_: pa.DataType, url: str) -> pa.Scalar:
    try:
        return exact_array([text], type_, key)[0]
    except JobError:
        raise InputError(
            f"The key {key} = {text!r} of {url} cannot be read as {type_}. Rename the folder, or set input.types."
        ) from None


class Verdicts(NamedTuple):
    passes: dict[str | None, bool]  # for each text of a key
    strays: list[str]  # texts that fail since they have no place in an order of numbers or times


def judge(term: Term, texts: Collection[str | None], declared: pa.DataType | None) -> Verdicts:
    """Test a term on a key's texts. Those have no type, so month=08 has to equal 8, and sort before 10."""
    names = sorted(text for text in texts if text is not None)
    values = [value for value in term.values if not is_missing(value)]
    numbers = [name for name in names if re.match(NUMBER, name)]
    moments = {name: moment for name in names if (moment := _moment(name))}
    column, readable = pa.array([*names, None], pa.large_string()), names

    if declared is not None:
        column = pa.array([value_of(term.column, name, declared, "the input") for name in [*names, None]])
    elif term.is_edge:
        type_, readable = time_type(term.column, names), list(moments)
        column = exact_array(
            [name if name in moments else None for name in [*names, None]], type_, term.column
        )
    elif 2 * len(numbers) >= len(names) and any(re.match(NUMBER, str(value)) for value in values):
        # Equal texts are asked for where the names have zeros in front, as postal codes do.
        if term.is_ordering or guess_type(numbers) == pa.int64():
            term = replace(term, values=tuple(map(_number_if_any, term.values)))
        readable = numbers if any(map(is_number, term.values)) else names
    elif 2 * len(moments) >= len(names) and all(map(_moment, values)):
        term = replace(term, values=tuple(day_in(value) or _moment(value) for value in term.values))
        column, readable = pa.array(map(moments.get, [*names, ""]), pa.timestamp("us", "UTC")), list(moments)
    elif guess_type(names) == pa.int64():
        column = column.cast(pa.int64())  # which refuses a value that is no number
    elif {str(text).lower() for text in (*names, *values)} <= {"true", "false"}:
        term = replace(term, values=tuple(None if v is None else str(v).lower() for v in term.values))
        column = pa.array([*map(str.lower, names), None], pa.large_string())
    elif any(map(is_number, values)):
        readable = numbers

    condition = Condition.of(term, column.type)
    passes = dict(zip([*names, None], condition.holds(column).to_pylist(), strict=True))
    strays = sorted(set(names) - set(readable)) if values else []
    if kind(column.type) == "zoned timestamp":  # where a stray stood as a null
        passes |= dict.fromkeys(set(names) - set(readable), condition.negated)
    return Verdicts(passes, strays if term.is_ordering else [])


def spell_times(texts: Collection[str | None]) -> bool:
    """Whether a key has names, and each is a date or a time."""
    names = [text for text in texts if text is not None]
    return bool(names) and all(map(_moment, names))


def has_day(texts: Collection[str | None], day: date) -> bool:
    """Whether some name of a key spells a time in that day."""
    return any(moment.date() == day for moment in map(_moment, texts) if moment)


def _number_if_any(value: Any) -> Any:
    return Decimal(value) if isinstance(value, str) and re.match(NUMBER, value) else value


def _moment(value: Any) -> datetime | None:
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None
