"""A job's filters as an expression by which pyiceberg prunes files. Importing this needs the extra `iceberg`."""

from functools import reduce
from typing import Any

import pyarrow as pa
from pyiceberg import expressions

from qband_dist.arrow_types import kind
from qband_dist.sources.conditions import Condition
from qband_dist.sources.filters import Filters, Term
from qband_dist.sources.nested import find_path

_TESTS: dict[str, Any] = {
    "and": expressions.And,
    "in": expressions.In,
    "<": expressions.LessThan,
    "<=": expressions.LessThanOrEqual,
    ">": expressions.GreaterThan,
    ">=": expressions.GreaterThanOrEqual,
}
_EXACT_KINDS = ("integer", "decimal", "date", "timestamp", "zoned timestamp", "text", "boolean")
# Partition transforms go through Python's dates, which end with the years 1 and 9999.
_MOST_DAYS = 700_000


def row_filter(filters: Filters, schema: pa.Schema, where: str) -> Any:
    """A condition that every row meets which passes the filters. The rows themselves are tested later."""
    alternatives = []
    for alternative in filters:
        terms = [_loosely(term, schema, where) for term in alternative.terms]
        alternatives.append(reduce(_TESTS["and"], terms, expressions.AlwaysTrue()))
    return _any_of(alternatives)


def _any_of(parts: list[Any]) -> Any:
    if len(parts) < 2:
        return parts[0] if parts else expressions.AlwaysFalse()
    return expressions.Or(_any_of(parts[::2]), _any_of(parts[1::2]))  # balanced, since pyiceberg recurses


def _loosely(term: Term, schema: pa.Schema, where: str) -> Any:
    path = None if term.derived else find_path(term.column, schema, term.setting, where)
    if path is None or path.enters_map or kind(path.type) not in _EXACT_KINDS:
        return expressions.AlwaysTrue()
    condition = Condition.of(term, path.type)
    is_ambiguous = any("." in step.name for step in path.steps)
    if is_ambiguous or not condition.prunes or not _suits_pyiceberg(condition, path.type):
        return expressions.AlwaysTrue()
    convert: Any = {"text": bytes.decode, "boolean": bool}.get(kind(path.type), lambda value: value)
    values = [convert(value) for value in condition.operands]
    if condition.operator == "in" or not values:
        passing = _TESTS["in"](path.name, values)
    else:
        passing = _TESTS[condition.operator](path.name, values[0])
    # Files whose rows may be refused are read too.
    doubtful = (
        _TESTS["and"](_TESTS[">="](path.name, first), _TESTS["<"](path.name, end))
        for first, end in (condition.guard.doubtful if condition.guard else ())
    )
    return _any_of([passing, *doubtful])


def _suits_pyiceberg(condition: Condition, type_: pa.DataType) -> bool:
    if kind(type_) == "date":
        return all(abs(days) < _MOST_DAYS for days in condition.operands)
    if "timestamp" in kind(type_):
        return type_.unit == "us" and all(abs(us) < _MOST_DAYS * 86400 * 10**6 for us in condition.operands)
    return kind(type_) != "boolean" or condition.operator == "in"
