"""A check made ready for a job's types: which groups it is for, their limits, and the range of x."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import ceil, floor, isfinite
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats
from qband_dist.arrow_types import kind, plain, working
from qband_dist.errors import JobError
from qband_dist.job.sections import Check
from qband_dist.literals import exact_array, literal
from qband_dist.monitor.limits import LimitTable
from qband_dist.tables import axis
from qband_dist.tables.schema import Layout


class Limit(NamedTuple):
    """A constant, or a line that is not extended. Its x are as `axis.to_numbers` gives them."""

    corners: NDArray[Any]  # none for a constant
    heights: Floats
    y_dtype: type[np.floating]  # see `as_y_has_it`

    @property
    def is_line(self) -> bool:
        return len(self.corners) > 0

    def at(self, x: NDArray[Any]) -> Floats:
        """A line's height at some x, all of which lie under it."""
        origin = self.corners[0]
        heights = np.interp(axis.distance(x, origin), axis.distance(self.corners, origin), self.heights)
        return as_y_has_it(heights, self.y_dtype)


def as_y_has_it(limits: Floats, y_dtype: type[np.floating]) -> Floats:
    """Limits rounded as the input's y was: a 32-bit y of 0.1 is not over a limit of 0.1."""
    with np.errstate(over="ignore"):
        rounded = limits.astype(y_dtype).astype(np.float64)
    return np.where(np.isinf(rounded), limits, rounded)


class KeyChoice(NamedTuple):
    """One key of `where`."""

    key: str  # as the job spells it
    place: int  # among the keys
    given: dict[str, pa.Array]  # for each value as the job spells it, the values of the key that it selects

    @property
    def values(self) -> pa.Array:
        return pa.concat_arrays(list(self.given.values()))


@dataclass(frozen=True, eq=False, kw_only=True)
class Rule:
    name: str
    gamma: float
    side: Literal["max", "min"]
    own_limit: Limit | None  # for the groups that `table` does not list
    table: LimitTable | None
    where: tuple[KeyChoice, ...]
    x_range: NDArray[Any] | None
    y_dtype: type[np.floating]
    overall: bool
    max_dropped_fraction: float
    missing_y: str

    @classmethod
    def of(
        cls,
        check: Check,
        *,
        gamma: float,
        layout: Layout,
        y_type: pa.DataType,
        missing_y: str,
        table: LimitTable | None,
    ) -> "Rule":
        named, x_type = f"check {check.name!r}", working(layout.x)
        y_dtype = plain(y_type).to_pandas_dtype() if kind(y_type) == "float" else np.float64
        limit = None if check.limit is None else _limit(check.limit, x_type, y_dtype, named)
        return cls(
            name=check.name,
            gamma=gamma,
            side=table.side if table else "min" if check.max is None else "max",
            own_limit=limit,
            table=table,
            where=tuple(_choice(key, values, layout, named) for key, values in check.where.items()),
            x_range=None if check.x_range is None else _range(check.x_range, limit, x_type, named),
            y_dtype=y_dtype,
            overall=check.scope == "overall",
            max_dropped_fraction=check.max_dropped_fraction,
            missing_y=missing_y,
        )

    @property
    def sign(self) -> int:
        """A min is a max on −y."""
        return 1 if self.side == "max" else -1

    @property
    def budget(self) -> float:
        return budget(self.gamma, self.side)

    @property
    def missing_allowed(self) -> float:
        """A share of missing rows over this is an alert."""
        return max(self.budget, self.max_dropped_fraction)

    @property
    def counts_timeouts(self) -> bool:
        """Whether a row without a y is known to be past the limit."""
        return self.missing_y == "inf" and self.side == "max"

    def applies_to(self, keys: Sequence[pa.Array], count: int) -> Flags:
        return selected_by(self.where, keys, count)

    def where_matched(self, keys: Sequence[pa.Array]) -> list[tuple[str, str]]:
        """The keys and values of `where`, as the job spells them, that some of these groups have."""
        matched = []
        for choice in self.where:
            present = set(pc.filter(choice.values, pc.is_in(choice.values, keys[choice.place])).to_pylist())
            matched += [
                (choice.key, text) for text, values in choice.given.items() if present & {*values.to_pylist()}
            ]
        return matched


