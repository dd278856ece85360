"""Panels as a PNG, SVG or PDF."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qband_dist.errors import JobError, printable
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.tables.columns import Table
from qband_dist.view.model.findings import Findings, tally
from qband_dist.view.model.findings_reader import read_findings
from qband_dist.view.panels import Panel, PanelReader
from qband_dist.view.plots import plot
from qband_dist.view.words import advice, formatting
from qband_dist.wording import counted, quantile

_WORST, _MOST = 6, 12  # panels without and with a choice of groups
_STRETCHES = {  # colour and label
    "breach": (plot.LIMIT, "breach"),
    "recovered": ("#1f9ea8", "recovered"),
    "better": ("#2e8b57", "improvement"),
}
_SUBJECTS = {Table.CHANGES: "change", Table.GROUPS: "band"}
_STYLE = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "qband", "text.parse_math": False}
# No date and no address, so that a result always gives the same file.
_METADATA: dict[str, Any] = {
    "png": {"Software": None},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


def picture(
    published: Published, groups: Mapping[str, Sequence[str]], gammas: Sequence[float], format_: str
) -> tuple[bytes, list[str]]:
    """The file's content, and lines that say what it holds."""
    findings = read_findings(published, groups=groups, of_each_kind=_MOST)
    known = findings.record.settings.band.gammas
    for gamma in gammas:
        if gamma not in known:
            raise JobError(
                f"There is no band for gamma = {gamma}. Choose from: {', '.join(map(str, known))}."
            )
    wanted = pc.field("leads_band") & pc.field("gamma").isin(gammas or known)
    if not len(findings.rows.filter(wanted)):
        raise JobError("These segments have no band at this gamma. Leave out --gamma.")
    if not groups and len(findings.rows.filter(wanted & pc.field("has_band"))):
        wanted &= pc.field("has_band")
    rows, urgent = findings.rows.filter(wanted), findings.rows.filter(wanted & pc.field("attention"))
    if groups or not findings.keys:
        chosen = rows[:_MOST]
    elif len(urgent):
        chosen = urgent[:_WORST]
    else:
        chosen = rows[:_WORST]
    bands = list(zip(chosen["group"].to_pylist(), chosen["gamma"].to_pylist(), strict=True))
    reader = PanelReader(findings, (group for group, _ in bands))
    by_band = reader.panels(group for group, _ in bands)
    panels = [by_band[band] for band in bands]
    lines = [f"Drew {counted(len(panels), 'band')} of {formatting.run_name(findings.record)}."]
    n_wanted, n_urgent = (
        tally(findings.kinds.filter(these)).total() for these in (wanted, wanted & pc.field("attention"))
    )
    if n_wanted > len(chosen):
        lines.append(
            f"Left out {n_wanted - len(chosen):,} more, of which {max(n_urgent - len(chosen), 0):,} need "
            "attention. Choose with --group KEY=VALUE and --gamma."
        )
    return _grid(findings, panels, format_), lines + reader.notes


def _grid(findings: Findings, panels: Sequence[Panel], format_: str) -> bytes:
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    width, height = (8.0, 4.0) if columns == 1 else (5.4, 3.4)
    captions = [_caption(findings, panel, int(width * 14.5)) for panel in panels]
    height += max(map(len, captions)) * 10 / 72
    with style.context(["default", _STYLE]):  # not the user's, which may send keys through TeX
        figure = Figure((width * columns, height * rows + 0.6))
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        figure.suptitle(_title(findings.record), x=0.01, ha="left", color="#555555")
        for place, (panel, lines) in enumerate(zip(panels, captions, strict=True)):
            ax = figure.add_subplot(rows, columns, place + 1)
            draw_panel(ax, findings, panel)
            caption = ax.annotate(
                "\n".join(lines),
                xy=(0, 1),
                xycoords="axes fraction",
                xytext=(0, 5),
                textcoords="offset points",
                va="bottom",
                fontsize=8,
            )
            caption.set_in_layout(False)
            title = f"{findings.name_of(panel.group)} ({quantile(panel.gamma)})"
            heading = "\n".join(_wrapped(title, int(width * 8.7), most_lines=3))
            ax.set_title(heading, loc="left", fontsize=10, fontweight="bold", pad=10 + 10 * len(lines))
        _legend(figure, most_columns=4 * columns + 1)
        content = io.BytesIO()
        figure.savefig(content, format=format_, dpi=120, metadata=_METADATA[format_])
    return content.getvalue()


