"""What the rows and bands of a batch prove about a check: first by the rows that it can place, and then by all."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qband_dist.monitor.evidence.checked_rows import CheckedRows
from qband_dist.monitor.evidence.every_x import judge_at_worst, judge_every_x
from qband_dist.monitor.evidence.missing_rows import is_waived, missing_rows, share_at_worst
from qband_dist.monitor.evidence.overall import judge_overall
from qband_dist.monitor.evidence.residuals import GroupLimits, Residuals
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.rules import Rule
from qband_dist.stats.fit import Fit
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Flags, Floats, Method
from qband_dist.tables.batch import Batch

NO_ROWS = Finding("undecided", "no-rows")
_FOR_WANT_OF_ROWS = ("band-spans-limit", "no-bound", "unproven-in-range", "outside-limit")


class Findings(NamedTuple):
    by_group: dict[int, Finding]  # of the groups that the check is for
    limits_used: list[int]  # the rows of its table of limits that list a group of the batch


def judge(
    rule: Rule, batch: Batch, fit: Fit, *, dependent: Flags, method: Method, kappas: Kappas
) -> Findings:
    """`dependent` says for each group whether what the method takes to be independent clearly is not."""
    limits, too_large, has_rows = GroupLimits.of(rule, batch), batch.too_large, batch.counts.rows > 0
    limits_used = np.unique(limits.listed_in[(limits.listed_in >= 0) & batch.present]).tolist()
    if batch.counts.timed_out.any() and not rule.counts_timeouts:  # an infinite y would help a min
        batch = Batch.of(batch.keys, len(batch), batch.flat_rows(limits.checked))
        fit = batch.fit(rule.gamma, method, kappas)
    residuals = Residuals.of(rule, limits, batch)
    rows = CheckedRows.of(rule, limits, residuals, batch, method)
    if rule.overall:
        by_placed_rows = judge_overall(rule, limits, residuals, rows, batch, method)
    else:
        by_placed_rows = dict(judge_every_x(rule, limits, residuals, batch, fit, method))
    passes = _Passes(rule=rule, limits=limits, rows=rows, batch=batch, method=method, kappas=kappas)
    at_worst = share_at_worst(rule, rows)
    proven = by_placed_rows | passes.confirmed(by_placed_rows, at_worst=at_worst, dependent=dependent)

    missing = missing_rows(rule, rows, method)
    judged, beyond = rows.count(rows.judged & rows.kept), rows.count(rows.beyond & rows.kept)
    findings, has_limit = {}, limits.has_limit
    for group in np.flatnonzero(limits.checked).tolist():
        found = proven.get(group, Finding("undecided", "no-limit") if has_rows[group] else NO_ROWS)
        if too_large[group]:
            found = Finding("undecided", "too-large")
        elif has_limit[group]:
            if found.reason == "no-limit" or (missing.proven[group] and found.reason in _FOR_WANT_OF_ROWS):
                found = Finding("undecided", "too-many-dropped")
            found = found._replace(
                rows_judged=int(judged[group]) if found.reason != "no-rows" else None,
                share_beyond=beyond[group] / judged[group] if judged[group] else None,
                share_at_worst=float(at_worst[group]),
                rows_missing=int(missing.rows[group]),
                missing_share=float(missing.share[group]),
                missing_among=int(missing.among[group]),
                missing_proven=bool(missing.proven[group]),
                in_doubt=bool(dependent[group]),
            )
        constant = float(limits.constant[group])
        findings[group] = found if np.isnan(constant) else found._replace(limit=constant)
    return Findings(findings, limits_used)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Passes:
    """What else a pass needs. Each condition can only take a pass away, so none costs α."""

    rule: Rule
    limits: GroupLimits
    rows: CheckedRows
    batch: Batch
    method: Method
    kappas: Kappas

    def confirmed(
        self, findings: dict[int, Finding], *, at_worst: Floats, dependent: Flags
    ) -> dict[int, Finding]:
        """The finding of each group that passes by the rows which the check can place."""
        passes = {group: found for group, found in findings.items() if found.verdict == "pass"}
        rule, rows, passing = self.rule, self.rows, np.zeros(len(self.batch), np.bool_)
        passing[list(passes)] = True
        strict = passing & ~is_waived(rule, rows, rows.kept)
        counted = rows.missing & ~rows.judged & rows.kept & strict[rows.group]
        has_missing = rows.count(counted) > 0

        # The placed rows of a check with scope = "overall" have passed this very test.
        in_range = passing if rule.overall else self._pass_overall(passing, np.zeros_like(counted))
        with_missing = ~has_missing | self._pass_overall(has_missing, counted)
        for group, found in self._bands_at_worst(strict & in_range & with_missing):
            with_missing[group], passes[group] = found.verdict == "pass", found

        for group in passes:
            if not in_range[group]:
                passes[group] = Finding("undecided", "unproven-in-range")
            elif not with_missing[group]:
                passes[group] = Finding("undecided", "too-many-dropped")
            elif at_worst[group] > rule.budget:
                passes[group] = Finding("undecided", "over-before-cap")
            elif dependent[group]:
                passes[group] = Finding("undecided", "dependent")
        return passes

    def _pass_overall(self, wanted: Flags, also_beyond: Flags) -> Flags:
        """Which of these groups are proven to have a smaller share of rows past the limit than the budget."""
        rows = self.rows
        among = ((rows.judged & rows.kept) | also_beyond) & wanted[rows.group]
        return rows.shares(rows.beyond | also_beyond, among).proven_under(
            self.rule.budget, self.method.alpha / 2
        )

    def _bands_at_worst(self, wanted: Flags) -> Iterable[tuple[int, Finding]]:
        """Those of these groups that have rows with an x and no y, judged again with such rows past the limit.

        Rows outside the range count too, since the band carries their bounds into it.
        """
        rest = self.batch.left_out
        wanted = wanted & (np.bincount(rest.group[rest.has_x & ~rest.thinned], minlength=len(wanted)) > 0)
        if self.rule.overall or not self.method.has_x or not wanted.any():
            return ()
        return judge_at_worst(self.rule, self.limits, self.batch, wanted, self.method, self.kappas)
