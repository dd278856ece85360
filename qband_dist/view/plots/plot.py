"""One band on matplotlib axes, as the steps that it is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from qband_dist.arrays import Flags, Floats
from qband_dist.errors import InputError
from qband_dist.results.band import BandData
from qband_dist.view.model.coordinates import (
    Line,
    ceiling_of,
    coordinates,
    limit_line,
    on_scale,
    scale_of,
    x_label,
)
from qband_dist.view.model.curves import NO_CURVE, Curve
from qband_dist.view.words.formatting import band_label
from qband_dist.wording import quantile

BASELINE, LIMIT, CROSSED = "#7a7f87", "#c62828", "#b5179e"
_DASHES = ("dashed", "dashdot", (0, (1, 1)), (0, (8, 2)))  # of the limits


def plot_band(band: BandData, ax: Any = None, *, baseline: BandData | None = None, limit: Any = None) -> Axes:
    """Draw a band, its estimate, and optionally an older band and a limit."""
    scale = scale_of(band.x_type)
    if baseline is not None and (not isinstance(baseline, BandData) or scale_of(baseline.x_type) != scale):
        wanted = "without an x" if scale == "null" else f"whose x is a {scale}"
        raise InputError(f"baseline must be a Band {wanted}, like this one.")
    if scale == "null" and isinstance(limit, Sequence | np.ndarray):
        raise InputError("This band has no x, so its limit cannot be a line. Give a number.")
    limits = {} if limit is None else {"limit": limit_line(limit, band.x_type)}
    if ax is None:
        from matplotlib import pyplot  # only here, since it chooses a backend

        ax = pyplot.subplots(layout="constrained")[1]
    draw(
        ax,
        _curve(band),
        baseline=NO_CURVE if baseline is None else _curve(baseline),
        limits=limits,
        x_type=band.x_type,
        alpha=band.alpha,
        estimate_label=f"{quantile(band.gamma)} estimate",
    )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left" if band.direction == "increasing" else "upper right", frameon=False)
    return ax


def _curve(band: BandData) -> Curve:
    return Curve(
        x=coordinates(band.x),
        lower=band.lower,
        upper=band.upper,
        estimate=band.estimate,
        increasing=band.direction == "increasing",
    )


def draw(
    ax: Axes,
    curve: Curve,
    *,
    baseline: Curve,
    limits: dict[str, Line],
    x_type: pa.DataType,
    alpha: float | None,
    estimate_label: str,
    x_name: str = "",
) -> None:
    """A band with its baseline and its limits, which go by their labels. Without an x, each is an interval."""
    has_x = scale_of(x_type) != "null"
    heights = [line.y for line in limits.values()]
    ceiling = ceiling_of(curve.lower, curve.upper, curve.estimate, baseline.estimate, *heights)
    if has_x:
        _set_x_axis(ax, x_type, x_name)
    else:
        if len(baseline.x):
            ax.set(xlim=(-1.8, 0.8), xticks=[-1, 0], xticklabels=["baseline", "current"])
        else:
            ax.set(xlim=(-1, 1), xticks=[])
        curve, baseline = _as_bar(curve, 0), _as_bar(baseline, -1)
    if len(baseline.x):
        label = "baseline, itself crossed" if baseline.crossed else "baseline"
        _draw_bounds(ax, baseline.under(ceiling), BASELINE, label)
    _draw_band(ax, curve, ceiling=ceiling, estimate_label=estimate_label, label=band_label(alpha, has_x))
    for place, (label, line) in enumerate(limits.items()):
        style: dict[str, Any] = {"color": LIMIT, "linestyle": _DASHES[place % len(_DASHES)], "zorder": 4}
        y = on_scale(line.y, ceiling)
        if line.x is not None:
            ax.plot(line.x, y, label=label, **style)
        elif np.isfinite(y[0]):
            ax.axhline(y[0], label=label, **style)


def _as_bar(interval: Curve, middle: float) -> Curve:
    if not len(interval.x):
        return interval
    return interval.take(np.zeros(2, np.int64))._replace(x=np.array([middle - 0.25, middle + 0.25]))


def _set_x_axis(ax: Axes, x_type: pa.DataType, name: str) -> None:
    if scale_of(x_type) == "time":
        locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=7)
        ax.xaxis_date("UTC")
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))
    if name or not ax.get_xlabel():
        ax.set_xlabel(x_label(name, x_type), parse_math=False)


def _draw_band(ax: Axes, stored: Curve, *, ceiling: float, estimate_label: str, label: str) -> None:
    if not len(stored.x):
        ax.text(0.5, 0.5, "no band", transform=ax.transAxes, ha="center", color=BASELINE)
        return
    curve = stored.under(ceiling)
    (estimate,) = ax.plot(
        curve.x,
        curve.estimate,
        drawstyle="steps-post",
        marker="o" if len(curve.x) == 1 else "",
        label=estimate_label,
        zorder=3,
    )
    colour = estimate.get_color()
    _draw_bounds(ax, curve, colour, label)
    # A quantile that is proven infinite, by time-outs say, leaves no area to fill.
    sides = (
        (curve.lower == np.inf, stored.lower, 0.98, "^"),
        (curve.upper == -np.inf, stored.upper, 0.02, "v"),
    )
    for beyond, values, height, marker in sides:
        if beyond.any():
            ax.plot(
                curve.x[beyond][[0, -1]],
                [height, height],
                marker=marker,
                color=colour,
                transform=ax.get_xaxis_transform(),
                label="infinite" if np.isinf(values[beyond]).all() else "off the scale",
            )


def _draw_bounds(ax: Axes, curve: Curve, colour: Any, label: str) -> None:
    # At each point its own bounds, and from there to the next point those that hold in between.
    places, is_baseline = np.arange(len(curve.x)), colour == BASELINE
    thrice = np.repeat(places, 3)
    x = curve.x[thrice[1:-1]]
    lower, upper = curve.steps.between(thrice[:-2], thrice[2:])
    for bound in (lower, upper):
        ax.plot(x, bound, color=colour, linewidth=1, linestyle="dotted" if is_baseline else "solid")
    ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # also where nothing is finite
    crossed, width = lower > upper, 6 if len(curve.x) == 1 else 0
    area = _Area(x, lower, upper, ~crossed)
    area.set(color=colour, alpha=0.14 if is_baseline else 0.25, linewidth=width, label=label)
    ax.add_artist(area)
    if crossed.any() and not is_baseline:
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
