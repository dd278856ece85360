"""Filters: alternatives of terms that must all hold. Folders settle some terms, and rows the rest."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.lake import partitions
from qband_dist.lake.partitions import COMPARISONS, Keys
from qband_dist.roles import find_column
from qband_dist.values import kind, literal, working

Term = Sequence[Any]  # column, operator, value
Filters = Sequence[Sequence[Term]]  # no alternative matches nothing; one without terms matches all
EVERYTHING: Filters = ((),)


def columns_of(filters: Filters) -> list[str]:
    return list(dict.fromkeys(term[0] for terms in filters for term in terms))


def settle(filters: Filters, places: Sequence[Keys], types: Mapping[str, pa.DataType]) -> list[Filters]:
    """For each folder or file, what is left of the filters once its keys are known."""
    texts = texts_by_key(places)
    verdicts: dict[int, tuple[str, dict[str | None, bool]]] = {}
    for term in (term for terms in filters for term in terms):
        if key := find_column(term[0], texts, "input.filters", "the folder names"):
            declared = types.get(find_column(key, types, "input.types", "the job") or "")
            verdicts[id(term)] = key, partitions.test(key, term[1], term[2], texts[key], declared)

    def rest(keys: Keys) -> Filters:
        left = []
        for terms in filters:
            known = {
                id(t): verdicts[id(t)] for t in terms if id(t) in verdicts and verdicts[id(t)][0] in keys
            }
            if all(holds[keys[key]] for key, holds in known.values()):
                left.append(tuple(term for term in terms if id(term) not in known))
        return EVERYTHING if () in left else tuple(left)

    return [rest(keys) for keys in places]


def texts_by_key(places: Iterable[Keys]) -> dict[str, set[str | None]]:
    texts: dict[str, set[str | None]] = {}
    for keys in places:
        for key, text in keys.items():
            texts.setdefault(key, set()).add(text)
    return texts


def matching(filters: Filters, columns: Mapping[str, Any], types: Mapping[str, pa.DataType]) -> Any:
    """Which rows match. As in pyarrow, a null passes only "not in" and "is"."""
    alternatives = [
        reduce(pc.and_, (_holds(columns[t[0]], types[t[0]], t).fill_null(False) for t in terms))
        for terms in filters
    ]
    return reduce(pc.or_, alternatives)


def check(filters: Filters, types: Mapping[str, pa.DataType]) -> None:
    """Refuse a value that is not of its column's type, before any row is read."""
    for term in (term for terms in filters for term in terms if term[0] in types):
        _holds(pa.nulls(0, working(types[term[0]])), types[term[0]], term)


def _holds(column: Any, type_: pa.DataType, term: Term) -> Any:
    name, op, value = term
    where = f"The filter on {name!r}"
    if op in ("is", "is not"):
        found = pc.is_null(column, nan_is_null=True)
    elif op in ("in", "not in"):
        scalars = (literal(item, type_, where) for item in value)
        found = pc.is_in(column, pa.array([s for s in scalars if s.type == column.type], column.type))
    else:
        names = {"==": "equal", "!=": "not_equal", "<": "less", "<=": "less_equal", ">": "greater"}
        return pc.call_function(names.get(op, "greater_equal"), [column, literal(value, type_, where)])
    return pc.invert(found) if "not" in op else found


def for_statistics(filters: Filters, schema: pa.Schema, unsure: Collection[str]) -> pc.Expression:
    """A condition that every matching row meets, to skip row groups by their least and greatest values."""
    true = pc.scalar(True)

    def loosely(term: Term) -> pc.Expression:
        name, op, value = find_column(term[0], schema.names, "input.filters", "a file"), term[1], term[2]
        if name is None or name in unsure or op not in ("==", "<", "<=", ">", ">=", "in"):
            return true
        type_ = schema.field(name).type
        # Other files may widen a float, or change the zone in which a time without one is read.
        if kind(type_) in ("null", "nested") or getattr(type_, "tz", None) not in (None, "UTC"):
            return true
        op = op + "=" if kind(type_) == "float" and op in "<>" else op
        values = [
            literal(item, type_, f"The filter on {name!r}") for item in (value if op == "in" else [value])
        ]
        if len(values) > 100:
            return true
        compare = COMPARISONS["==" if op == "in" else op]
        return reduce(
            pc.Expression.__or__, (compare(pc.field(name), item) for item in values), pc.scalar(False)
        )

    each = (reduce(pc.Expression.__and__, map(loosely, terms), true) for terms in filters)
    return reduce(pc.Expression.__or__, each)
