"""`scope = "overall"`: the interval for the quantile of y − limit(x), held against 0. It assumes no curve."""

from dataclasses import replace

import numpy as np

from qband_dist.monitor.evidence.residuals import GroupLimits, Residuals
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.rules import Rule
from qband_dist.stats.bounds.methods import bounds_for
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Flags, Floats, Method
from qband_dist.tables.batch import Batch


def judge_overall(
    rule: Rule, limits: GroupLimits, residuals: Residuals, batch: Batch, method: Method
) -> dict[int, Finding]:
    """The finding of each checked group that has rows and a limit."""
    # A row without an x counts if its limit is known all the same.
    counts_without_x = limits.checked & ~np.isnan(limits.constant) & (rule.x_range is None)
    pooled = _pool(batch, residuals, limits, counts_without_x)
    lower, upper = _interval(pooled, rule.gamma, method)
    breaching, passing = (lower, upper) if rule.side == "max" else (-upper, -lower)
    judged, counts = pooled.rows, batch.counts
    beyond = np.bincount(
        np.repeat(np.arange(len(batch)), judged)[rule.sign * pooled.y > 0], minlength=len(batch)
    )
    dropped = (counts.dropped - counts.without_x * counts_without_x) / np.maximum(counts.total, 1)

    findings, x, first_row, has_limit = {}, batch.x_numbers, batch.groups.first_row, limits.has_limit
    for group in np.flatnonzero(limits.checked & ~batch.too_large).tolist():
        if not judged[group]:
            if counts.rows[group] and has_limit[group]:
                findings[group] = Finding("undecided", "outside-limit", rows_judged=0)
            continue
        if breaching[group] > 0:
            found = Finding("breach", "beyond-limit", excess=float(breaching[group]))
        elif passing[group] > 0:
            found = Finding("undecided", "no-bound" if passing[group] == np.inf else "band-spans-limit")
        elif dropped[group] > rule.max_dropped_fraction:
            found = Finding("undecided", "too-many-dropped")
        else:
            found = Finding("pass", "within-limit")
        first, stop = residuals.first[group], residuals.stop[group]
        if found.verdict != "undecided" and first < stop:
            covered = (first_row[stop] - first_row[first]) / counts.rows[group]
            found = found._replace(x_from=x[first], x_to=x[stop - 1], rows_covered=covered)
        findings[group] = found._replace(
            rows_judged=int(judged[group]), share_beyond=beyond[group] / judged[group]
        )
    return findings


def _pool(batch: Batch, residuals: Residuals, limits: GroupLimits, counts_without_x: Flags) -> Groups:
    """The residuals of the rows that count, as groups of one point each."""
    loose, placed = batch.rows_without_x, residuals.in_range
    counted = counts_without_x[loose.group]
    group = np.concatenate([batch.group_of_row[placed], loose.group[counted]])
    with np.errstate(over="ignore"):
        values = np.concatenate([residuals.values[placed], (loose.y - limits.heights[loose.group])[counted]])
    block = None
    if batch.groups.block is not None and loose.block is not None:
        block = np.concatenate([batch.groups.block[placed], loose.block[counted]])
    return arrange(group, len(batch), np.zeros(len(group)), values, block)[0]


def _interval(pooled: Groups, gamma: float, method: Method) -> tuple[Floats, Floats]:
    """Each group's bounds on its quantile. One interval needs no simulation, whatever the job's κ is."""
    plain = replace(method, has_x=False, shape="monotone", kappa=Method.kappa, family=Method.family)
    filled = pooled.rows.nonzero()[0]
    lower, upper = np.full(len(pooled), -np.inf), np.full(len(pooled), np.inf)
    lower[filled], upper[filled] = bounds_for(plain).calibrate(pooled, gamma, Kappas()).band(filled, True)
    return lower, upper
