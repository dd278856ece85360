"""A published band with all that belongs in its picture: limits, baseline and what was proven."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes

from qband_dist.errors import printable
from qband_dist.stats.method import Floats
from qband_dist.view import phrases, plot
from qband_dist.view.curves import Curve, baseline_curves, read_curves
from qband_dist.view.findings import NEEDS_ATTENTION, TONES, Findings

_COLUMNS = 1000  # finer than the pixels of a panel
_STRETCHES = {"breach": plot.LIMIT, "up": "#d97706", "down": "#d97706", "both": "#d97706"}
_NOTHING = Curve(np.empty(0), np.empty(0), np.empty(0), np.empty(0), increasing=True)


@dataclass(frozen=True, eq=False)
class Panel:
    findings: Findings
    group: int
    gamma: float
    rows: pa.Table  # the findings about this band, worst first
    curve: Curve
    baseline: Curve

    @property
    def title(self) -> str:
        return f"{self.findings.name_of(self.group)} ({phrases.quantile(self.gamma)})"

    def captions(self) -> list[tuple[str, str, str]]:
        """The tone, the status and the rest of each finding that is worth a line."""
        rows = self.rows.filter(NEEDS_ATTENTION | (pc.field("table") == "checks"))
        lines, x = [], printable(self.findings.record.x)
        for row, stretch, note in zip(
            rows.to_pylist(), phrases.stretches(rows), phrases.notes(rows), strict=True
        ):
            where = stretch and f"{'passes ' * phrases.passes_in_part(row)}for {x} {stretch}"
            subject = printable(row["check_name"] or "") or (
                "against the baseline" * (row["table"] == "changes")
            )
            lines.append((TONES[row["rank"]], row["status"], "; ".join(filter(None, (subject, where, note)))))
        if self.rows["dependent"][0].as_py():
            lines.append(("odd", "dependent rows", "this band may be too narrow"))
        return lines

    def draw(self, ax: Axes) -> None:
        record, x_type = self.findings.record, self.findings.layout.x
        checks = [check for check in self.findings.checks if phrases.gamma_of(check, record) == self.gamma]
        limits = [_limit(check, x_type) for check in checks]
        proven = self.rows.filter(pc.field("status").isin(list(_STRETCHES)) & pc.field("x_from").is_valid())
        starts, ends = (plot.coordinates(proven[name].to_numpy()) for name in ("x_from", "x_to"))
        data = self.curve.x if len(self.curve.x) else self.baseline.x
        window = _window(data, [x for x, _ in limits], np.append(starts, ends))

        name = printable(record.x)
        cut = window is not None and (window[0] > data[0] or window[1] < data[-1])
        plot.set_x_axis(ax, x_type, f"{name}, around the checked range" if cut else name)
        ax.set_ylabel(f"{phrases.quantile(self.gamma)} of {printable(record.y)}", parse_math=False)
        ax.grid(color="#ececf0", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.margins(x=0.02, y=0.1)
        ax.spines[["top", "right"]].set_visible(False)
        plot.draw_baseline(ax, _thinned(_within(self.baseline, window)))
        label = plot.band_label(record.settings["band"]["alpha"] if self.rows["alpha"][0].is_valid else None)
        plot.draw_band(ax, _thinned(_within(self.curve, window)), "estimate", label)
        span = window or ((data[0], data[-1]) if len(data) > 1 else (-np.inf, np.inf))
        for x, y in limits:
            plot.draw_limit(ax, *((x, y) if x is None else _cut(x, y, *span)))
        for place, (status, start, end) in enumerate(
            zip(proven["status"].to_pylist(), starts, ends, strict=True)
        ):
            ax.plot(
                [start, end],
                [0.02 + 0.03 * place] * 2,
                color=_STRETCHES[status],
                linewidth=4,
                solid_capstyle="butt",
                marker="|",
                transform=ax.get_xaxis_transform(),
                label="breach" if status == "breach" else "change",
            )
        if window is not None:
            ax.set_xlim(*window)


def read_panels(findings: Findings, bands: pa.Table) -> tuple[list[Panel], list[str]]:
    """A panel for each of these findings' bands, and what a reader has to know about them."""
    groups, record, notes = bands["group"].to_pylist(), findings.record, []
    curves, baselines = read_curves(findings, groups, findings.published), baseline_curves(findings, groups)
    if baselines is None:
        notes.append(
            f"The baseline, {phrases.baseline_name(record)}, can no longer be read and is not drawn."
        )
    if not isinstance(record.settings["output"]["at"], str):
        notes.append(
            "Bands were stored at the x of output.at only, so they are drawn wider than they were judged."
        )

    def placed(curve: Curve) -> Curve:
        return curve._replace(x=plot.coordinates(curve.x))

    rows = findings.rows.filter(pc.field("band").isin(bands["band"].to_pylist()))
    return [
        Panel(
            findings,
            group,
            gamma,
            rows.filter(pc.field("band") == band),
            placed(curves.get((group, gamma), _NOTHING)),
            placed((baselines or {}).get((group, gamma), _NOTHING)),
        )
        for group, gamma, band in zip(
            groups, bands["gamma"].to_pylist(), bands["band"].to_pylist(), strict=True
        )
    ], notes


