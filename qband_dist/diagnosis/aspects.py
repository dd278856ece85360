"""The ways in which a column can part rows: by its values, by those of a map's keys, and by the hour of a time."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Floats
from qband_dist.arrow_types import NANOSECONDS, NUMBERS, kind, plain, single_chunk
from qband_dist.diagnosis.candidates import HOLDS_LISTS, Candidate, Candidates
from qband_dist.diagnosis.sample import Sample
from qband_dist.rows import as_float, as_label
from qband_dist.sources.nested import leaves_of
from qband_dist.tables import keys as key_tools
from qband_dist.tables.text import exact_texts

_MOST_KEYS = 200  # of a map: the most frequent ones
_ID = re.compile(r"(^|[._ -])(id|Id|ID)$|[a-z0-9](Id|ID)$")  # a number that has no order
_REQUEST_ID = re.compile(r"(request|req|trace|span|event|correlation)[._ -]?(uu|gu)?id$", re.IGNORECASE)
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")  # it numbers the rows, but may have wide gaps
_ORDERED = (*NUMBERS, "date", "time", "duration")
_FEWEST_ALIKE = 50  # distinct values, from which on a column's order can show what it is
_DAY = 86_400 * 10**9  # nanoseconds
_FURTHEST = 9 * 10**18  # nanoseconds from 1970, or 285 years. A time beyond stands for "never" or "unknown"

Taken = Callable[[Any], Any]  # takes one value for each row from a column's values


class Aspect(NamedTuple):
    name: str
    column: Candidate
    taken: Taken
    is_ordered: bool  # whether ranges of its values are tried too

    def values(self, of_column: Any) -> pa.Array:
        return single_chunk(as_label(self.taken(of_column)))


class Coded(NamedTuple):
    """An aspect of a sample's rows."""

    aspect: Aspect
    distinct: pa.Array  # its values in ascending order, with null last
    codes: NDArray[np.unsignedinteger]  # for each row, the place of its value among those


class Aspects:
    """All aspects of a sample, and why the other columns have none."""

    def __init__(self, candidates: Candidates, sample: Sample, *, y: Floats, zone: str) -> None:
        """`y` is that of the sample's rows, and `zone` the clock on which hours are read."""
        self._candidates, self._y, self._zone = candidates, y, zone
        self.not_tried = candidates.not_tried | sample.unreadable
        self.tried: list[Coded] = []
        for column in (each for each in candidates.columns if each.read_as in sample.columns):
            try:
                raw = single_chunk(sample.columns[column.read_as])
                raw.validate(full=True)  # text that is no UTF-8 could not be shown
                self.tried += list(self._of_column(column, raw))
            except pa.ArrowException as error:
                self.not_tried[column.name] = (
                    f"Its values cannot be compared ({str(error).splitlines()[0]}). Cast it in [input.columns]."
                )

    def _of_column(self, column: Candidate, raw: Any) -> Iterator[Coded]:
        for name, taken, values in self._parts(column.name, lambda values: values, raw):
            if values.null_count == len(values):
                continue
            if "timestamp" in kind(values.type):
                for aspect in _of_time(Aspect(name, column, taken, is_ordered=True), values, self._zone):
                    yield _coded(aspect, aspect.values(raw))
            elif name == self._candidates.x or not self._is_id_or_y(name, values):
                is_ordered = kind(values.type) in _ORDERED and not _ID.search(name)
                yield _coded(Aspect(name, column, taken, is_ordered), as_label(values))

    def _parts(self, name: str, taken: Taken, values: Any) -> Iterator[tuple[str, Taken, Any]]:
        """A column of single values, or each single value within a map; with how it is taken, and its values."""
        if kind(values.type) != "nested":
            yield name, taken, values
            return
        for word, step in self._steps_into(name, values):
            if f"{name}.{word}" not in self._candidates.barred:
                yield from self._parts(f"{name}.{word}", partial(_chained, taken, step), step(values))

    def _steps_into(self, name: str, values: Any) -> list[tuple[str | None, Taken]]:
        """The fields of a struct, or the most frequent keys of a map."""
        type_ = plain(values.type)
        if pa.types.is_struct(type_):
            return [(".".join(steps), partial(_field, steps)) for steps, _ in leaves_of(type_)]
        if not pa.types.is_map(type_):
            self.not_tried[name] = HOLDS_LISTS
            return []
        counts = pc.value_counts(as_label(_entries(single_chunk(values)).field(0)).drop_null())
        keys = counts.field("values").take(pc.array_sort_indices(counts.field("counts"), order="descending"))
        if (more := len(keys) - _MOST_KEYS) > 0:
            self.not_tried[f"{more:,} keys of {name}"] = f"The {_MOST_KEYS} most frequent ones were."
        keys = keys[:_MOST_KEYS]
        return [(text, partial(_item, key)) for key, text in zip(keys, exact_texts(keys), strict=True)]

    def _is_id_or_y(self, name: str, values: Any) -> bool:
        """Neither says why a row is beyond."""
        if _REQUEST_ID.search(name) or _PANDAS_INDEX.fullmatch(name):
            return True
        if kind(values.type) not in (*NUMBERS, "duration"):
            return False
        numbers = as_float(values).to_numpy(zero_copy_only=False)
        is_running_number = kind(values.type) == "integer" and _numbers_the_rows(values, numbers)
        return is_running_number or _follows(numbers, self._y)