def budget(gamma: float, side: str) -> float:
    """The share of rows that may lie past a "max" or a "min"."""
    return round(1 - gamma, 12) if side == "max" else gamma


def selected_by(where: Sequence[KeyChoice], keys: Sequence[pa.Array], count: int) -> Flags:
    """Which of these groups a check's `where` selects."""
    selected = np.ones(count, np.bool_)
    for choice in where:
        selected &= pc.is_in(keys[choice.place], choice.values).to_numpy(zero_copy_only=False)
    return selected


def _choice(key: str, values: Sequence[Any], layout: Layout, named: str) -> KeyChoice:
    """ "null" stands for the null key, and for that very text. A value beyond the key's type selects nothing."""
    place = layout.key_places.get(key, list(map(str.lower, layout.by)).index(key.lower()))
    type_ = layout.keys.types[place]
    given = {}
    for value in values:
        selected = [pa.scalar(None, working(type_))] if value == "null" else []
        if value != "null" or kind(type_) == "text":
            selected.append(literal(value, type_, f"{named}, where.{key}"))
        given[str(value)] = pa.array(
            [each for each in selected if each.type == working(type_)], working(type_)
        )
    return KeyChoice(key, place, given)


def _limit(given: Any, x_type: pa.DataType, y_dtype: type[np.floating], named: str) -> Limit:
    if not isinstance(given, list | tuple):
        return Limit(corners=np.empty(0), heights=np.array([given], np.float64), y_dtype=y_dtype)
    line = _on_integers(given, x_type)
    corners = _numbers([x for x, _ in line], x_type, named)
    finite = corners.dtype.kind != "f" or np.isfinite(corners).all()
    if not (finite and (corners[1:] > corners[:-1]).all()):
        raise JobError(f"{named}: the x of the limit's points must be finite and ascend. Put them in order.")
    return Limit(corners, np.array([height for _, height in line], np.float64), y_dtype)


def _range(given: Any, limit: Limit | None, x_type: pa.DataType, named: str) -> NDArray[Any]:
    low, high = ends = _numbers(_inwards(given, x_type), x_type, named)
    if not low <= high:
        raise JobError(f"{named}: x_range holds no x. Write it as [from, to], with the smaller first.")
    if limit is not None and limit.is_line and max(low, limit.corners[0]) > min(high, limit.corners[-1]):
        raise JobError(f"{named}: x_range lies outside the limit's line, which is not extended. Add a point.")
    return ends


def _numbers(values: list[Any], x_type: pa.DataType, where: str) -> NDArray[Any]:
    """Typed values of x as `axis.to_numbers` gives them."""
    array = exact_array(values, x_type, where)
    if array.null_count:
        raise JobError(f"{where}: a value of x is null. Fill it in.")
    return axis.to_numbers(array)


def _plain_numbers(values: Iterable[Any], x_type: pa.DataType) -> bool:
    """Whether these are numbers for an integer x, which may lie between or beyond its values."""
    return kind(x_type) == "integer" and all(isinstance(x, int | float | Decimal) and x == x for x in values)


def _clamped(x: Any, x_type: pa.DataType) -> Any:
    """The nearest value that an integer type can hold."""
    info = np.iinfo(x_type.to_pandas_dtype())
    return min(max(x, info.min), info.max)


def _inwards(x_range: Any, x_type: pa.DataType) -> list[Any]:
    """The same integers, between ends that the column's type can hold."""
    if not _plain_numbers(x_range, x_type):
        return list(x_range)
    return [ceil(_clamped(x_range[0], x_type)), floor(_clamped(x_range[1], x_type))]


def _on_integers(line: Any, x_type: pa.DataType) -> Any:
    """A line with the same limit at every integer, and corners that the column's type can hold."""
    places, limits = zip(*line, strict=True)
    if (
        not _plain_numbers(places, x_type)
        or list(places) != sorted(set(places))
        or not all(map(isfinite, places))
    ):
        return line
    given = dict(line)
    near = {rounded(_clamped(x, x_type)) for x in places for rounded in (floor, ceil)}
    inside = sorted(x for x in near if places[0] <= x <= places[-1])
    return [(x, given[x] if x in given else np.interp(x, places, limits)) for x in inside] or line
