"""What `qband show` prints: the overview, then a table for each check, for the changes and for the bands."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import click
import pyarrow as pa
import pyarrow.compute as pc
from rich.cells import cell_len

from qband_dist.results.published import Published
from qband_dist.tables.columns import Table
from qband_dist.view.model.findings import STATUS_COLUMNS, Findings, are_first, each_row, tally
from qband_dist.view.model.findings_reader import read_findings
from qband_dist.view.model.urgency import main_table
from qband_dist.view.panels import PanelReader
from qband_dist.view.terminal import paragraphs
from qband_dist.view.words import advice, formatting
from qband_dist.view.words.overview import overview_texts, rows_past_the_limit
from qband_dist.wording import counts, quantile

_GAP, _INDENT = "  ", "    "


class _Cells(NamedTuple):
    """One column of a printed table."""

    heading: str
    texts: list[str]


class _Section(NamedTuple):
    title: str
    about: list[str]
    counts: Counter[str]
    shown: pa.Table
    left_out: Counter[str]


def show_lines(
    published: Published,
    *,
    groups: Mapping[str, Sequence[str]],
    limit: int,
    width: int | None,
    notes: Sequence[str],
) -> Iterator[str]:
    """`limit` is for each state of a table, and 0 for none. Without a `width`, each row stays on one line."""
    findings, record = read_findings(published, groups=groups, of_each_kind=limit), published.record
    paragraph = partial(paragraphs.paragraph, width=width or 80)
    sections = list(_sections(findings, limit, in_full=bool(groups)))
    shown = pa.concat_tables(section.shown for section in sections)
    reader = PanelReader(findings, shown["group"].to_pylist())

    yield from paragraph(formatting.run_name(record), bold=True)
    yield from paragraph(formatting.scope(record, listed=findings.n_segments))
    if not groups:
        yield ""
        for text in overview_texts(findings):
            yield from paragraph(text)
    for section in sections:
        yield ""
        yield from paragraph(section.title, bold=True)
        for text in section.about:
            yield from paragraph(text)
        yield from paragraph(counts(section.counts) or "No segment.")
        if len(section.shown):
            yield ""
            yield from _table(findings, reader, section.shown, width)
        if section.left_out:
            yield from paragraph(f"Left out: {counts(section.left_out)}; --limit 0 shows all.")
    closing = [f"Note: {note}" for note in (*record.summary.warnings, *notes)]
    if pc.any(shown["dependent"]).as_py():
        closing.insert(0, f"* {advice.dependence(advice.Setting.of(record))}")
    if closing:
        yield ""
    for text in closing:
        yield from paragraph(text)


def _sections(findings: Findings, limit: int, in_full: bool) -> Iterator[_Section]:
    """Unless `in_full`, findings that are beside the job's question and need no attention are only counted."""
    record = findings.record
    asked = pc.field("table") == main_table(record.settings)
    worth_listing = asked | pc.field("attention") | (pc.field("state") == "better")

    def section(title: str, about: list[str], chosen: pc.Expression) -> _Section:
        listed = chosen if in_full else chosen & worth_listing
        shown = findings.rows.filter(listed)
        if limit:  # of each state, so that many breaches do not hide what passes or lacks data
            shown = shown.filter(are_first(shown, ["state"], limit))
        every, left_out = (
            tally(findings.kinds.filter(chosen)),
            tally(findings.kinds.filter(listed)) - tally(shown),
        )
        return _Section(title=title, about=about, counts=every, shown=shown, left_out=left_out)

    for name, check in findings.checks.items():
        about = [formatting.objective(check, record), "" if in_full else rows_past_the_limit(findings, name)]
        yield section(f"Check: {name}", about, pc.field("check_name") == name)
    if record.settings.baseline is not None:
        title = f"Changes against {formatting.baseline_name(record)}"
        yield section(title, [formatting.about_baseline(record)], pc.field("table") == Table.CHANGES)
    yield section("Bands" if record.x else "Intervals", [], pc.field("table") == Table.GROUPS)


def _table(findings: Findings, reader: PanelReader, rows: pa.Table, width: int | None) -> Iterator[str]:
    found = each_row(rows)
    columns = [_Cells(STATUS_COLUMNS[found[0].table], [row.state for row in found])]
    columns += map(_Cells, findings.key_names, findings.key_texts(rows["group"]))
    if found[0].table != Table.CHECKS:
        columns.append(_Cells("level", [quantile(row.gamma) for row in found]))
    digits = max(4, len(f"{max(row.traffic for row in found):,}"))
    sizes = [f"{row.traffic:>{digits},}{'*' if row.dependent else ''}" for row in found]
    columns.append(_Cells("rows".rjust(digits), sizes))
    sentences = [str(reader.words(row)) for row in found]
    if width is None:
        columns.append(_Cells("finding", sentences))
    heading, *lines = _laid_out(columns, width)
    yield from (click.style(line, dim=True) for line in heading)
    for row, (first, *others), sentence in zip(found, lines, sentences, strict=True):
        colour = paragraphs.colour_of(row.state)
        yield click.style(row.state, fg=colour) + first.removeprefix(row.state) if colour else first
        yield from others
        if width is not None:
            yield from paragraphs.paragraph(sentence, width, _INDENT)


def _laid_out(columns: Sequence[_Cells], width: int | None) -> Iterator[list[str]]:
    """The lines of the heading and of each row. Nothing is cut: columns without room go on a further line."""
    widths = [max(map(cell_len, [heading, *cells])) for heading, cells in columns]
    starts, used = [0], widths[0]
    for place, room in enumerate(widths[1:], 1):
        used += len(_GAP) + room
        if width is not None and used > width:
            starts, used = [*starts, place], len(_INDENT) + room
    for cells in zip(*([heading, *cells] for heading, cells in columns), strict=True):
        padded = [cell + " " * (room - cell_len(cell)) for cell, room in zip(cells, widths, strict=True)]
        first, *others = (_GAP.join(padded[start:stop]) for start, stop in pairwise([*starts, len(columns)]))
        yield [first.rstrip(), *(f"{_INDENT}{line}".rstrip() for line in others)]
