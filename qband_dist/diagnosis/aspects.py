"""The ways in which a column can part rows: by its values, by those of a map's keys, and by the hour of a time."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Floats
from qband_dist.arrow_types import NANOSECONDS, NUMBERS, kind, single_chunk
from qband_dist.diagnosis.candidates import HOLDS_LISTS, Candidate, Candidates
from qband_dist.diagnosis.sample import Sample
from qband_dist.rows import as_float, as_label
from qband_dist.sources.nested import leaves_of
from qband_dist.tables.text import exact_texts

MOST_KEYS = 200  # of a map: the most frequent ones
_ID = re.compile(r"(^|[._ -])(id|Id|ID)$|[a-z0-9](Id|ID)$")  # a number that has no order
_REQUEST_ID = re.compile(r"(request|req|trace|span|event|correlation)[._ -]?id$", re.IGNORECASE)
_FEWEST_ALIKE = 50  # distinct values, from which on a column's order can show what it is
_DAY = 86_400 * 10**9  # nanoseconds


class Aspect(NamedTuple):
    name: str
    column: Candidate
    taken: Callable[[Any], Any]  # from the column's values
    is_ordered: bool  # whether ranges of its values are tried too

    def values(self, of_column: Any) -> pa.Array:
        return single_chunk(as_label(self.taken(of_column)))


def aspects_of(
    candidates: Candidates, sample: Sample, *, y: Floats, zone: str, not_tried: dict[str, str]
) -> list[Aspect]:
    """`y` is that of the sample's rows. Parts of maps that cannot be tried are added to `not_tried`."""
    aspects: list[Aspect] = []
    for column in (each for each in candidates.columns if each.read_as in sample.columns):
        raw = sample.columns[column.read_as]
        for name, taken in _parts(column.name, lambda values: values, raw, candidates, not_tried):
            values = taken(raw)
            if "timestamp" in kind(values.type):
                aspects += _of_time(Aspect(name, column, taken, is_ordered=True), values, zone)
            elif name == candidates.x or not (_REQUEST_ID.search(name) or _is_id_or_y(values, y)):
                has_order = kind(values.type) in (*NUMBERS, "date", "time", "duration") and not _ID.search(
                    name
                )
                aspects.append(Aspect(name, column, taken, has_order))
    return aspects


def _parts(
    name: str, taken: Callable[[Any], Any], raw: Any, candidates: Candidates, not_tried: dict[str, str]
) -> Iterator[tuple[str, Callable[[Any], Any]]]:
    """A column of single values, or each single value within a map; and how to take it from the column."""
    values = taken(raw)
    if kind(values.type) != "nested":
        yield name, taken
    elif pa.types.is_struct(values.type):
        for steps, _ in leaves_of(values.type):
            if candidates.allows(inner := ".".join([name, *steps]), steps[-1]):
                yield from _parts(inner, partial(_field, taken, steps), raw, candidates, not_tried)
    elif pa.types.is_map(values.type):
        counts = pc.value_counts(single_chunk(values).keys)
        keys = counts.field("values").take(pc.array_sort_indices(counts.field("counts"), order="descending"))
        if len(keys) > MOST_KEYS:
            not_tried[f"{len(keys) - MOST_KEYS:,} keys of {name}"] = (
                f"The {MOST_KEYS} most frequent ones were."
            )
        for key, text in zip(keys[:MOST_KEYS], exact_texts(keys[:MOST_KEYS]), strict=True):
            if candidates.allows(f"{name}.{text}", str(text)):
                yield from _parts(f"{name}.{text}", partial(_item, taken, key), raw, candidates, not_tried)
    else:
        not_tried[name] = HOLDS_LISTS


def _field(taken: Callable[[Any], Any], steps: tuple[str, ...], raw: Any) -> Any:
    return pc.struct_field(taken(raw), list(steps))


def _item(taken: Callable[[Any], Any], key: pa.Scalar, raw: Any) -> Any:
    return pc.map_lookup(taken(raw), key, "last")


def _of_time(time: Aspect, values: Any, zone: str) -> Iterator[Aspect]:
    """The hour of the day, and stretches of time: to the minute within a day, and else in hours and days."""

    def on_the_clock(raw: Any) -> Any:
        moments = time.taken(raw)
        if kind(moments.type) == "timestamp":
            return moments
        return pc.local_timestamp(moments.cast(pa.timestamp(moments.type.unit, zone)))

    def floored(unit: str, raw: Any) -> Any:
        return pc.floor_temporal(on_the_clock(raw), unit=unit).cast(pa.timestamp("s"))

    def named(word: str) -> str:
        return word if time.column.only_time else f"{word}({time.name})"

    yield time._replace(name=named("hour"), taken=lambda raw: pc.hour(on_the_clock(raw)))
    first, last = (end.value or 0 for end in pc.min_max(values).values())
    within_a_day = (last - first) * NANOSECONDS[values.type.unit] <= _DAY
    if not within_a_day:
        yield time._replace(name=named("day"), taken=lambda raw: on_the_clock(raw).cast(pa.date32()))
    name = "time" if time.column.only_time else time.name
    yield time._replace(name=name, taken=partial(floored, "minute" if within_a_day else "hour"))


def _is_id_or_y(values: Any, y: Floats) -> bool:
    """Whether a column numbers the rows, or is y in other units. Neither says why a row is beyond."""
    if kind(values.type) not in (*NUMBERS, "duration"):
        return False
    numbers = as_float(values).to_numpy(zero_copy_only=False)
    known = np.isfinite(numbers)
    distinct = np.unique(numbers[known])
    if len(distinct) < _FEWEST_ALIKE:
        return False
    if kind(values.type) == "integer" and len(values.unique()) >= 0.99 * known.sum():
        is_evenly_spread = np.corrcoef(distinct, np.arange(len(distinct)))[0, 1] > 0.95
        if is_evenly_spread:
            return True
    known &= np.isfinite(y)
    along_y = numbers[known][np.lexsort((numbers[known], y[known]))]
    return len(np.unique(y[known])) >= _FEWEST_ALIKE and bool((np.diff(along_y) >= 0).all())
