"""What `qband show` prints: a table for each check, for the changes and for the bands."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise

import click
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from rich.cells import cell_len

from qband_dist.errors import printable
from qband_dist.view import phrases
from qband_dist.view.curves import middle_x, read_curves
from qband_dist.view.findings import TONES, Findings, tally

_COLOURS = {"bad": "red", "changed": "magenta", "odd": "yellow", "good": "green"}
_GAP, _INDENT = "  ", "    "
Column = tuple[str, list[str]]


def show_lines(findings: Findings, limit: int, width: int | None, notes: Sequence[str] = ()) -> Iterator[str]:
    """`limit` is for each status of a table, and 0 for none. Without a `width`, each row stays on one line."""
    record, listed, starred = findings.record, findings.listed, False

    def paragraph(text: str, bold: bool = False) -> list[str]:
        lines = textwrap.wrap(printable(text), width or 80, break_long_words=False, break_on_hyphens=False)
        return [click.style(line, bold=True) if bold else line for line in lines]

    yield from paragraph(phrases.run_name(record), bold=True)
    yield from paragraph(phrases.scope(record))
    sections = [
        (f"Check: {check['name']}", phrases.objective(check, record), pc.field("check_name") == check["name"])
        for check in findings.checks
    ]
    if record.settings["baseline"] is not None:
        sections.append(
            (f"Changes against {phrases.baseline_name(record)}", "", pc.field("table") == "changes")
        )
    for title, about, chosen in [*sections, ("Bands", "", pc.field("table") == "groups")]:
        rows = listed.filter(chosen)
        shown, rest = _first_of_each_status(rows, limit or len(rows))
        yield ""
        yield from paragraph(title, bold=True)
        yield from paragraph(about)
        yield from paragraph(phrases.counts(tally(findings.rows.filter(chosen))))
        if reasons := phrases.reasons(rows):
            yield from paragraph(reasons)
        if len(shown):
            yield ""
            yield from _table(findings, shown, width)
            starred = starred or any(shown["dependent"].to_pylist())
        if len(rest):
            yield from paragraph(f"Left out: {phrases.counts(tally(rest))}; --limit 0 shows all.")
    closing = ["* Dependent rows: this band may be too narrow."] if starred else []
    closing += [f"Note: {note}" for note in (*record.summary["warnings"], *notes)]
    if closing:
        yield ""
    for text in closing:
        yield from paragraph(text)


def _first_of_each_status(rows: pa.Table, limit: int) -> tuple[pa.Table, pa.Table]:
    """Those to show, and the rest. Many breaches must not hide what passes or lacks data."""
    first = np.zeros(len(rows), np.bool_)
    for status in tally(rows):
        first[np.flatnonzero(pc.equal(rows["status"], status))[:limit]] = True
    return rows.filter(first), rows.filter(~first)


def _table(findings: Findings, rows: pa.Table, width: int | None) -> Iterator[str]:
    table = rows["table"][0].as_py()
    heading = {"checks": "verdict", "changes": "change", "groups": "outcome"}[table]
    columns: list[Column] = [(heading, rows["status"].to_pylist())]
    columns += zip(findings.key_names, findings.key_texts(rows["group"]), strict=True)
    if table != "checks":
        columns.append(("γ", phrases.texts(rows["gamma"], exact=True)))
    judged = rows.select(["status", "rows_covered", "n_rows", "dependent"]).to_pylist()
    stretches = zip(judged, phrases.stretches(rows), strict=True)
    where = ["passes at " * phrases.passes_in_part(row) + stretch for row, stretch in stretches]
    columns.append((printable(findings.record.x), where))
    if table == "groups" and not findings.checks:
        columns += _bounds(findings, rows)
    digits = max(4, len(f"{max(row['n_rows'] or 0 for row in judged):,}"))
    sizes = [f"{row['n_rows'] or 0:>{digits},}{'*' if row['dependent'] else ''}" for row in judged]
    columns += [("rows".rjust(digits), sizes), ("note", phrases.notes(rows))]
    colours = [_COLOURS.get(TONES[rank]) for rank in rows["rank"].to_pylist()]
    return _laid_out([column for column in columns if any(column[1])], colours, width)


def _bounds(findings: Findings, rows: pa.Table) -> list[Column]:
    """With no verdict to show, what the bands say at one x."""
    if (x := middle_x(findings.published)) is None:
        return []
    groups, at, cells = rows["group"].to_pylist(), x.to_numpy(zero_copy_only=False), []
    curves = read_curves(findings, groups, findings.published)
    for group, gamma, outcome in zip(
        groups, rows["gamma"].to_pylist(), rows["outcome"].to_pylist(), strict=True
    ):
        curve = None if outcome == "crossed" else curves.get((group, gamma))
        bounds = curve.steps.at(at) if curve else ()
        cells.append(" to ".join(phrases.number(bound[0], 4) for bound in bounds))
    return [(f"at {printable(findings.record.x)} {phrases.texts(x)[0]}", cells)]


def _laid_out(columns: Sequence[Column], colours: Sequence[str | None], width: int | None) -> Iterator[str]:
    """Nothing is cut: columns that a terminal has no room for go on a further line."""
    widths = [max(map(cell_len, [heading, *cells])) for heading, cells in columns]
    starts, used = [0], widths[0]
    for place, room in enumerate(widths[1:], 1):
        used += len(_GAP) + room
        if width is not None and used > width:
            starts, used = [*starts, place], len(_INDENT) + room
    for place, cells in enumerate(zip(*([heading, *cells] for heading, cells in columns), strict=True)):
        padded = [cell + " " * (room - cell_len(cell)) for cell, room in zip(cells, widths, strict=True)]
        if place and colours[place - 1]:
            padded[0] = click.style(padded[0], fg=colours[place - 1])
        for start, stop in pairwise([*starts, len(columns)]):
            if line := (_INDENT * bool(start) + _GAP.join(padded[start:stop])).rstrip():
                yield line if place else click.style(line, dim=True)
