"""What the rows and bands of a batch prove about a check: first by the rows that it can place, and then by all."""

from typing import Any, NamedTuple

import numpy as np

from qband_dist.arrays import Flags
from qband_dist.monitor.evidence.checked_rows import CheckedRows
from qband_dist.monitor.evidence.every_x import judge_at_worst, judge_every_x
from qband_dist.monitor.evidence.missing_rows import is_waived
from qband_dist.monitor.evidence.overall import judge_overall
from qband_dist.monitor.evidence.residuals import GroupLimits, Residuals
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.evidence.windows import CheckEvidence, OpenAlerts, Windows
from qband_dist.monitor.rules import Rule
from qband_dist.stats.fit import Fit
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch
from qband_dist.window import Window

NO_ROWS = Finding("undecided", "no-rows")
_FOR_WANT_OF_ROWS = ("band-spans-limit", "no-bound", "unproven-in-range", "outside-limit")


class CheckTotals(NamedTuple):
    """The rows of many groups under one check, in the whole window and before any cap."""

    judged: int = 0
    beyond: int = 0  # among those
    unplaced: int = 0  # missing, and not among those


class Judged(NamedTuple):
    by_group: dict[int, Finding]  # of the groups that the check is for
    evidence: dict[int, CheckEvidence]  # of those with an open alert, or a proof
    limits_used: list[int]  # the rows of its table of limits that list a group of the batch
    totals: CheckTotals


class _Counted(NamedTuple):
    """What a check's rows say, before any band is built with the missing ones."""

    verdicts: dict[int, Finding]  # of the groups that have a limit, and rows to hold against it
    counts: dict[str, list[Any]]  # by group, for each field of `Finding` that describes the rows
    unwaived_passes: Flags
    evidence: dict[int, CheckEvidence]
    totals: CheckTotals


def judge(
    rule: Rule,
    batch: Batch,
    fit: Fit,
    *,
    dependent: Flags,
    method: Method,
    kappas: Kappas,
    window: Window | None,
    open_alerts: OpenAlerts,
) -> Judged:
    """`dependent` says for each group whether what the method takes to be independent clearly is not."""
    limits = GroupLimits.of(rule, batch.keys, batch.present)
    spans = window.spans if window else (1,)
    verdicts, counts, unwaived_passes, evidence, totals = _count(
        rule,
        limits,
        batch,
        fit,
        dependent=dependent,
        method=method,
        kappas=kappas,
        spans=spans,
        open_alerts=open_alerts,
    )
    if window is None:
        del counts["window_periods"], counts["missing_periods"]
    for group, found in judge_at_worst(rule, limits, batch, unwaived_passes, method, kappas):
        verdicts[group] = found if found.verdict == "pass" else Finding("undecided", "too-many-dropped")

    findings, too_large, has_limit = {}, batch.too_large, limits.has_limit
    for group in np.flatnonzero(limits.checked).tolist():
        if too_large[group]:
            found = Finding("undecided", "too-large")
        elif not has_limit[group]:
            found = Finding("undecided", "no-limit") if batch.counts.rows[group] else NO_ROWS
        else:
            only_timeouts = Finding("undecided", "too-many-dropped")
            found = verdicts.get(group, only_timeouts if batch.counts.rows[group] else NO_ROWS)
            described = {name: values[group] for name, values in counts.items()}
            found = _in_view_of_its_rows(rule, found, described)
        constant = float(limits.constant[group])
        findings[group] = found if np.isnan(constant) else found._replace(limit=constant)
    limits_used = np.unique(limits.listed_in[(limits.listed_in >= 0) & batch.present]).tolist()
    return Judged(findings, evidence, limits_used, totals)


def _in_view_of_its_rows(rule: Rule, found: Finding, described: dict[str, Any]) -> Finding:
    """Rows that contradict an assumption stop a pass, and too many missing ones are why there is none."""
    if found.verdict == "pass" and described["share_at_worst"] > rule.budget:
        found = Finding("undecided", "over-before-cap")
    elif found.verdict == "pass" and described["in_doubt"]:
        found = Finding("undecided", "dependent")
    elif found.reason in _FOR_WANT_OF_ROWS and described["missing_proven"]:
        found = Finding("undecided", "too-many-dropped")
    return found._replace(**described)


def _count(
    rule: Rule,
    limits: GroupLimits,
    batch: Batch,
    fit: Fit,
    *,
    dependent: Flags,
    method: Method,
    kappas: Kappas,
    spans: tuple[int, ...],
    open_alerts: OpenAlerts,
) -> _Counted:
    """A function of its own, so that its arrays of rows are freed before further bands are built."""
    if batch.counts.timed_out.any() and not rule.counts_timeouts:  # an infinite y would help a min
        batch = Batch.of(batch.keys, len(batch), batch.flat_rows(limits.checked))
        fit = batch.fit(rule.gamma, method, kappas)
    residuals = Residuals.of(rule, limits, batch)
    verdicts = {} if rule.overall else dict(judge_every_x(rule, limits, residuals, batch, fit, method))
    rows = CheckedRows.of(rule, limits, residuals, batch, method)
    if rule.overall:
        wanted = limits.checked & limits.has_limit
        verdicts = judge_overall(rule, wanted, residuals=residuals, rows=rows, batch=batch, method=method)
    windows = Windows(rule, batch, rows, spans, method)
    verdicts |= windows.find_recent_breaches(residuals)

    # Each further condition can only take a pass away, so none costs α.
    passing = np.zeros(len(batch), np.bool_)
    passing[[group for group, found in verdicts.items() if found.verdict == "pass"]] = True
    in_range = passing if rule.overall else _pass_overall(rule, rows, passing, method, with_missing=False)
    unwaived = in_range & ~is_waived(rule, rows, rows.kept)
    has_missing = unwaived & (rows.count(rows.missing & ~rows.judged) > 0)
    stopped = has_missing & ~_pass_overall(rule, rows, has_missing, method, with_missing=True)
    for reason, groups in (("unproven-in-range", passing & ~in_range), ("too-many-dropped", stopped)):
        verdicts |= dict.fromkeys(np.flatnonzero(groups).tolist(), Finding("undecided", reason))

    return _Counted(
        verdicts=verdicts,
        counts=windows.described(dependent),
        unwaived_passes=unwaived & ~stopped,
        evidence=windows.evidence(verdicts, open_alerts),
        totals=CheckTotals(
            *(
                int(np.count_nonzero(flags))
                for flags in (rows.judged, rows.beyond, rows.missing & ~rows.judged)
            )
        ),
    )


def _pass_overall(
    rule: Rule, rows: CheckedRows, wanted: Flags, method: Method, *, with_missing: bool
) -> Flags:
    """Which of these groups are proven to have a smaller share of rows past the limit than the budget."""
    missing = rows.missing & with_missing
    among = (rows.judged | missing) & rows.kept & wanted[rows.group]
    return rows.shares(rows.beyond | missing, among).proven_under(rule.budget, method.alpha / 2)
