"""What one band proves about one check."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from math import ceil, floor, isfinite
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.errors import JobError
from qband_dist.job.sections import Check
from qband_dist.monitor.stretches import longest
from qband_dist.stats.method import Floats, Ints
from qband_dist.stats.steps import Steps
from qband_dist.tables import axis
from qband_dist.values import exact_array, kind


class Verdict(NamedTuple):
    verdict: str
    reason: str
    x_from: Any = None
    x_to: Any = None
    rows_covered: float | None = None


@dataclass(frozen=True, eq=False)
class Rule:
    """A check with its values of x as `axis.to_numbers` gives them."""

    name: str
    gamma: float
    sign: int  # 1 for a max; -1 for a min, which is a max on −y
    corners: NDArray[Any]  # none for a constant limit
    limits: Floats
    x_range: NDArray[Any] | None
    max_dropped_fraction: float

    @classmethod
    def of(cls, check: Check, gamma: float, x_type: pa.DataType) -> "Rule":
        where, given = f"check {check.name!r}", check.min if check.max is None else check.max
        line = _on_integers(given, x_type) if isinstance(given, list | tuple) else []
        corners = _numbers([x for x, _ in line], x_type, where)
        if not (corners[1:] > corners[:-1]).all() or (
            corners.dtype.kind == "f" and not np.isfinite(corners).all()
        ):
            raise JobError(
                f"{where}: the x of the limit's points must be finite and ascend. Put them in order."
            )
        x_range = None
        if check.x_range is not None:
            x_range = _numbers(_inwards(check.x_range, x_type), x_type, where)
            if not x_range[0] <= x_range[1]:
                raise JobError(
                    f"{where}: x_range holds no x. Write it as [from, to], with the smaller first."
                )
            if line:
                x_range = np.array([max(x_range[0], corners[0]), min(x_range[1], corners[-1])], corners.dtype)
                if x_range[0] > x_range[1]:
                    raise JobError(
                        f"{where}: x_range lies outside the limit's line, which is not extended. Add a point."
                    )
        limits = np.array([limit for _, limit in line] if line else [given], np.float64)
        return cls(
            check.name,
            gamma,
            -1 if check.max is None else 1,
            corners,
            limits,
            x_range,
            check.max_dropped_fraction,
        )

    def limit_at(self, x: NDArray[Any]) -> Floats:
        if not len(self.corners):
            return np.full(len(x), self.limits[0])
        return np.interp(
            axis.distance(x, self.corners[0]), axis.distance(self.corners, self.corners[0]), self.limits
        )

    def judge(self, steps: Steps, ends: Ints, dropped: int) -> Verdict:
        """For a band that is not crossed. `ends` counts its rows up to each point."""
        low, high = steps.x[[0, -1]] if self.x_range is None else self.x_range
        if len(self.corners):
            low, high = max(low, self.corners[0]), min(high, self.corners[-1])
        if low > high:
            return Verdict("undecided", "outside-limit")
        cuts = np.concatenate([steps.x, self.corners, np.array([low, high], steps.x.dtype)])
        cuts = np.unique(cuts[(cuts >= low) & (cuts <= high)])
        near, far = (self.sign * bound for bound in steps.at(cuts)[:: self.sign])
        limit = self.sign * self.limit_at(cuts)

        def verdict(name: str, reason: str, stretch: tuple[Any, Any] | None) -> Verdict:
            if stretch is None:
                return Verdict(name, reason)
            rows = ends[steps.x.searchsorted(stretch[1], "right")] - ends[steps.x.searchsorted(stretch[0])]
            return Verdict(name, reason, *stretch, rows / ends[-1])

        if stretch := longest(cuts, near > limit, np.ones(len(cuts) - 1, np.bool_)):
            return verdict("breach", "beyond-limit", stretch)
        if self.x_range is None and (far < np.inf).any():
            cuts, limit, far = (values[far < np.inf] for values in (cuts, limit, far))
        # Between two cuts the bound is the worse of theirs, and the limit is straight.
        within = np.maximum(far[:-1], far[1:]) <= np.minimum(limit[:-1], limit[1:])
        proven = verdict("undecided", "band-spans-limit", longest(cuts, far <= limit, within))
        if not (within.all() and (far <= limit).all()):
            only_unbounded = ((far <= limit) | (far == np.inf)).all() and (far == np.inf).any()
            return proven._replace(reason="no-bound") if only_unbounded else proven
        if self.x_range is None and (proven.rows_covered or 0) < 0.5:
            return proven._replace(reason="no-bound")
        if dropped / (dropped + ends[-1]) > self.max_dropped_fraction:
            return proven._replace(reason="too-many-dropped")
        return proven._replace(verdict="pass", reason="within-limit")


def _numbers(values: list[Any], x_type: pa.DataType, where: str) -> NDArray[Any]:
    array = exact_array(values, x_type, where)
    if array.null_count:
        raise JobError(f"{where}: a value of x is null. Fill it in.")
    return axis.to_numbers(array)


def _plain_numbers(values: Iterable[Any], x_type: pa.DataType) -> bool:
    """Whether they are numbers for an integer x, which may lie between or beyond its values."""
    return kind(x_type) == "integer" and all(isinstance(x, int | float | Decimal) and x == x for x in values)


def _held(x: Any, x_type: pa.DataType) -> Any:
    info = np.iinfo(x_type.to_pandas_dtype())
    return min(max(x, info.min), info.max)


def _inwards(x_range: Any, x_type: pa.DataType) -> list[Any]:
    """The same integers, between ends that the column's type can hold."""
    if not _plain_numbers(x_range, x_type):
        return list(x_range)
    return [ceil(_held(x_range[0], x_type)), floor(_held(x_range[1], x_type))]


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
    near = {rounded(_held(x, x_type)) for x in places for rounded in (floor, ceil)}
    inside = sorted(x for x in near if places[0] <= x <= places[-1])
    return [(x, given[x] if x in given else np.interp(x, places, limits)) for x in inside] or line
