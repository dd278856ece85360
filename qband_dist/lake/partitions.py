"""Keys that are stored in folder names: their text, their types, and filters on them."""

import operator
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa

from qband_dist.errors import InputError, JobError
from qband_dist.values import exact_array, literal, working

NULL = "__HIVE_DEFAULT_PARTITION__"
COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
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


def folder_names(partition: Mapping[str, str]) -> list[str]:
    return [f"{key}={quote(value, safe='')}" for key, value in partition.items()]


def parse_type(key: str, name: str) -> pa.DataType:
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


def value_of(key: str, text: str | None, type_: pa.DataType, url: str) -> pa.Scalar:
    try:
        return exact_array([text], type_, key)[0]
    except JobError:
        raise InputError(
            f"The key {key} = {text!r} of {url} cannot be read as {type_}. Rename the folder, or set input.types."
        ) from None


def test(
    key: str, op: str, value: Any, texts: Collection[str | None], declared: pa.DataType | None
) -> dict[str | None, bool]:
    """Whether a filter holds for each text that the key has."""
    values = [] if value is None else value if isinstance(value, list) else [value]
    known = [text for text in texts if text is not None]
    read = _reader(key, values, known, declared)
    wanted, holds = [read(item) for item in values], dict[str | None, bool]({None: op in ("is", "not in")})
    for text in known:
        if op in COMPARISONS:
            holds[text] = COMPARISONS[op](read(text), wanted[0])
        else:
            holds[text] = (read(text) in wanted) == (op == "in") and op != "is"
    return holds


def _reader(
    key: str, values: list[Any], texts: list[str], declared: pa.DataType | None
) -> Callable[[Any], Any]:
    """How to compare. A folder name has no type, so month=08 has to equal 8, and sort before 10."""
    type_ = declared or guess_type(texts)
    if declared is None and not pa.types.is_integer(type_):
        numbers = all(
            isinstance(value, int | float | Decimal) and not isinstance(value, bool) for value in values
        )
        for read in (_number if numbers else _moment, _truth):
            with suppress(ValueError, ArithmeticError, KeyError):
                for item in (*values, *texts):
                    read(item)
                return read
    return lambda item: literal(item, working(type_), f"The filter on {key!r}").as_py()


def _number(item: Any) -> Decimal:
    number = Decimal(str(item))
    if number.is_nan():
        raise ValueError(item)
    return number


def _moment(item: Any) -> datetime:
    moment = datetime.fromisoformat(item.isoformat() if isinstance(item, date) else str(item))
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _truth(item: Any) -> bool:
    return {"true": True, "false": False}[str(item).lower()]
