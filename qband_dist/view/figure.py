"""Panels as a PNG, SVG or PDF."""

import io
import textwrap
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow.compute as pc
from matplotlib import style
from matplotlib.figure import Figure

from qband_dist.errors import JobError
from qband_dist.view import phrases
from qband_dist.view.findings import DRAWABLE, NEEDS_ATTENTION, Findings, worst_of_each_band
from qband_dist.view.panels import Panel, read_panels

_WORST, _MOST = 6, 12  # panels without and with a choice of groups
_MOST_SVG_BYTES = 45_000
_STYLE = {"font.size": 9, "svg.fonttype": "none", "svg.hashsalt": "qband", "text.parse_math": False}
# No date and no address, so that a result always gives the same file.
_METADATA: dict[str, Any] = {
    "png": {"Software": None},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


def picture(
    findings: Findings, groups: Mapping[str, Sequence[str]], gammas: Sequence[float], format_: str
) -> tuple[bytes, list[str]]:
    """The file's content, and lines that say what it holds."""
    rows, known = findings.of_groups(groups), findings.record.settings["band"]["gammas"]
    for gamma in gammas:
        if gamma not in known:
            raise JobError(
                f"There is no band for gamma = {gamma}. Choose from: {', '.join(map(str, known))}."
            )
    rows = worst_of_each_band(rows.filter(pc.field("gamma").isin(gammas or known)))
    if not len(rows):
        raise JobError("These groups have no band at this gamma. Leave out --gamma.")
    if not groups and len(drawable := rows.filter(DRAWABLE)):
        rows = drawable
    urgent = rows.filter(NEEDS_ATTENTION)
    chosen = rows[:_MOST] if groups or not findings.keys else (urgent if len(urgent) else rows)[:_WORST]
    panels, notes = read_panels(findings, chosen)
    lines = [f"Drew {phrases.counted(len(panels), 'band')} of {phrases.run_name(findings.record)}."]
    if len(rows) > len(chosen):
        lines.append(
            f"Left out {len(rows) - len(chosen):,} more, of which {max(len(urgent) - len(chosen), 0):,} need "
            "attention. Choose with --group KEY=VALUE and --gamma."
        )
    return _grid(panels, phrases.run_name(findings.record), format_), lines + notes


def _grid(panels: Sequence[Panel], title: str, format_: str) -> bytes:
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    width, height = (8.0, 4.2) if columns == 1 else (5.2, 3.8)
    with _styled():
        figure = Figure((width * columns, height * rows + 0.6))
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        figure.suptitle(title, x=0.01, ha="left", color="#555555")
        for place, panel in enumerate(panels):
            ax = figure.add_subplot(rows, columns, place + 1)
            panel.draw(ax)
            captions = [f"{status}: {rest}" for _, status, rest in panel.captions()]
            if len(captions) > 4:
                captions[3:] = [f"and {len(captions) - 3} more; see qband show"]
            lines = [line for caption in captions for line in _wrapped(caption, int(width * 13.5))]
            ax.annotate(
                "\n".join(lines), (0, 1), (0, 5), "axes fraction", "offset points", va="bottom", fontsize=8
            )
            heading = "\n".join(_wrapped(panel.title, int(width * 8.7)))
            ax.set_title(heading, loc="left", fontsize=10, fontweight="bold", pad=10 + 10 * len(lines))
        _legend(figure, "outside lower center")
        return _saved(figure, format_)


def thumbnail(panel: Panel) -> str:
    """A data URL of a plot without a title. Its margins are fixed, since working them out takes as long as drawing."""
    with _styled():
        figure = Figure((5.4, 3.3))
        panel.draw(figure.add_axes((0.14, 0.14, 0.83, 0.74)))
        _legend(figure, "upper center")
        kind, image = "svg+xml", _saved(figure, "svg")
        if len(image) > _MOST_SVG_BYTES:  # a band with many steps, as shapes give
            kind, image = "png", _saved(figure, "png")
        return f"data:image/{kind};base64,{b64encode(image).decode()}"


@contextmanager
def _styled() -> Iterator[None]:
    with style.context(["default", _STYLE]):  # not the user's, which may send keys through TeX
        yield


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, max_lines=3, placeholder="…")


def _legend(figure: Figure, where: Any) -> None:
    named = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if named:
        spacing: dict[str, Any] = {"columnspacing": 1, "handlelength": 1.5, "handletextpad": 0.4}
        figure.legend(
            named.values(), named, loc=where, ncols=len(named), frameon=False, fontsize=8, **spacing
        )


def _saved(figure: Figure, format_: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format_, dpi=120, metadata=_METADATA[format_])
    return content.getvalue()
