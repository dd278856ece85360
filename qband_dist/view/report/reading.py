"""What the page is made of: the findings of the worst segments, with their drifts and their earlier runs."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from qband_dist.errors import QbandError, printable
from qband_dist.results.history.history import (
    FINDINGS_IN_MEMORY,
    USUAL_RUNS,
    SeriesHistory,
    history_of,
    parts_needed,
)
from qband_dist.results.history.runs import SeriesRuns, despite_damage
from qband_dist.results.parts import parts_of
from qband_dist.results.published import Published
from qband_dist.storage.store import Missing
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.view.model.findings import Findings
from qband_dist.view.model.findings_reader import FindingsReader
from qband_dist.view.model.history_trends import TRENDS, trends
from qband_dist.view.model.urgency import holds, main_table
from qband_dist.view.report.past import Past

MOST_SEGMENTS = 100_000  # that the page lists. All are counted
_DRIFTS = {"worse": "worsening", "rose": "rose", "fell": "fell"}  # the page's word for each of these trends


def read_with_past(published: Published) -> tuple[Findings, Past]:
    try:
        return despite_damage(published, USUAL_RUNS, _read)
    except Missing:
        raise  # a run has moved its files, and the caller begins again
    except QbandError as error:  # an old run that is damaged must not cost today's report
        return _without_history(published, [f"The history is left out: {error}"])


def _without_history(published: Published, notes: Sequence[str]) -> tuple[Findings, Past]:
    reader = FindingsReader(published)
    for part in parts_of(published, reader.parts_needed):
        reader.add(reader.read(part))
        reader.keep_worst(MOST_SEGMENTS)
    findings = reader.findings()
    return findings, Past(findings, None, list(map(printable, notes)))


def _read(series: SeriesRuns) -> tuple[Findings, Past]:
    """Every segment gets its drift. The earlier runs are kept for the worst ones, which is more than a page holds."""
    latest = series.runs[-1]
    if len(series.runs) == 1:
        advice = f" {series.how_to_keep_more}" if series.is_only_run else ""
        return _without_history(latest, [*series.notes, f"There is no earlier run, so no history.{advice}"])
    reader, kept = FindingsReader(latest), None
    with_history = max(FINDINGS_IN_MEMORY // (len(series.runs) * len(latest.record.settings.band.gammas)), 1)
    for part in parts_of(latest, max(reader.parts_needed, parts_needed(series))):
        found = reader.read(part)
        history = history_of(series, part, keys=found.keys)
        reader.add(found, _drifts(found.rows, history))
        kept = kept.joined(history) if kept else history
        del found, history
        worst = [key[:with_history] for key in reader.keep_worst(MOST_SEGMENTS)]
        if worst and kept.n_groups > len(worst[0]):
            kept = kept.take(key_tools.match(kept.keys, kept.n_groups, worst, len(worst[0])))
    findings = reader.findings()
    return findings, Past(findings, kept, list(map(printable, series.notes)))


def _drifts(rows: pa.Table, history: SeriesHistory) -> pa.Array:
    """For each finding: its drift as `qband history` has it, if it answers the job's question."""
    found, group = np.full(len(rows), -1), rows["group"].to_numpy()
    asked = holds(rows, "table", main_table(history.records[-1].settings))
    for own in trends(history):
        if own.check_name:
            its = holds(rows, "check_name", own.check_name)
        else:
            its = (rows["gamma"].to_numpy() == own.gamma) & ~holds(rows, "table", Table.CHECKS)
        found[asked & its] = own.trend[group[asked & its]]
    return pa.array([_DRIFTS.get(trend) for trend in TRENDS]).take(pa.array(found, mask=found < 0))
