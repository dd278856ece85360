"""The webhook's message: what is new or resolved, as a text for people and as data."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import printable
from qband_dist.tables.schema import Layout

MOST_ENTRIES = 20
_LINES, _LINE_LENGTH = 10, 250  # Slack splits a text near 4,000 characters


def plain_value(value: Any) -> Any:
    """As strict JSON can hold it."""
    if value is None or isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def group_text(group: Mapping[str, Any]) -> str:
    return (
        ", ".join(f"{key}={'null' if value is None else value}" for key, value in group.items()) or "all rows"
    )


def entries(table: pa.Table, layout: Layout) -> list[dict[str, Any]]:
    """The first rows of `checks` or `changes` that are worth telling."""
    rows = [
        row
        for state in ("new", "resolved")
        for row in table.filter(pc.field("alert_state") == state)[:MOST_ENTRIES].to_pylist()
    ]
    fields = ("gamma", "check_name", "verdict", "change", "effect", "x_from", "x_to", "alert_state")
    return first(
        [
            {"group": {key: plain_value(row[key]) for key in layout.keys.names}}
            | {name: plain_value(row.get(name)) for name in fields}
            for row in rows
        ]
    )


def first(found: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """New breaches, then changes, then what is resolved."""
    return sorted(found, key=lambda entry: (entry["alert_state"] != "new", entry["verdict"] is None))[
        :MOST_ENTRIES
    ]


def message(
    summary: Mapping[str, Any], found: Sequence[dict[str, Any]], x: str, id_: str
) -> dict[str, Any] | None:
    new, resolved = (summary["alert_states"].get(state, 0) for state in ("new", "resolved"))
    if not new + resolved:
        return None
    lines = [_escape(f"{summary['job']}, {summary['date']}: {new:,} new, {resolved:,} resolved")]
    lines += [f"• {_escape(_line(entry, x))}" for entry in found[:_LINES]]
    if new + resolved > _LINES:
        lines.append(_escape(f"and {new + resolved - _LINES:,} more in {summary['output']}"))
    return {
        "text": "\n".join(lines),
        "mrkdwn": False,  # a key such as *a* stays as it is
        "id": id_,
        **{name: summary[name] for name in ("job", "date", "output", "partition")},
        "new": new,
        "resolved": resolved,
        "entries": list(found),
        "more": new + resolved - len(found),
    }


def _line(entry: Mapping[str, Any], x: str) -> str:
    what = (
        f"{entry['verdict']} of {entry['check_name']!r}"
        if entry["verdict"]
        else f"p{100 * entry['gamma']:g} {entry['change']}"
    )
    if isinstance(entry["effect"], float):
        what += f" by at least {entry['effect']:.4g}"
    return f"{entry['alert_state']}: {group_text(entry['group'])}: {what} for {x} {entry['x_from']} to {entry['x_to']}"


def _escape(line: str) -> str:
    """Slack reads <...> as a link or a mention."""
    line = printable(line).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return line if len(line) <= _LINE_LENGTH else line[: _LINE_LENGTH - 1] + "…"
