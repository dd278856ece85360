"""What `qband run` and `qband plan` tell a person."""

import os
import shlex
from collections.abc import Mapping
from typing import Any

from rich.filesize import decimal as size_text

_MEANINGS = {
    "too-large": "no band; see below",
    "empty": "no usable row",
    "crossed": "no monotone curve fits",
    "shape-rejected": "no curve of that shape fits; the monotone band is written",
    "unbounded": "too few rows for either bound",
    "no-upper": "too few rows for an upper bound; rows_needed says how many",
    "no-lower": "too few rows for a lower bound; rows_needed says how many",
    "ok": "bounded on both sides",
}


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('ch') else 's'}"


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _near(path: str) -> str:
    """As short as a person would type it."""
    return path if "://" in path else min(path, os.path.relpath(path), key=len)


def _partition(partition: Mapping[str, str]) -> str:
    return f" ({', '.join(f'{key}={value}' for key, value in partition.items())})" if partition else ""


def run_lines(summary: Mapping[str, Any]) -> list[str]:
    output = _near(summary["output"])
    where = f"{', '.join(summary['tables'])} in {output}{_partition(summary['partition'])}"
    lines = [
        f"{_counted(summary['bands'], 'band')} for {_counted(summary['groups'], 'group')}, "
        f"from {_counted(summary['rows'], 'row')} in {_counted(summary['files'], 'file')}.",
        *(f"{count:>9,} {name:<15} {_MEANINGS[name]}" for name, count in summary["outcomes"].items()),
    ]
    for label, key in (("Checks", "verdicts"), ("Changes", "changes"), ("Alerts", "alert_states")):
        if summary[key]:
            lines.append(f"{label}: {_tally(summary[key])}.")
    if summary["alerts_sent"]:
        lines.append(f"Sent {_counted(summary['alerts_sent'], 'message')} to the webhook.")
    lines += [f"Note: {warning}" for warning in summary["warnings"]]
    if summary["status"] == "unchanged":
        lines.append(f"The job and its input are unchanged, so {where} stand. --force redoes them.")
    else:
        resumed = (
            f", resuming {_counted(summary['tasks_resumed'], 'task')}" if summary["tasks_resumed"] else ""
        )
        lines.append(f"Wrote {where} in {summary['seconds']['total']:.1f} s{resumed}.")
    chosen = "".join(
        f" --partition {shlex.quote(f'{key}={value}')}" for key, value in summary["partition"].items()
    )
    target = shlex.quote(output) + chosen
    return [*lines, "", f"Next: qband show {target}", f"      qband report {target} --to report.html"]


def backfill_lines(outcome: Mapping[str, Any]) -> list[str]:
    days, failed = outcome["days"], outcome["failed"]
    unchanged, found = (
        sum(day[key] == value for day in days) for key, value in (("status", "unchanged"), ("exit_status", 3))
    )
    lines = [
        f"{_counted(len(days) + len(failed), 'day')}: {len(days) - unchanged:,} published, {unchanged:,} unchanged, "
        f"{len(failed):,} failed; {found:,} with a breach or a change."
    ]
    return lines + [f"Failed: {day['date']}: {day['error']}" for day in failed]


def plan_lines(plan: Mapping[str, Any]) -> list[str]:
    def typed(columns: Mapping[str, str]) -> str:
        return ", ".join(f"{name} ({type_})" for name, type_ in columns.items())

    rows = [
        ("Reads", ", ".join(map(_near, plan["input"]))),
        (
            "",
            f"{_counted(plan['files'], 'file')}, {size_text(plan['bytes'])}, at most {_counted(plan['rows'], 'row')}",
        ),
        *(
            ("", f"Delta version {version} of {_near(url)}")
            for url, version in plan["delta_versions"].items()
        ),
        *(("Skips", f"{_near(file['path'])} ({file['reason']})") for file in plan["skipped"][:5]),
        *(
            [("", f"and {len(plan['skipped']) - 5:,} more; --json lists all")]
            if len(plan["skipped"]) > 5
            else []
        ),
        (
            "Bands",
            f"{typed(plan['y'])} against {typed(plan['x'])} at γ = {', '.join(map(str, plan['gammas']))}",
        ),
        ("By", typed(plan["by"]) or "nothing: all rows are one group"),
        *([("Baseline", f"the run of {plan['baseline']['date']}")] if plan["baseline"] else []),
        ("Writes", f"{', '.join(plan['tables'])} in {_near(plan['output'])}{_partition(plan['partition'])}"),
        (
            "Work",
            f"{_counted(plan['batches'], 'batch')}, about {_counted(plan['tasks'], 'task')}, "
            f"{plan['requests']:,} storage requests and {size_text(plan['staged_bytes'])} of staging",
        ),
        (
            "Memory",
            f"about {size_text(plan['worker_bytes'])} for each worker; more only for a group of over "
            f"{2 * plan['batch_rows']:,} rows, at {plan['bytes_per_group_row']} bytes a row",
        ),
    ]
    return [f"{label:<9}{text}" for label, text in rows]