def _title(record: Record) -> str:
    lines = [formatting.run_name(record)]
    if record.summary.gate:
        lines[0] += f". Gate: {record.summary.gate}."
    if window := formatting.window_name(record):
        lines.append(f"The {'bands' if record.x else 'intervals'} are of {window}.")
    return "\n".join(lines)


def _caption(findings: Findings, panel: Panel, width: int) -> list[str]:
    captions = [
        f"{row.state} ({printable(row.check_name or _SUBJECTS[row.table])}): {words}"
        for row, words in panel.captions
    ]
    if len(captions) > 3:
        captions[2:] = [f"and {len(captions) - 2} more; see qband show"]
    if panel.rows[0].dependent:
        captions.append(advice.dependence(advice.Setting.of(findings.record)))
    return [line for caption in captions for line in _wrapped(caption, width, most_lines=7)]


def draw_panel(ax: Axes, findings: Findings, panel: Panel) -> None:
    """A band with its limits, its baseline and what is proven, but without words."""
    record, window, curve, baseline = findings.record, panel.window, panel.curve, panel.baseline
    data, x_name = np.append(curve.x, baseline.x), printable(record.x or "")
    span = window or ((data.min(), data.max()) if len(np.unique(data)) > 1 else (-np.inf, np.inf))
    if window is not None:
        curve, baseline = curve.within(*window), baseline.within(*window)
        if window[0] > data.min() or window[1] < data.max():
            x_name += ", around the checked range"
    ax.set_ylabel(f"{quantile(panel.gamma)} of {printable(record.y)}", parse_math=False)
    ax.grid(color="#ececf0", linewidth=0.6, axis="both" if record.x else "y")
    ax.set_axisbelow(True)
    ax.margins(x=0.02, y=0.1)
    ax.spines[["top", "right"]].set_visible(False)
    limits = {}
    for name, line in panel.limits.items():
        label = "limit" if len(panel.limits) == 1 else f"limit: {printable(name)}"
        limits[label] = line if line.x is None else line.cut(*span)
    plot.draw(
        ax,
        curve,
        baseline=baseline,
        limits=limits,
        x_type=findings.layout.x if record.x else pa.null(),
        x_name=x_name,
        alpha=record.summary.alpha,
        estimate_label="estimate",
    )
    for stretch in panel.stretches:
        if stretch.start > span[1] or stretch.end < span[0]:
            continue
        colour, label = _STRETCHES.get(stretch.state, ("#d97706", "change"))
        ax.plot(
            np.clip([stretch.start, stretch.end], *span),
            [0.02 + 0.03 * stretch.lane] * 2,
            color=colour,
            linewidth=4,
            solid_capstyle="butt",
            marker="s",
            markersize=4,
            markeredgewidth=0,
            transform=ax.get_xaxis_transform(),
            label=label,
        )
    if window is not None:
        ax.set_xlim(*window)


def _wrapped(text: str, width: int, most_lines: int) -> list[str]:
    return textwrap.wrap(text, width, max_lines=most_lines, placeholder="…")


def _legend(figure: Figure, most_columns: int) -> None:
    named = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if named:
        figure.legend(
            named.values(),
            named,
            loc="outside lower center",
            ncols=min(len(named), most_columns),
            frameon=False,
            fontsize=8,
            columnspacing=1,
            handlelength=1.5,
            handletextpad=0.4,
        )