def _limit(check: dict[str, Any], x_type: pa.DataType) -> tuple[Floats | None, Floats]:
    """A check's limit, where it applies."""

    x, y = plot.limit_line(phrases.limit_of(check), x_type)
    if check["x_range"] is None:
        return x, y
    ends = plot.typed_coordinates(check["x_range"], x_type)
    return (ends, np.repeat(y, 2)) if x is None else _cut(x, y, *ends)


def _cut(x: Floats, y: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """The part of a line between two x. A level one may have infinite ends."""
    inside = np.unique(x.clip(low, high)) if x[0] <= high and x[-1] >= low else x[:0]
    return inside, np.interp(inside, x, y) if y.min() < y.max() else np.full(len(inside), y[0])


def _window(data: Floats, checked: list[Floats | None], proven: Floats) -> tuple[float, float] | None:
    """The x to show if every check has a range, which a long tail of x would squeeze into a corner."""
    ranges = [x for x in checked if x is not None]
    if not len(data) or not ranges or len(ranges) < len(checked):
        return None
    reach = (data[-1] - data[0]) / 4  # far enough past the data to show why a longer range is undecided
    low = max(min(x[0] for x in ranges), data[0] - reach)
    high = min(max(x[-1] for x in ranges), data[-1] + reach)
    if low >= high:
        low, high = data[0], data[-1]
    proven = proven.clip(data[0] - reach, data[-1] + reach)
    low, high = proven.min(initial=low), proven.max(initial=high)
    margin = (high - low) / 8
    return (low - margin, high + margin) if margin else None


def _within(curve: Curve, window: tuple[float, float] | None) -> Curve:
    """The same band from edge to edge, and nothing outside that would stretch the y axis."""
    if window is None or not len(curve.x):
        return curve
    x = np.unique(np.append(curve.x.clip(*window), window))
    estimate = curve.estimate[curve.x.searchsorted(x, "right") - 1]
    estimate = np.where((x < curve.x[0]) | (x > curve.x[-1]), np.nan, estimate)
    return Curve(x, *curve.steps.at(x), estimate, curve.increasing)


def _thinned(curve: Curve) -> Curve:
    """The first and the last point in each column of the picture, and the worst crossing."""
    if len(curve.x) <= 2 * _COLUMNS:
        return curve
    firsts = curve.x.searchsorted(np.linspace(curve.x[0], curve.x[-1], _COLUMNS))
    with np.errstate(invalid="ignore"):
        worst = np.nan_to_num(curve.lower - curve.upper, nan=0).argmax()
    return curve.take(np.unique(np.concatenate([firsts, firsts[1:] - 1, [worst, len(curve.x) - 1]]).clip(0)))
