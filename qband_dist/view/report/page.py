"""Putting the page together: the overview as HTML, and the segments as data for its script."""

import shlex
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from jinja2 import Environment, PackageLoader, StrictUndefined

from qband_dist import __version__
from qband_dist.errors import printable
from qband_dist.job import secrets
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.tables.columns import Table
from qband_dist.view.model.answers import Share
from qband_dist.view.model.coordinates import coordinates, scale_of, x_label
from qband_dist.view.model.findings import Findings, tally
from qband_dist.view.model.urgency import STATES
from qband_dist.view.report import budget
from qband_dist.view.report.index import Index
from qband_dist.view.report.reading import read_with_past
from qband_dist.view.words import advice, formatting
from qband_dist.view.words.overview import Overview, rows_past_the_limit
from qband_dist.window import shorter_windows
from qband_dist.wording import counted, counts, percent

MOST_BYTES = 9_800_000
_ROOM_FOR_NOTES = 20_000  # which are known only once the rest is packed


class _Card(NamedTuple):
    name: str
    objective: str
    rows_past: str
    parts: list[Share]


def report(published: Published, notes: Sequence[str]) -> tuple[bytes, list[str]]:
    """The page, and the sentences in which it says what it left out."""
    findings, past = read_with_past(published)
    record = findings.record
    environment = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    template = environment.get_template("report.html", globals={"percent": percent, "counted": counted})
    fixed = {
        "title": _title(record),
        "scope": formatting.scope(record, listed=findings.n_segments),
        "sentences": Overview(findings).sentences(),
        "gate_tone": record.summary.gate and STATES[record.summary.gate].tone,
        "parts": findings.answers[None].shares(),
        "cards": list(_cards(findings)),
        "warnings": [printable(note) for note in (*record.summary.warnings, *notes)],
        "finished": record.finished[:16].replace("T", " "),
        "version": __version__,
    }
    run = _about_the_run(findings)
    empty = template.render(fixed, run=run, left_out=[], index="", words=[], views=[])
    room = MOST_BYTES - len(empty.encode()) - _ROOM_FOR_NOTES

    index, packed_index = budget.fit_index(Index.of(findings), room)
    details = budget.details_that_may_fit(index, past, room - len(packed_index))
    packed = budget.fit_details(index, details, room - len(packed_index))
    run |= {
        "dates": past.dates,
        "days": past.days,
        "pastNotes": past.notes,
        "bandNotes": details.reader.notes,
    }
    left_out = list(_left_out(index, packed, read=len(details.groups)))
    page = template.render(fixed, run=run, left_out=left_out, index=packed_index, **packed._asdict())
    return page.encode(), [*left_out, *details.reader.notes]


def _title(record: Record) -> str:
    """The run's name, without a partition that only repeats its date."""
    day, hour = str(record.period.day), f"{record.period.start:%H}"
    if record.summary.partition in ({"day": record.date}, {"day": day, "hour": hour}):
        return printable(f"{record.summary.job}, {record.date}")
    return formatting.run_name(record)


def _cards(findings: Findings) -> Iterator[_Card]:
    for name, check in findings.checks.items():
        yield _Card(
            printable(name),
            formatting.objective(check, findings.record),
            rows_past_the_limit(findings, name),
            findings.answers[name].shares(),
        )


def _about_the_run(findings: Findings) -> dict[str, Any]:
    """What the script needs besides the segments."""
    record, layout, settings = findings.record, findings.layout, findings.record.settings
    alpha, baseline = record.summary.alpha, formatting.baseline_name(record)
    aspects = [
        {"name": printable(name), "about": formatting.objective(check, record), "table": Table.CHECKS}
        for name, check in findings.checks.items()
    ]
    aspects += [
        {
            "name": f"Change against {baseline}",
            "about": formatting.about_baseline(record),
            "table": Table.CHANGES,
        },
        {"name": "The band" if record.x else "The interval", "about": "", "table": Table.GROUPS},
    ]
    scale = scale_of(layout.x) if layout.has_x else None
    target = [secrets.scrub(findings.published.store.url)]
    for key, value in record.summary.partition.items():
        target += ["--partition", f"{key}={value}"]
    return {
        "aspects": aspects,
        "states": [{"word": word, **state._asdict()} for word, state in STATES.items()],
        "x": {
            "name": printable(record.x or ""),
            "label": x_label(printable(record.x or ""), layout.x),
            "scale": scale,
            "epoch": coordinates(np.zeros(1, "datetime64[s]"))[0] if scale == "time" else 0,
        },
        "y": printable(record.y),
        "block": printable(settings.input.block or ""),
        "bandLabel": formatting.band_label(alpha, layout.has_x),
        "confidence": alpha and formatting.confidence(alpha),
        "baseline": "the rows of its filters"
        if settings.baseline and settings.baseline.filters
        else baseline,
        "difference": _about_differences(record),
        "window": formatting.window_name(record),
        "hasShorterWindows": bool(settings.window and shorter_windows(settings.window.periods)),
        "dependence": advice.dependence(advice.Setting.of(record)),
        "target": printable(shlex.join(target)),
        "findingsInChunk": budget.FINDINGS_IN_CHUNK,
        "segmentsInChunk": budget.SEGMENTS_IN_CHUNK,
    }


def _about_differences(record: Record) -> dict[str, Any]:
    """`margins` are the changes that count, with their signs."""
    baseline, gate = record.settings.baseline, record.settings.gate
    size = float(str(baseline.min_effect).removesuffix("%")) if baseline else 0
    signs = (1 if gate.worse == "up" else -1,) if gate else (1, -1)
    return {"margins": [sign * size for sign in signs if size], "name": "margin" if gate else "min_effect"}


def _left_out(index: Index, packed: budget.Packed, *, read: int) -> Iterator[str]:
    """`read` is how many segments had their bands read."""
    findings, listed = index.findings, len(index.groups)
    leads = pc.field("leads_segment")
    if rest := tally(findings.kinds.filter(leads)) - tally(
        index.rows.select(["state", "leads_segment"]).filter(leads)
    ):
        yield (
            f"To stay under 10 MB, the table leaves out the last {rest.total():,} of {findings.n_segments:,} segments: "
            f"{counts(rest)}. `qband show --limit 0` lists all."
        )
    if (drawn := min(len(packed.views) * budget.SEGMENTS_IN_CHUNK, read)) < listed:
        yield (
            f"To stay under 10 MB, only the first {drawn:,} of {listed:,} segments have their bands and history "
            "here. Any other gives the `qband plot` command that draws it."
        )
    if (wordless := len(index.rows) - len(packed.words) * budget.FINDINGS_IN_CHUNK) > 0:
        yield f"The last {counted(wordless, 'finding')} have a verdict but no sentence. `qband show` has those."
