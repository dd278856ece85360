"""What `qband show --json` prints: each segment with its rows of the tables, and their words."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.results.alerts import segment_fragment
from qband_dist.results.published import Published
from qband_dist.tables.columns import Table
from qband_dist.tables.text import exact_texts, json_value, json_values
from qband_dist.view.model.findings import STATUS_COLUMNS, FindingRow, Findings, each_row, tally
from qband_dist.view.model.findings_reader import read_findings
from qband_dist.view.panels import PanelReader
from qband_dist.view.words.overview import overview_texts


def show_json(
    published: Published, *, groups: Mapping[str, Sequence[str]], limit: int, notes: Sequence[str]
) -> dict[str, Any]:
    """Strict JSON, with the worst `limit` segments or all for 0. Chosen groups come with their bands."""
    findings = read_findings(published, groups=groups, of_each_kind=limit)
    record, rows = findings.record, findings.rows
    chosen = rows.filter(rows["leads_segment"])[: limit or None]
    segments = _segments(findings, chosen)
    reader = PanelReader(findings, segments)
    rows = rows.filter(pc.field("group").isin(chosen["group"].combine_chunks()))
    for table in STATUS_COLUMNS:
        its = rows.filter(pc.field("table") == table)
        columns = {name: json_values(its[name]) for name in ("gamma", *table.columns)}
        for row, values in zip(each_row(its), zip(*columns.values(), strict=True), strict=True):
            words = reader.words(row)
            said = {"state": _state(row.state), "text": words.statement, "remark": words.remark or None}
            if table == Table.CHECKS:
                said |= _of_breach(row, record.date)
            segments[row.group][table].append(dict(zip(columns, values, strict=True)) | said)
    if groups or not findings.layout.has_x:
        _add_bands(findings, segments)
    return {
        "job": record.summary.job,
        "date": record.date,
        "window": record.summary.window,
        "partition": record.summary.partition,
        "x": record.x,
        "y": record.y,
        "alpha": record.summary.alpha,
        "overview": overview_texts(findings),
        **record.summary.model_dump(include={"gate", "gate_reason", "widespread", "causes"}),
        "warnings": [*record.summary.warnings, *notes],
        "segments": list(segments.values()),
        "segments_left_out": tally(findings.kinds.filter(pc.field("leads_segment"))).total() - len(chosen),
    }


def _state(word: str) -> str:
    """A program that looks for breaches must not miss those that got worse."""
    return "breach" if word == "worse breach" else word


def _of_breach(row: FindingRow, date: str) -> dict[str, Any]:
    """What the run of this date did to a check's breach."""
    return {
        "worse": row.state == "worse breach",
        "resolved_as": row.breach_resolved_as if row.breach_resolved_on == date else None,
    }


def _segments(findings: Findings, leads: pa.Table) -> dict[int, dict[str, Any]]:
    """By group, from the worst row of each: all but its rows of the tables."""
    layout, keys = findings.layout, [key.take(leads["group"]) for key in findings.keys]
    values, texts = list(map(json_values, keys)), list(map(exact_texts, keys))
    segments = {}
    for place, lead in enumerate(leads.select(["group", "state", "traffic"]).to_pylist()):
        segments[lead["group"]] = {
            "group": {name: key[place] for name, key in zip(layout.keys.names, values, strict=True)},
            "fragment": segment_fragment(
                {name: key[place] for name, key in zip(layout.by, texts, strict=True)}
            ),
            "state": _state(lead["state"]),
            "rows": lead["traffic"],
            **{table.value: [] for table in STATUS_COLUMNS},
        }
    return segments


def _add_bands(findings: Findings, segments: Mapping[int, dict[str, Any]]) -> None:
    """Every stored point, where the views' own curves may be coarsened."""
    layout, groups = findings.layout, list(segments)
    keys = [key.take(pa.array(groups, pa.int64())) for key in findings.keys]
    for segment in segments.values():
        segment["bands"] = []
    for (place, gamma), band in sorted(findings.published.bands(layout, keys, len(groups)).items()):
        points = {"gamma": gamma, "x": json_values(band.x) if layout.has_x else [None]}
        for name in ("lower", "upper", "estimate"):
            points[name] = list(map(json_value, getattr(band, name).tolist()))
        segments[groups[place]]["bands"].append(points)
