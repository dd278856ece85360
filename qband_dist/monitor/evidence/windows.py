"""A check over its windows: the shortest that proves a breach or too many missing rows, and what alerts go by."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Ints
from qband_dist.monitor.evidence.checked_rows import CheckedRows
from qband_dist.monitor.evidence.missing_rows import missing_rows, share_at_worst
from qband_dist.monitor.evidence.overall import judge_overall
from qband_dist.monitor.evidence.residuals import Residuals
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.evidence.window_counts import (
    Count,
    Evidence,
    Stretch,
    WindowCounts,
    count_windows,
    estimated_excess,
    rows_on,
)
from qband_dist.monitor.rules import Rule
from qband_dist.rows import AGE
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch

OpenAlerts = Mapping[int, Stretch | None]  # by group: the stretch of its open breach, if that has one


class CheckEvidence(NamedTuple):
    """Of one group, for each of a check's alerts that has a life."""

    breach: Evidence = Evidence()
    missing: Evidence = Evidence()


class Windows:
    """The rows of one batch under one check, in each of the nested windows."""

    def __init__(
        self, rule: Rule, batch: Batch, rows: CheckedRows, spans: Sequence[int], method: Method
    ) -> None:
        self._rule, self._batch, self._spans, self._method = rule, batch, spans, method
        self._rows = rows.in_windows(spans)
        self._missing = [missing_rows(rule, rows, method) for rows in self._rows]
        self._missing_proven: Flags = np.array(
            [missing.proven for missing in self._missing]
        )  # [window, group]
        # For each group, the place of the window that gives its verdict.
        self._deciding: Ints = np.full(len(batch), len(spans) - 1)

    def find_recent_breaches(self, residuals: Residuals) -> dict[int, Finding]:
        """The overall test on each shorter window. Counts decide it, and only a breach has its rows sorted."""
        rule, method, breaches = self._rule, self._method, {}
        for place, rows in enumerate(self._rows[:-1]):
            among = rows.judged & rows.kept
            tested = (self._deciding > place) & (rows.share(rows.beyond, among) > rule.budget)
            proven = rows.shares(rows.beyond, among & tested[rows.group]).proven_over(
                rule.budget, method.alpha / 2
            )
            if not proven.any():
                continue
            found = judge_overall(
                rule, proven, residuals=residuals, rows=rows, batch=self._batch, method=method
            )
            for group in (group for group in found if found[group].verdict == "breach"):
                breaches[group], self._deciding[group] = found[group], place
        return breaches

    def described(self, dependent: Flags) -> dict[str, list[Any]]:
        """By group, each field of `Finding` that describes the rows."""
        judged = [rows.judged & rows.kept for rows in self._rows]
        counts = _pick(
            self._deciding, [rows.count(among) for rows, among in zip(self._rows, judged, strict=True)]
        )
        shares = [rows.share(rows.beyond, among) for rows, among in zip(self._rows, judged, strict=True)]
        proven = self._missing_proven
        of_missing = np.where(proven.any(axis=0), proven.argmax(axis=0), self._deciding)
        fields = {
            "rows_judged": counts,
            "share_beyond": np.ma.array(_pick(self._deciding, shares), mask=counts == 0),
            "share_at_worst": _pick(
                self._deciding, [share_at_worst(self._rule, rows) for rows in self._rows]
            ),
            "rows_missing": _pick(self._deciding, [missing.rows for missing in self._missing]),
            "missing_share": _pick(of_missing, [missing.share for missing in self._missing]),
            "missing_among": _pick(of_missing, [missing.among for missing in self._missing]),
            "missing_proven": proven.any(axis=0),
            "in_doubt": self._in_doubt(dependent),
            "window_periods": np.array(self._spans)[self._deciding],
            "missing_periods": np.array(self._spans)[of_missing],
        }
        return {name: values.tolist() for name, values in fields.items()}

    def evidence(self, verdicts: Mapping[int, Finding], open_alerts: OpenAlerts) -> dict[int, CheckEvidence]:
        """Of the groups that have an open alert, or a proof."""
        breaches = {group: found for group, found in verdicts.items() if found.verdict == "breach"}
        wanted: Any = self._missing_proven.any(axis=0)
        wanted[[*breaches, *open_alerts]] = True
        if not wanted.any():
            return {}
        rule, rows, groups = self._rule, self._rows[-1], np.flatnonzero(wanted)
        is_local = self._method.has_x and not rule.overall
        told = {group: stretch for group, stretch in open_alerts.items() if stretch and is_local}
        proven = {
            group: (found.x_from, found.x_to)
            for group, found in breaches.items()
            if is_local and self._deciding[group] == len(self._spans) - 1
        }
        # From here on, the wanted groups are numbered among themselves.
        own = wanted[rows.group]
        on_told, on_proven = (rows_on(stretches, self._batch, rows)[own] for stretches in (told, proven))
        rows = rows.filter(own)
        rows = replace(rows, n_groups=len(groups), group=(wanted.cumsum() - 1)[rows.group])
        counts = count_windows(rule, rows, self._spans, told=on_told, proven=on_proven)
        in_window = rows.age < np.array(self._spans)[self._deciding[groups]][rows.group]
        estimates = estimated_excess(rule, rows, on_proven & in_window & rows.kept).tolist()

        evidence = {}
        for group, windows, estimate in zip(groups.tolist(), counts, estimates, strict=True):
            breach = Evidence(windows if windows[-1].in_range.rows else ())
            if found := breaches.get(group):
                breach = Evidence(
                    windows=windows,
                    proof=windows[self._deciding[group]],
                    stretch=proven.get(group),
                    excess=found.excess,
                    # At every x, the excess at the worst of them can be far more than that of their rows together.
                    estimated_excess=max(estimate, found.excess or 0),
                )
            evidence[group] = CheckEvidence(breach, self._missing_evidence(group))
        return evidence

    def _in_doubt(self, dependent: Flags) -> Flags:
        """`dependent` is of the whole window. An outage makes its rows alike, so a recent one goes by older rows."""
        recent = dependent & (self._deciding < len(self._spans) - 1)
        if not recent.any():
            return dependent
        batch, rows = self._batch, self._batch.flat_rows(recent)
        is_older = rows.carried[AGE] >= np.array(self._spans)[self._deciding[rows.group]]
        older = Batch.of(batch.keys, len(batch), rows.filter(is_older))
        were_alike = older.dependent_at(self._rule.gamma, self._method) | older.dependent_at(
            0.5, self._method
        )
        return np.where(recent, were_alike, dependent)

    def _missing_evidence(self, group: int) -> Evidence:
        windows, proof = [], None
        for span, missing in zip(self._spans, self._missing, strict=True):
            count = Count(int(missing.among[group]), round(missing.share[group] * missing.among[group]))
            windows.append(WindowCounts(span, count, count, count))
            proof = proof or (windows[-1] if missing.proven[group] else None)
        return Evidence(windows if windows[-1].in_range.rows else (), proof)


def _pick(window: Ints, by_window: Sequence[Any]) -> Any:
    """For each group, its value in the window at that place."""
    return np.array(by_window)[window, np.arange(len(window))]
