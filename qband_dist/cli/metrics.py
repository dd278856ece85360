"""A run's metrics in Prometheus' text format, for node_exporter's textfile collector or a Pushgateway."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge, write_to_textfile
from prometheus_client.parser import text_string_to_metric_families

from qband_dist.cli.shell import log
from qband_dist.monitor.statuses import CHANGES, DECISIONS, VERDICTS
from qband_dist.results.summary import Summary
from qband_dist.stats.method import OUTCOMES

_LAST_SUCCESS = "qband_last_success_timestamp_seconds"


def write_metrics(
    file: Path,
    job: str,
    status: int,
    seconds: float,
    summaries: Sequence[Summary],
    *,
    every: timedelta | None,
) -> None:
    """`summaries` are those of the periods that ran, and none if one failed. `every` is None if the job is unreadable.

    Logs a warning if the file cannot be written.
    """
    registry, now = CollectorRegistry(), time.time()

    def gauge(name: str, meaning: str, value: float) -> None:
        Gauge(name, meaning, ["name"], registry=registry).labels(job).set(value)

    def by(name: str, label: str, meaning: str, words: tuple[str, ...], counts: Mapping[str, int]) -> None:
        family = Gauge(name, meaning, ["name", label], registry=registry)
        for word in words:
            family.labels(job, word).set(counts.get(word, 0))

    gauge(
        _LAST_SUCCESS,
        "When a run last ended with status 0, 3 or 4; 0 if none has.",
        now if summaries else _last_success(file),
    )
    gauge("qband_last_run_timestamp_seconds", "When the last run ended.", now)
    gauge("qband_exit_status", "The exit status of the last run.", status)
    gauge("qband_duration_seconds", "How long the last run took.", seconds)
    if every:
        gauge("qband_period_seconds", "The length of the job's periods.", every.total_seconds())
    if summaries:
        summary = summaries[-1]
        gauge(
            "qband_new_breaches",
            "Breaches that began in the last run, or were told again as worse.",
            sum(day.new_breaches for day in summaries),
        )
        gauge(
            "qband_alerts_refused",
            "Messages that a receiver refused in the last run.",
            summary.alerts_refused,
        )
        open_alerts = sum(summary.alert_states.get(state, 0) for state in ("new", "ongoing"))
        gauge("qband_open_alerts", "Checks and changes with an open alert.", open_alerts)
        gauge(
            "qband_recovered",
            "Breaches whose alert is resolved, and which only older periods prove.",
            summary.recovered,
        )
        gauge("qband_empty_periods", "Periods of the window without any row.", summary.empty_periods)
        gauge("qband_rows", "Rows used.", summary.rows)
        gauge("qband_rows_dropped", "Rows without a usable x or y.", summary.rows_dropped)
        gauge("qband_groups", "Segments.", summary.groups)
        gauge("qband_alerts_waiting", "Messages that a receiver has not taken yet.", summary.alerts_waiting)
        by("qband_bands", "outcome", "Segments at each gamma, by outcome.", OUTCOMES, summary.outcomes)
        by("qband_checks", "verdict", "Segments for each check, by verdict.", VERDICTS, summary.verdicts)
        gauge("qband_partial_passes", "Passes that cover only part of the checked x.", summary.partial_passes)
        gauge("qband_missing_rows", "Checks and changes with too many missing rows.", summary.missing_rows)
        by("qband_changes", "change", "Segments at each gamma, by change.", CHANGES, summary.changes)
        if summary.gate:
            by("qband_gate", "decision", "1 for the gate's decision.", DECISIONS, {summary.gate: 1})
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_to_textfile(str(file), registry)
    except OSError as error:
        log.warning(
            "The metrics cannot be written to %s: %s. Choose a writable place for --metrics.",
            file,
            error.strerror,
        )


def _last_success(file: Path) -> float:
    with suppress(OSError, ValueError):
        for family in text_string_to_metric_families(file.read_text(encoding="utf-8")):
            if family.name == _LAST_SUCCESS and family.samples:
                return float(family.samples[0].value)
    return 0.0