def _coded(aspect: Aspect, values: pa.Array) -> Coded:
    codes, count = key_tools.number([values], len(values))
    distinct = key_tools.distinct([values], codes, count)[0]
    return Coded(aspect, distinct, codes.astype(np.min_scalar_type(count)))


def _chained(first: Taken, second: Taken, raw: Any) -> Any:
    return second(first(raw))


def _field(steps: tuple[str, ...], structs: Any) -> Any:
    return pc.struct_field(structs, list(steps))


def _entries(maps: pa.MapArray) -> pa.StructArray:
    return maps.values[maps.offsets[0].as_py() : maps.offsets[-1].as_py()]


def _item(key: pa.Scalar, column: Any) -> pa.Array:
    """Each map's last value under a key. Arrow's own lookup is slower, and refuses many types."""
    maps = single_chunk(column)
    keys, items = _entries(maps).flatten()
    keys = keys if keys.type == pa.string() else as_label(keys)  # which spares the usual ones a copy
    offsets = maps.offsets.to_numpy() - maps.offsets[0].as_py()
    found = np.flatnonzero(np.asarray(pc.equal(keys, key.cast(keys.type))))
    entry = np.full(len(maps), -1)
    np.maximum.at(entry, offsets.searchsorted(found, side="right") - 1, found)
    return items.take(pa.array(entry, mask=(entry < 0) | np.asarray(maps.is_null())))


def _of_time(time: Aspect, values: Any, zone: str) -> Iterator[Aspect]:
    """The hour of the day, and stretches of time: to the minute within a day, and else in hours and days."""

    def on_the_clock(raw: Any) -> Any:
        moments = _real_times(time.taken(raw))
        if kind(moments.type) == "timestamp":
            return moments
        return pc.local_timestamp(moments.cast(pa.timestamp(moments.type.unit, zone)))

    def floored(unit: str, raw: Any) -> Any:
        return pc.floor_temporal(on_the_clock(raw), unit=unit).cast(pa.timestamp("s"))

    def named(word: str) -> str:
        return word if time.column.only_time else f"{word}({time.name})"

    yield time._replace(name=named("hour"), taken=lambda raw: pc.hour(on_the_clock(raw)))
    real = _real_times(values)
    first, last = (end.value or 0 for end in pc.min_max(real).values())
    within_a_day = (last - first) * NANOSECONDS[real.type.unit] <= _DAY
    if not within_a_day:
        yield time._replace(name=named("day"), taken=lambda raw: on_the_clock(raw).cast(pa.date32()))
    name = "time" if time.column.only_time else time.name
    yield time._replace(name=name, taken=partial(floored, "minute" if within_a_day else "hour"))


def _real_times(values: Any) -> Any:
    """Timestamps, with null for those that are too far off to be on any clock."""
    moments = as_label(values)
    ticks, furthest = moments.cast(pa.int64()), _FURTHEST // NANOSECONDS[moments.type.unit]
    return pc.if_else(pc.and_(pc.greater(ticks, -furthest), pc.less(ticks, furthest)), moments, None)


def _numbers_the_rows(integers: Any, numbers: Floats) -> bool:
    """Whether nearly all differ, and are spread evenly. `numbers` are the same as floats, which may round them."""
    known = np.sort(numbers[np.isfinite(numbers)])
    if len(known) < _FEWEST_ALIKE or len(integers.unique()) < 0.99 * len(known):
        return False
    return bool(known[0] == known[-1] or np.corrcoef(known, np.arange(len(known)))[0, 1] > 0.95)


def _follows(numbers: Floats, y: Floats) -> bool:
    """Whether numbers only rise with y or only fall, as y in other units does, or its inverse."""
    known = np.isfinite(numbers) & np.isfinite(y)
    numbers, y = numbers[known], y[known]

    def only_rises(values: Floats, rows: int | None) -> bool:
        along_y = values[:rows][np.lexsort((values[:rows], y[:rows]))]
        return bool((along_y[1:] >= along_y[:-1]).all())

    # The first rows rule most columns out, and spare sorting them.
    if not any(only_rises(values, 100) and only_rises(values, None) for values in (numbers, -numbers)):
        return False
    return min(len(np.unique(numbers)), len(np.unique(y))) >= _FEWEST_ALIKE
