"""One band on matplotlib axes, as the steps that it is."""

from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from qband_dist.errors import InputError, JobError
from qband_dist.stats.method import Flags, Floats
from qband_dist.values import NUMBERS, kind, literal
from qband_dist.view.curves import Curve
from qband_dist.view.phrases import confidence, quantile

if TYPE_CHECKING:
    from qband_dist.api.single import Band

BASELINE, LIMIT, CROSSED = "#7a7f87", "#c62828", "#b5179e"


def plot_band(band: "Band", ax: Any = None, *, baseline: "Band | None" = None, limit: Any = None) -> Axes:
    """Draw a band, its estimate, and optionally an older band and a limit."""
    if baseline is not None and _scale(getattr(baseline, "x_type", pa.null())) != _scale(band.x_type):
        raise InputError(f"baseline must be a Band whose x is {_scale(band.x_type)}, as this one's is.")
    line = None if limit is None else limit_line(limit, band.x_type)
    if ax is None:
        from matplotlib import pyplot  # only here, since it chooses a backend

        ax = pyplot.subplots(layout="constrained")[1]
    set_x_axis(ax, band.x_type)
    if baseline is not None:
        draw_baseline(ax, _curve(baseline))
    draw_band(ax, _curve(band), f"{quantile(band.gamma)} estimate", band_label(band.alpha))
    if line is not None:
        draw_limit(ax, *line)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left" if band.direction == "increasing" else "upper right", frameon=False)
    return ax


def _curve(band: "Band") -> Curve:
    return Curve(coordinates(band.x), band.lower, band.upper, band.estimate, band.direction == "increasing")


def _scale(x_type: pa.DataType) -> str:
    name = kind(x_type)
    return (
        "a number" if name in NUMBERS else "a time" if name == "date" or "timestamp" in name else f"a {name}"
    )


def band_label(alpha: float | None) -> str:
    return "band" if alpha is None else f"{confidence(alpha)} band"


def coordinates(x: NDArray[Any]) -> Floats:
    """Where values of x lie on the axis. Durations are in seconds."""
    if x.dtype.kind == "M":
        return np.asarray(dates.date2num(x), np.float64)
    return x / np.timedelta64(1, "s") if x.dtype.kind == "m" else x.astype(np.float64)


def typed_coordinates(values: Iterable[Any], x_type: pa.DataType) -> Floats:
    """Of values of x as people type them."""
    values = (
        value / np.timedelta64(1, "s") if isinstance(value, np.timedelta64) else value for value in values
    )
    arrays = (pa.array([literal(value, x_type, "limit")]) for value in values)
    return np.concatenate([coordinates(array.to_numpy(zero_copy_only=False)) for array in arrays])


def limit_line(limit: Any, x_type: pa.DataType) -> tuple[Floats | None, Floats]:
    """The x and y of a limit's points; a constant has no x."""
    if isinstance(limit, Real | Decimal):
        return None, np.array([float(limit)])
    try:
        x, y = zip(*limit, strict=True)
        heights = np.array(y, np.float64)
    except (TypeError, ValueError):
        raise JobError(
            f"limit = {limit!r} is no limit. Give a number, or a list of [x, limit] points."
        ) from None
    return typed_coordinates(x, x_type), heights


def set_x_axis(ax: Axes, x_type: pa.DataType, name: str = "") -> None:
    if _scale(x_type) == "a time":
        locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)
        ax.xaxis_date("UTC")
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))
    unit = {"duration": "seconds", "zoned timestamp": "UTC"}.get(kind(x_type), "")
    if label := (f"{name} ({unit})" if name and unit else name or ax.get_xlabel() or unit):
        ax.set_xlabel(label, parse_math=None if label == ax.get_xlabel() else False)


def draw_band(ax: Axes, curve: Curve, estimate_label: str, label: str) -> None:
    if not len(curve.x):
        ax.text(0.5, 0.5, "no band", transform=ax.transAxes, ha="center", color=BASELINE)
        return
    alone = len(curve.x) == 1
    (estimate,) = ax.plot(
        curve.x,
        curve.estimate,
        drawstyle="steps-post",
        marker="o" if alone else "",
        label=estimate_label,
        zorder=3,
    )
    colour = estimate.get_color()
    _draw_bounds(ax, curve, colour, label, "solid")
    # A quantile that is proven infinite, by time-outs say, leaves no area to fill.
    for beyond, height, marker in ((curve.lower == np.inf, 0.98, "^"), (curve.upper == -np.inf, 0.02, "v")):
        if beyond.any():
            ax.plot(
                curve.x[beyond][[0, -1]],
                [height, height],
                marker=marker,
                color=colour,
                transform=ax.get_xaxis_transform(),
                label="infinite",
            )


def draw_baseline(ax: Axes, curve: Curve) -> None:
    if len(curve.x):
        _draw_bounds(ax, curve, BASELINE, "baseline", "dotted")


def draw_limit(ax: Axes, x: Floats | None, y: Floats) -> None:
    style: dict[str, Any] = {"color": LIMIT, "linestyle": "dashed", "label": "limit", "zorder": 4}
    if x is None:
        ax.axhline(y[0], **style)
    else:
        ax.plot(x, y, **style)


def _draw_bounds(ax: Axes, curve: Curve, colour: Any, label: str, linestyle: str) -> None:
    # At each point its own bounds, and from there to the next point those that hold in between.
    places = np.arange(len(curve.x))
    thrice = np.repeat(places, 3)
    x = curve.x[thrice[1:-1]]
    lower, upper = curve.steps.between(thrice[:-2], thrice[2:])
    for bound in (lower, upper):
        ax.plot(x, bound, color=colour, linewidth=1, linestyle=linestyle)
    ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # also where nothing is finite
    crossed, width = lower > upper, 6 if len(curve.x) == 1 else 0
    area = _Area(x, lower, upper, ~crossed)
    area.set(color=colour, alpha=0.14 if colour == BASELINE else 0.25, linewidth=width, label=label)
    ax.add_artist(area)
    if crossed.any():
        area = _Area(x, lower, upper, crossed)
        # The edge shows a band that is crossed at one x only.
        area.set(facecolor=(CROSSED, 0.35), edgecolor=CROSSED, linewidth=2, label="crossed", zorder=2.5)
        ax.add_artist(area)


class _Area(PathPatch):
    """Between two bounds. An infinite one runs to the edge of the axes, wherever that is when they are drawn."""

    def __init__(self, x: Floats, lower: Floats, upper: Floats, where: Flags) -> None:
        outlines = []
        for start, stop in np.flatnonzero(np.diff(where, prepend=False, append=False)).reshape(-1, 2):
            below, above = (np.column_stack([x, bound])[start:stop] for bound in (lower, upper))
            outlines.append(Path(np.concatenate([below, above[::-1], below[:1]]), closed=True))
        super().__init__(Path.make_compound_path(*outlines))

    def get_path(self) -> Path:
        path = super().get_path()
        if self.axes is None:
            return path
        vertices = np.array(path.vertices)
        low, high = sorted(self.axes.get_ylim())
        vertices[:, 1] = vertices[:, 1].clip(low, high)
        return Path(vertices, path.codes)
