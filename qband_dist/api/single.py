"""One band from two arrays."""

from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist import roles
from qband_dist.errors import InputError
from qband_dist.job.problems import validated
from qband_dist.job.sections import BandSettings
from qband_dist.stats.method import Floats
from qband_dist.stats.steps import Steps
from qband_dist.tables.batch import prepare
from qband_dist.tables.build import groups_table
from qband_dist.tables.frames import as_array, process_kappas
from qband_dist.tables.schema import Layout
from qband_dist.values import NANOSECONDS, NUMBERS, convert, kind, literal, plain, whole, working


@dataclass(frozen=True, eq=False)
class Band:
    """Bounds on the gamma-quantile curve that hold at all x at once, with probability 1 − alpha or more.

    The fields other than the four arrays are the columns of the `groups` table.
    """

    x: NDArray[Any] = field(repr=False)  # distinct, ascending; zoned timestamps are in UTC
    lower: Floats = field(repr=False)  # -inf where the rows give no bound
    upper: Floats = field(repr=False)  # +inf likewise
    estimate: Floats = field(repr=False)
    x_type: pa.DataType = field(repr=False)
    gamma: float
    outcome: str
    n_rows: int
    n_distinct: int | None
    n_dropped: int
    alpha: float | None
    direction: str
    shape: str
    family: str
    kappa: float | None
    kappa_method: str | None
    rows_needed: int | None
    crossed_x: Any
    dispersion: float | None
    dependent: bool | None

    def at(self, new_x: Any) -> tuple[Any, Any]:
        """The lower and the upper bound at any x, also between and beyond the data, in the shape of `new_x`."""
        shape = (
            np.shape(new_x)
            if isinstance(new_x, np.ndarray | str | date) or not hasattr(new_x, "__len__")
            else None
        )
        flat = new_x if shape is None else new_x.ravel() if isinstance(new_x, np.ndarray) else _alone(new_x)
        values = whole(as_array(flat, "new_x"))
        if kind(values.type) == "text" or (kind(values.type) == "date" and "timestamp" in kind(self.x_type)):
            values = pa.array([literal(value, self.x_type, "new_x") for value in values.to_pylist()])
        known = ~values.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
        lower, upper = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        if known.any() and len(self.x):
            x, wanted = self._comparable(values.filter(known))
            lower[known], upper[known] = Steps(x, self.lower, self.upper, self.direction == "increasing").at(
                wanted
            )
        return (lower, upper) if shape is None else (lower.reshape(shape)[()], upper.reshape(shape)[()])

    def _comparable(self, values: pa.Array) -> tuple[NDArray[Any], NDArray[Any]]:
        """Our x and theirs in a form in which numpy compares them exactly."""
        kinds = {kind(self.x_type), kind(values.type)}
        zones = kinds == {"timestamp", "zoned timestamp"} and kind(self.x_type) != "timestamp"
        if len(kinds) > 1 and not (kinds <= set(NUMBERS) or kinds == {"date", "timestamp"} or zones):
            raise InputError(
                f"new_x holds {kind(values.type)}, and this band's x {kind(self.x_type)}. Convert it first."
            )
        ours, theirs = self.x, values.cast(plain(values.type)).to_numpy(zero_copy_only=False)
        if ours.dtype.kind in "mM" and ours.dtype != theirs.dtype:
            return _nanoseconds(ours), _nanoseconds(theirs)
        if ours.dtype.kind != theirs.dtype.kind and max(abs(float(ours[0])), abs(float(ours[-1]))) >= 2**53:
            return ours.astype(object), theirs.astype(object)
        return ours, theirs

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the band on matplotlib axes, new ones by default, and return them.

        `baseline` takes another band, and `limit` a number or [x, limit] points.
        """
        from qband_dist.view.plot import plot_band

        return plot_band(self, ax, **options)


def _alone(value: Any) -> Any:
    return np.array([value]) if isinstance(value, np.generic) else [value]


def _nanoseconds(times: NDArray[Any]) -> NDArray[Any]:
    """As Python's integers, since numpy overflows in silence when it converts units."""
    unit = np.datetime_data(times.dtype)[0]
    return times.view(np.int64).astype(object) * (86400 * 10**9 if unit == "D" else NANOSECONDS[unit])


@lru_cache(maxsize=16)
def _layout(x_type: pa.DataType) -> Layout:
    return Layout.of({}, x_type)


def from_rows(x: Any, lower: Floats, upper: Floats, estimate: Floats, described: pa.Table) -> Band:
    """A band from its points and its row of `groups`."""
    x, names = whole(x), described.column_names
    row = described.select(names[names.index("gamma") :]).to_pylist()[0]
    return Band(x.to_numpy(zero_copy_only=False), lower, upper, estimate, x.type, **row)


def band(x: Any, y: Any, gamma: float | str, *, missing_y: str = "drop", **settings: Any) -> Band:
    """An honest confidence band for the gamma-quantile of y, as a monotone function of x.

    If the rows are independent given x and the curve is monotone, it lies inside the band at all x at
    once with probability at least 1 − alpha, at any sample size (Dümbgen and Lüthi, "Honest Confidence
    Bands for Isotonic Quantile Curves"). `settings` are the keys of a job's [band] section.

    >>> found = band(range(100), range(100), gamma=0.5)
    >>> found.outcome
    'ok'
    """
    chosen = validated(BandSettings, {"gammas": [gamma], **settings})
    columns = {"x": as_array(x, "x"), "y": as_array(y, "y")}
    if len(columns["x"]) != len(columns["y"]):
        raise InputError(
            f"x has {len(columns['x']):,} values and y has {len(columns['y']):,}. Pass a y for each x."
        )
    for role, column in columns.items():
        roles.check_type(role, role, role, {role: column.type}, "the call")
    x_type = pa.float64() if kind(columns["x"].type) == "null" else working(columns["x"].type)
    rows = roles.rows_table([], convert(columns["x"], x_type), columns["y"], missing_y=missing_y)
    method = chosen.method(groups=1)
    batch = prepare(rows, method)
    fit = batch.fit(chosen.gammas[0], method, process_kappas())
    return from_rows(
        batch.x, fit.lower, fit.upper, fit.estimate, groups_table(batch, fit, method, _layout(x_type))
    )
