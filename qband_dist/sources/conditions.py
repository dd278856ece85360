"""The one rule by which a filter's term is tested: on rows, on partitions and on least and greatest values.

A value is compared exactly, as written, also where the column's type cannot hold it. Against floats it is the
nearest float of that width. Against text, a number is compared with the texts that are numbers.
`written_dates.py` refuses a date that this would compare wrongly.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import kind, plain, working
from qband_dist.literals import in_units, literal
from qband_dist.sources.filters import ORDERINGS, Term
from qband_dist.sources.written_dates import DateGuard, guard_for

NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?$"  # a text that is one
# Arrow's comparisons with one value, which are several times as fast as a look into a set.
_KERNELS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal", "in": "equal"}


@dataclass(frozen=True, kw_only=True)
class Condition:
    """A term for a column of one type, with its values in the form of `comparable`."""

    operator: str  # one of ORDERINGS with at most one value, or "in"
    values: pa.Array  # sorted
    numbers: frozenset[Decimal] = frozenset()  # what a column of text is compared with besides
    finds_missing: bool = False  # whether null and NaN count as "in"
    negated: bool = False
    refuses_null: bool = False  # even so
    guard: DateGuard | None = None

    @classmethod
    def of(cls, term: Term, type_: pa.DataType) -> "Condition":
        """Raises JobError for a value that is not of the column's kind."""
        given = [value for value in term.values if not is_missing(value)]
        if term.is_edge:
            given = [edge.as_held_by(type_, term.column) for edge in given]
        test = term.operator if term.is_ordering else "in"
        numbers = [value for value in given if is_number(value) and kind(type_) == "text"]
        others = [value for value in given if not (is_number(value) and kind(type_) == "text")]
        test, values = _operands(test, others, type_, f"The filter on {term.column!r}")
        return cls(
            operator=test,
            values=pa.array(sorted(set(values)), comparable(pa.nulls(0, working(type_))).type),
            numbers=frozenset(Decimal(str(number)) for number in numbers),
            finds_missing=term.operator in ("is", "is not", "in", "not in") and len(given) < len(term.values),
            negated=term.operator in ("!=", "not in", "is not"),
            refuses_null=term.operator == "!=",
            guard=guard_for(term, given, working(type_)),
        )

    def holds(self, column: Any, among: Any = None) -> Any:
        """Whether each value passes. The column is of the `working` type, and only the values `among` matter."""
        if self.guard:
            self.guard.check(column if among is None else column.filter(among))
        if len(self.values) == 1:
            found = pc.call_function(_KERNELS[self.operator], [comparable(column), self.values[0]])
            found = found.fill_null(False)
        else:
            found = pc.is_in(comparable(column), self.values)
        if self.numbers:
            found = pc.or_(found, pc.is_in(column, self._texts_that_pass(column)))
        if self.finds_missing:
            found = pc.or_(found, pc.is_null(column, nan_is_null=True))
        found = pc.invert(found) if self.negated else found
        return pc.and_(found, column.is_valid()) if self.refuses_null else found

    def _texts_that_pass(self, column: Any) -> pa.Array:
        texts = column.unique()
        texts = texts.filter(pc.match_substring_regex(texts, NUMBER)).to_pylist()
        if self.operator == "in":
            return pa.array([text for text in texts if Decimal(text) in self.numbers], column.type)
        compare, (number,) = ORDERINGS[self.operator], self.numbers
        return pa.array([text for text in texts if compare(Decimal(text), number)], column.type)

    @property
    def prunes(self) -> bool:
        """Whether least and greatest values can rule rows out. They say nothing of null or NaN."""
        return not (self.negated or self.finds_missing or self.numbers)

    @cached_property
    def operands(self) -> list[Any]:
        return list(self.values.to_pylist())

    def may_hold(self, least: Any, greatest: Any) -> bool:
        """Whether a value between two `comparable` ones could pass. None is an end that is not known."""
        if not self.prunes or least is None or greatest is None or not least <= greatest:  # or NaN
            return True
        if self.guard and self.guard.may_refuse(least, greatest):
            return True
        if self.operator == "in":
            place = bisect_left(self.operands, least)
            return place < len(self.operands) and self.operands[place] <= greatest
        end = least if self.operator in ("<", "<=") else greatest
        return any(ORDERINGS[self.operator](end, operand) for operand in self.operands)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def is_missing(value: Any) -> bool:
    return value is None or (is_number(value) and value != value)


def comparable(column: Any) -> Any:
    """A column as integers, decimals, float64 without -0.0, or bytes, in the same order."""
    match kind(column.type):
        case "float":
            return pc.add(column.cast(pa.float64()), 0.0)
        case "text" | "bytes":
            return column.cast(pa.large_binary())
        case "boolean":
            return column.cast(pa.int8())
        case "integer" | "decimal":
            return column
    return column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())


def _operands(test: str, values: Sequence[Any], type_: pa.DataType, where: str) -> tuple[str, list[Any]]:
    """A test and values of the column's type that the same rows pass."""
    if kind(type_) in ("text", "bytes"):
        return test, [literal(value, type_, where).as_buffer().to_pybytes() for value in values]
    if kind(type_) == "boolean":
        return test, [int(literal(value, type_, where).as_py()) for value in values]
    if kind(type_) == "float":
        floats = (_nearest(literal(value, pa.float64(), where).as_py(), plain(type_)) for value in values)
        return test, [value for value in floats if not math.isnan(value)]
    type_ = working(type_)
    test, units = _whole_units(test, [in_units(value, type_, where) for value in values], type_)
    return test, [Decimal(f"{unit}e{-type_.scale}") for unit in units] if kind(type_) == "decimal" else units


def _nearest(value: float, type_: pa.DataType) -> float:
    """The float of that width that a value was stored as, unless it is too large or too small to have one."""
    with np.errstate(over="ignore", under="ignore"):
        rounded = float(np.dtype(f"f{type_.bit_width // 8}").type(value))
    return (rounded if 0 < abs(rounded) < math.inf else value) + 0.0


def _whole_units(test: str, values: Sequence[Fraction], type_: pa.DataType) -> tuple[str, list[int]]:
    """For a type whose values are whole numbers of a unit, within a range."""
    if kind(type_) == "decimal":
        lowest, highest = 1 - 10**type_.precision, 10**type_.precision - 1
    elif pa.types.is_unsigned_integer(type_):
        lowest, highest = 0, 2**type_.bit_width - 1
    else:
        lowest, highest = -(2 ** (type_.bit_width - 1)), 2 ** (type_.bit_width - 1) - 1
    if test == "in" or not values:
        return test, [int(value) for value in values if value.denominator == 1 and lowest <= value <= highest]
    if test in ("<", "<="):
        last = math.ceil(values[0]) - 1 if test == "<" else math.floor(values[0])
        return "<=", [min(last, highest)] if last >= lowest else []
    first = math.floor(values[0]) + 1 if test == ">" else math.ceil(values[0])
    return ">=", [max(first, lowest)] if first <= highest else []
