"""What `qband run` and `qband plan` tell a person."""

import os
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from rich.filesize import decimal as size_text

from qband_dist.job.sections import Gate
from qband_dist.monitor.statuses import PROVEN
from qband_dist.results.summary import Summary
from qband_dist.view.words.formatting import with_partition
from qband_dist.wording import counted, counts, percent, span

_MEANINGS = {
    "too-large": "no band; see below",
    "empty": "no usable row",
    "crossed": "no monotone curve fits",
    "shape-rejected": "no curve of that shape fits; the monotone band is written",
    "unbounded": "neither bound; `qband show` says why",
    "no-upper": "no upper bound; `qband show` says why",
    "no-lower": "no lower bound; `qband show` says why",
    "ok": "bounded on both sides",
}


class FailedDay(NamedTuple):
    date: str
    exit_status: int
    error: str


def _near(path: str) -> str:
    """As short as a person would type it."""
    return path if "://" in path else min(path, os.path.relpath(path), key=len)


def run_lines(summary: Summary) -> list[str]:
    output = _near(summary.output)
    where = with_partition(f"{', '.join(summary.tables)} in {output}", summary.partition)
    window = f", for {summary.window}" if summary.window else ""
    lines = [
        *(each.text for each in summary.shared),
        f"{counted(summary.bands, 'band')} for {counted(summary.groups, 'segment')}, "
        f"from {counted(summary.rows, 'row')} in {counted(summary.files, 'file')}{window}.",
        *_outcome_lines(summary),
        *_finding_lines(summary),
        *(f"Note: {warning}" for warning in summary.warnings),
    ]
    if summary.status == "unchanged":
        lines.append(f"The job and its input are unchanged, so {where} stand. --force redoes them.")
    else:
        resumed = f", resuming {counted(summary.tasks_resumed, 'task')}" if summary.tasks_resumed else ""
        lines.append(f"Wrote {where} in {summary.seconds['total']:.1f} s{resumed}.")
    if summary.partitions_removed:
        lines.append(f"output.keep removed {counted(summary.partitions_removed, 'old partition')}.")
    chosen = (f"--partition {shlex.quote(f'{key}={value}')}" for key, value in summary.partition.items())
    target = " ".join([shlex.quote(output), *chosen])
    lines += ["", f"Next: qband show {target}", f"      qband report {target} --to report.html"]
    return [*lines, "", summary.gate_line] if summary.gate else lines


def _outcome_lines(summary: Summary) -> Iterator[str]:
    for name, count in summary.outcomes.items():
        yield f"{count:>9,} {name:<15} {_MEANINGS[name]}"
    if summary.rows_sampled_out:
        yield f"input.sample_rate thinned out {counted(summary.rows_sampled_out, 'row')}, to leave an even sample."
    if capped := summary.rows_thinned - summary.rows_sampled_out:
        yield f"input.max_block_rows left out {counted(capped, 'row')}."


def _finding_lines(summary: Summary) -> Iterator[str]:
    for check in summary.checks:
        verdicts = (
            f"{count:,} {verdict} ({percent(check.verdict_shares.get(verdict, 0))} of rows)"
            for verdict, count in check.verdicts.items()
        )
        yield f"Check {check.name!r}: {', '.join(verdicts) or 'no segment'}."
        if check.recovered:
            yield f"  Of those in breach, {check.recovered:,} recovered since, and only older periods prove it."
        if check.partial_passes:
            yield f"  For {check.partial_passes:,} of those that pass, the proof covers only part of the checked x."
        if check.missing_rows:
            yield f"  Too many rows are missing in {counted(check.missing_rows, 'segment')}."
    if summary.changes:
        yield _changes_line(summary)
        if rose := summary.missing_rows - sum(check.missing_rows for check in summary.checks):
            yield f"  More rows are missing than in the baseline in {counted(rose, 'comparison')}."
    if summary.alert_states:
        worse = f" Of the new ones, {summary.worse:,} told again as worse." if summary.worse else ""
        yield f"Alerts: {counts(summary.alert_states)}.{worse}"
    if summary.alerts_sent:
        yield f"Sent {counted(summary.alerts_sent, 'message')}."


def _changes_line(summary: Summary) -> str:
    """Beside a gate, "none" would sound like a pass."""
    baseline = counted(summary.baseline_rows, "baseline row")
    if not summary.gate:
        against = f", against {baseline}" if summary.baseline_rows else ""
        return f"Changes: {counts(summary.changes)}{against}."
    proven = {change: count for change, count in summary.changes.items() if change in PROVEN}
    return (
        f"Changes past the margin: {counts(proven)}, against {baseline}."
        if proven
        else f"Compared with {baseline}."
    )


