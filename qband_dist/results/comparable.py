"""Whether two runs asked the same question, so that their bands can stand side by side."""

from typing import NamedTuple

from qband_dist.arrow_types import NUMBERS, kind, working
from qband_dist.results.records import Record
from qband_dist.tables.schema import Layout


class Question(NamedTuple):
    layout: Layout
    x: str | None
    y: str

    @classmethod
    def of(cls, record: Record) -> "Question":
        return cls(record.table_layout, record.x, record.y)


def why_not_comparable(theirs: Question, ours: Question, *, exact_types: bool) -> str | None:
    """What the other run has, as "y = 'a', not 'b'". Without `exact_types`, values may have to be converted."""
    if theirs.layout.by_lower.keys() != ours.layout.by_lower.keys():
        return f"the keys by = {list(theirs.layout.by)}, not {list(ours.layout.by)}"
    for name, old, new in (("x", theirs.x, ours.x), ("y", theirs.y, ours.y)):
        if (old or "").lower() != (new or "").lower():
            return f"{name} = {old!r}, not {new!r}"
    type_of = working if exact_types else kind
    old_x, new_x = type_of(theirs.layout.x), type_of(ours.layout.x)
    if old_x != new_x and (exact_types or not {old_x, new_x} <= set(NUMBERS)):
        return f"x as {old_x}, not {new_x}"
    for name, key in zip(ours.layout.by, ours.layout.keys, strict=True):
        if (stored := type_of(theirs.layout.by_lower[name.lower()].type)) != type_of(key.type):
            return f"the key {name!r} as {stored}, not {type_of(key.type)} (see input.types)"
    return None
