"""What the page unpacks on demand: the words of the table's findings, and each segment's own view."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Floats, Ints
from qband_dist.errors import printable
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import ceiling_of, scale_of
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.difference import difference
from qband_dist.view.model.findings import FindingRow, Findings, each_row
from qband_dist.view.model.urgency import PROVEN_BREACHES
from qband_dist.view.panels import Panel, PanelReader
from qband_dist.view.report.packing import digits_for, json_bounds, json_numbers, pack, rounded
from qband_dist.view.report.past import Past
from qband_dist.view.words.base import Words
from qband_dist.wording import at_most, quantile

_MORE_X_DIGITS = 3  # than for y: the pointer names an x, and a view may show a small part of the range
_TIME_DIGITS = 14  # of a number of days, for milliseconds


class Details:
    """Packs chunks of findings and of segments. Only `groups` have their bands read."""

    def __init__(self, findings: Findings, past: Past, groups: Ints) -> None:
        self.reader, self.past, self.groups = PanelReader(findings, groups.tolist()), past, groups
        self._findings = findings
        self._x_is_time = scale_of(findings.layout.x) == "time"

    def words(self, rows: pa.Table) -> str:
        """For each finding: its statement, its remark, its drift, and its past states and bounds."""
        past = self.past
        return pack(
            [
                [
                    *self.reader.words(row),
                    past.about_drift(row),
                    past.strip(row),
                    past.bounds(row.group, row.gamma, fewer_digits=1),
                ]
                for row in each_row(rows)
            ]
        )

    def panels(self, groups: Ints) -> list[list[Panel]]:
        """Those of each group, worst first."""
        by_group: dict[int, list[Panel]] = {group: [] for group in groups.tolist()}
        for panel in self.reader.panels(by_group).values():
            by_group[panel.group].append(panel)
        return list(by_group.values())

    def views(self, segments: Sequence[Sequence[Panel]], points: int) -> str:
        """The segments' panels, with bands of about so many points."""
        return pack([[self._panel(panel, points) for panel in panels] for panels in segments])

    def _panel(self, panel: Panel, points: int) -> dict[str, Any]:
        heights = [line.y for line in panel.limits.values()]
        curve, baseline, window, first = panel.curve, panel.baseline, panel.window, panel.rows[0]
        marked = [end for stretch in panel.stretches[:4] for end in (stretch.start, stretch.end)]
        marked += np.linspace(*window, points // 4).tolist() if window else []
        breached = {
            row.check_name: row.side
            for row in panel.rows
            if row.state in PROVEN_BREACHES and not self._findings.is_overall(row)
        }
        return {
            "level": quantile(panel.gamma),
            "findings": [self._finding(row, words) for row, words in panel.captions],
            "band": self._curve(curve, points, marked),
            "baseline": self._curve(baseline, points, marked),
            "difference": self._difference(panel),
            "limits": [
                {
                    "name": printable(name),
                    "x": None if x is None else json_numbers(x),
                    "y": json_numbers(y),
                    "breached": breached.get(name),
                }
                for name, (x, y) in panel.limits.items()
            ],
            "stretches": [
                [stretch.state, stretch.lane, *json_numbers(np.array([stretch.start, stretch.end]))]
                for stretch in panel.stretches
            ],
            "window": window,
            "ceiling": ceiling_of(curve.lower, curve.upper, curve.estimate, baseline.estimate, *heights),
            "dependent": bool(first.dependent),
            "rows": first.n_rows or 0,
            "blocks": first.n_blocks,
            "past": self.past.of_panel(panel),
        }

    def _difference(self, panel: Panel) -> dict[str, Any] | None:
        """`bound` is the gate's, with the sign of a change."""
        settings = self._findings.record.settings
        is_relative = bool(settings.baseline and isinstance(settings.baseline.min_effect, str))
        if (found := difference(panel.curve, panel.baseline, in_percent=is_relative)) is None:
            return None
        bound = next((row.worse_at_most for row in panel.rows if row.table == Table.CHANGES), None)
        if bound is not None:  # rounded to its safe side
            bound = float(at_most(bound, digits=2)) * (
                -1 if settings.gate and settings.gate.worse == "down" else 1
            )
        return {
            "edges": json_numbers(rounded(found.edges, self._x_digits(found.edges))),
            "values": json_numbers(rounded(found.values, 3)),
            "inPercent": found.in_percent,
            "hasMargin": found.in_percent == is_relative,
            "bound": bound,
        }

    def _x_digits(self, x: Floats) -> int:
        return _TIME_DIGITS if self._x_is_time else digits_for(x) + _MORE_X_DIGITS

    def _finding(self, row: FindingRow, words: Words) -> dict[str, Any]:
        checks = list(self._findings.checks)
        if row.check_name:
            aspect = checks.index(row.check_name)
        else:
            aspect = len(checks) if row.table == Table.CHANGES else len(checks) + 1
        return {
            "aspect": aspect,  # each check, then the changes, then the bands
            "state": row.state,
            "statement": words.statement,
            "remark": words.remark,
            "drift": self.past.about_drift(row),
            "strip": self.past.strip(row),
        }

    def _curve(self, whole: Curve, points: int, keep_near: Sequence[float]) -> dict[str, Any] | None:
        if not len(whole.x):
            return None
        curve = whole._replace(stored_x=None).coarsened(points, keep_near)
        return {
            "x": json_numbers(rounded(curve.x, self._x_digits(curve.x))),
            "bounds": json_bounds(curve.lower, curve.upper, curve.estimate),
            "increasing": curve.increasing,
            "crossed": whole.crossed,
            "coarsened": len(curve.x) < len(whole.x) or whole.is_coarsened,
        }