def backfill_lines(days: Sequence[Summary], failed: Sequence[FailedDay]) -> list[str]:
    unchanged = sum(day.status == "unchanged" for day in days)
    found = sum(day.exit_status == 3 for day in days)
    unit = "period" if any("T" in day.date for either in (days, failed) for day in either) else "day"
    lines = [
        f"{counted(len(days) + len(failed), unit)}: {len(days) - unchanged:,} published, {unchanged:,} unchanged, "
        f"{len(failed):,} failed; {found:,} with an alert."
    ]
    lines += [f"On {day.date}: {each.text}" for day in days[-1:] for each in day.shared]
    lines += [f"Note, on {day.date}: {warning}" for day in days[-1:] for warning in day.warnings]
    said = {warning for day in days[-1:] for warning in day.warnings}
    if others := [day.date for day in days if not said.issuperset(day.warnings)]:
        lines.append(f"Other notes are on {counted(len(others), unit)}, from {others[0]}. --json lists all.")
    if len(decisions := Counter[str](day.gate for day in days if day.gate)) > 1:
        lines.append(f"The gate's decisions: {counts(decisions)}. The exit status is that of the worst.")
    if not failed:
        lines += [f"On {day.date}: {day.gate_line}" for day in days[-1:] if day.gate]
    return lines + [f"Failed: {day.date}: {day.error}" for day in failed]


def plan_lines(plan: Mapping[str, Any]) -> list[str]:
    def typed(columns: Mapping[str, str]) -> str:
        return ", ".join(f"{name} ({type_})" for name, type_ in columns.items())

    skipped, against = plan["skipped"], f" against {typed(plan['x'])}" if plan["x"] else ""
    rows = [
        ("Reads", ", ".join(map(_near, plan["input"]))),
        (
            "",
            f"{counted(plan['files'], 'file')}, {size_text(plan['bytes'])}, at most {counted(plan['rows'], 'row')}",
        ),
    ]
    for url, table in plan["table_versions"].items():
        rows.append(("", f"{table['kind'].capitalize()} version {table['version']} of {_near(url)}"))
    rows += [("Skips", f"{_near(file['path'])} ({file['reason']})") for file in skipped[:5]]
    if len(skipped) > 5:
        rows.append(("", f"and {len(skipped) - 5:,} more; --json lists all"))
    rows += _window_rows(plan["window"]) if plan["window"] else []
    rows.append(("Bands", f"{typed(plan['y'])}{against} at γ = {', '.join(map(str, plan['gammas']))}"))
    rows.append(("By", typed(plan["by"]) or "nothing: all rows are one segment"))
    rows += [("Limits", f"{count:,} for {name!r}") for name, count in plan["limits"].items()]
    if plan["baseline"]:
        rows.append(("Baseline", f"the run of {plan['baseline']['date']}"))
    if gate := plan["gate"]:
        rows.append(("Gate", _about_gate(Gate(**gate), has_keys=bool(plan["by"]))))
    rows += [
        (
            "Writes",
            f"{', '.join(plan['tables'])} in {with_partition(_near(plan['output']), plan['partition'])}",
        ),
        (
            "Work",
            f"{counted(plan['batches'], 'batch')}, about {counted(plan['tasks'], 'task')}, "
            f"{plan['requests']:,} storage requests and {size_text(plan['staged_bytes'])} of staging",
        ),
        (
            "Memory",
            f"about {size_text(plan['worker_bytes'])} for each worker; more only for a segment of over "
            f"{2 * plan['batch_rows']:,} rows, at {plan['bytes_per_group_row']} bytes a row",
        ),
    ]
    rows += [("Note", warning) for warning in plan["warnings"]]
    return [f"{label:<9}{text}" for label, text in rows]


def _about_gate(gate: Gate, *, has_keys: bool) -> str:
    where = f", in the segments with {percent(gate.coverage)} of its rows" if has_keys else ""
    return (
        f"safe on a proof that each level is at most {gate.margin_text} {gate.way} than in the baseline{where}; "
        f"for {counted(gate.looks, 'look')}"
    )


def _window_rows(window: Mapping[str, Any]) -> list[tuple[str, str]]:
    def clock(key: str) -> str:
        return f"{datetime.fromisoformat(window[key]):%Y-%m-%d %H:%M}"

    period = timedelta(hours=window["hours_in_period"])
    whole = span(window["periods"] * period)
    rows = [
        (
            "Window",
            f"{whole} of {window['time']}, from {clock('start')} up to {clock('end')} in {window['zone']}",
        )
    ]
    if shorter := [span(periods * period) for periods in window["shorter_windows"]]:
        rows.append(("", f"checks also look at the last {', '.join(shorter)}"))
    if window["baseline_start"]:
        rows.append(("Baseline", f"the rows from {clock('baseline_start')} up to {clock('start')}"))
    return rows
