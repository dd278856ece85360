"""What the rows and bands of a batch prove about a check, at every x or overall."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qband_dist.monitor.evidence.overall import judge_overall
from qband_dist.monitor.evidence.residuals import GroupLimits, Residuals
from qband_dist.monitor.evidence.verdicts import Finding, judge_bands
from qband_dist.monitor.rules import Rule
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.tables.batch import Batch

NO_ROWS = Finding("undecided", "no-rows")


class Findings(NamedTuple):
    by_group: dict[int, Finding]  # of the groups that the check is for
    limits_used: list[int]  # the rows of its table of limits that list a group of the batch


def judge(rule: Rule, batch: Batch, fit: Fit, method: Method) -> Findings:
    limits = GroupLimits.of(rule, batch)
    residuals = Residuals.of(rule, limits, batch)
    if rule.overall:
        proven = judge_overall(rule, limits, residuals, batch, method)
    else:
        proven = dict(_at_every_x(rule, limits, residuals, batch, fit, method.increasing))
    findings, too_large = {}, batch.too_large
    for group in np.flatnonzero(limits.checked).tolist():
        if too_large[group]:
            found = Finding("undecided", "too-large")
        elif group in proven:
            found = proven[group]
        else:
            found = Finding("undecided", "no-limit") if batch.counts.rows[group] else NO_ROWS
        constant = float(limits.constant[group])
        findings[group] = found if np.isnan(constant) else found._replace(limit=constant)
    return Findings(findings, np.unique(limits.listed_in[(limits.listed_in >= 0) & batch.present]).tolist())


def _at_every_x(
    rule: Rule, limits: GroupLimits, residuals: Residuals, batch: Batch, fit: Fit, increasing: bool
) -> Iterator[tuple[int, Finding]]:
    """The finding of each checked group that has rows and a limit.

    The rows prove a breach where some interval in range has too few of them within the limit. That rests on
    the same event as the band, so it costs no α, and it needs no monotone curve.
    """
    groups, x, rows = batch.groups, batch.x_numbers, batch.groups.rows
    direct = fit.bounds.excess(residuals.values, residuals.first, residuals.stop, upper=rule.side == "min")
    judged = groups.first_row[residuals.stop] - groups.first_row[residuals.first]
    beyond = np.bincount(batch.group_of_row[rule.sign * residuals.values > 0], minlength=len(batch))
    too_many_dropped = batch.counts.dropped / np.maximum(batch.counts.total, 1) > rule.max_dropped_fraction
    wanted = limits.checked & limits.has_limit & (rows > 0)
    crossed = fit.outcome == OUTCOMES.index("crossed")
    by_band = dict.fromkeys(np.flatnonzero(wanted & crossed).tolist(), Finding("undecided", "crossed"))
    steps = batch.steps(fit, increasing)
    by_band.update(judge_bands(rule, limits, steps, groups.first_row, np.flatnonzero(wanted & ~crossed)))
    for group, found in by_band.items():
        excess = float(direct.distance[group])
        if found.verdict == "breach":
            found = found._replace(excess=max(excess, found.excess or 0))
        elif excess > 0:
            first, last = direct.first[group], direct.last[group]
            covered = (groups.first_row[last + 1] - groups.first_row[first]) / rows[group]
            found = Finding("breach", "beyond-limit", x[first], x[last], rows_covered=covered, excess=excess)
        elif found.verdict == "pass" and too_many_dropped[group]:
            found = found._replace(verdict="undecided", reason="too-many-dropped")
        share = beyond[group] / judged[group] if judged[group] else None
        yield group, found._replace(rows_judged=int(judged[group]), share_beyond=share)
