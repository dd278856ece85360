"""`scope = "overall"`: the interval for the quantile of y − limit(x), held against 0. It assumes no curve."""

from dataclasses import replace

import numpy as np

from qband_dist.arrays import Flags, Floats
from qband_dist.monitor.evidence.checked_rows import CheckedRows
from qband_dist.monitor.evidence.residuals import Residuals
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.rules import Rule
from qband_dist.stats.bounds.methods import bounds_for
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch


def judge_overall(
    rule: Rule, wanted: Flags, *, residuals: Residuals, rows: CheckedRows, batch: Batch, method: Method
) -> dict[int, Finding]:
    """The finding of each wanted group that has rows, by its judged rows alone."""
    used = rows.judged & rows.kept & wanted[rows.group]
    block = None if rows.block is None else rows.block[used]
    pooled = arrange(rows.group[used], len(batch), np.zeros(used.sum()), rows.residual[used], block)[0]
    lower, upper = _interval(pooled, rule.gamma, method)
    breaching, passing = (lower, upper) if rule.side == "max" else (-upper, -lower)

    findings, x, first_row = {}, batch.x_numbers, batch.groups.first_row
    judged, in_band = pooled.rows, batch.groups.rows
    for group in np.flatnonzero(wanted & (judged + in_band > 0)).tolist():
        if not judged[group]:
            found = Finding("undecided", "outside-limit")
        elif breaching[group] > 0:
            found = Finding("breach", "beyond-limit", excess=float(breaching[group]))
        elif passing[group] > 0:
            found = Finding("undecided", "no-bound" if passing[group] == np.inf else "band-spans-limit")
        else:
            found = Finding("pass", "within-limit")
        first, stop = residuals.first[group], residuals.stop[group]
        if found.verdict != "undecided" and first < stop:
            covered = (first_row[stop] - first_row[first]) / in_band[group]
            found = found._replace(x_from=x[first], x_to=x[stop - 1], rows_covered=covered)
        findings[group] = found
    return findings


def _interval(pooled: Groups, gamma: float, method: Method) -> tuple[Floats, Floats]:
    """Each group's bounds on its quantile. One interval needs no simulation, whatever the job's κ is."""
    plain = replace(method, has_x=False, shape="monotone", kappa=Method.kappa, family=Method.family)
    filled = pooled.rows.nonzero()[0]
    lower, upper = np.full(len(pooled), -np.inf), np.full(len(pooled), np.inf)
    lower[filled], upper[filled] = bounds_for(plain).calibrate(pooled, gamma, Kappas()).band(filled, True)
    return lower, upper
