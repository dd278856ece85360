"""The earlier runs of the page's segments: their verdicts, their limits, and their bounds and drift at one fixed x."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.errors import JobError, printable
from qband_dist.monitor.statuses import CHANGES
from qband_dist.results.history.history import SeriesHistory
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import coordinates, limit_line, typed_coordinates
from qband_dist.view.model.findings import FindingRow, Findings
from qband_dist.view.model.history_trends import trends
from qband_dist.view.model.run_states import RUN_STATES, CheckRuns
from qband_dist.view.model.values import texts
from qband_dist.view.panels import Panel
from qband_dist.view.report.index import STATE_WORDS
from qband_dist.view.report.packing import json_bounds, json_numbers
from qband_dist.view.words.drift import drift_sentences
from qband_dist.wording import quantile


class Past:
    """The history of the worst segments, by their groups among the findings."""

    def __init__(self, findings: Findings, history: SeriesHistory | None, notes: list[str]) -> None:
        """There is no `history` if there is one run, or if the others cannot be read."""
        self._findings, self.notes = findings, notes
        self.dates: list[str] = []
        self.days: list[float] = []  # from the first run to each
        self._place = np.full(findings.n_groups, -1)  # of each group in the history
        if history is None:
            return
        self._place = key_tools.match(history.keys, history.n_groups, findings.keys, findings.n_groups)
        self.dates = history.dates
        self.days = [(time - history.times[0]).total_seconds() / 86400 for time in history.times]
        self._x = history.x
        gammas = findings.rows["gamma"].unique().to_pylist()
        self._bounds = {gamma: history.bounds(gamma) for gamma in gammas}
        self._n_rows = {gamma: history.n_rows(gamma) for gamma in gammas}
        self._limits = {name: _limits(history, name) for name in findings.checks}

        # By `check_name`, or by γ for the changes and the bands.
        self._trends = {each.subject: each for each in trends(history)}
        self._strips: dict[str | float, Any] = {  # a letter for each group and run
            name: _letters(RUN_STATES)[CheckRuns.of(history, name).states()] for name in findings.checks
        }
        shown_as = findings.change_states
        letters = _letters([shown_as.get(change, change) for change in CHANGES])
        letters[CHANGES.index("no-baseline")] = letters[-1]
        self._strips |= {gamma: letters[history.change_codes(gamma, CHANGES)] for gamma in gammas}

    def is_kept_of(self, groups: Ints) -> Flags:
        """Which of these groups have all the history that there is."""
        return np.asarray((self._place[groups] >= 0) | (not self.dates))

    def about_drift(self, row: FindingRow) -> str:
        """Empty unless the finding has a drift."""
        if not row.drift or (place := self._place[row.group]) < 0:
            return ""
        sentences = drift_sentences(self.dates, self._trends[row.check_name or row.gamma], place)
        return f"{quantile(row.gamma)}{self._at_x(place)} has drifted. {' '.join(sentences)}"

    def strip(self, row: FindingRow) -> str:
        """A finding's state in each run, as letters from "a" for the first of STATES; "-" where it had none."""
        if (place := self._place[row.group]) < 0 or row.table == Table.GROUPS:
            return ""
        return str(self._strips[row.check_name or row.gamma][place].tobytes().decode())

    def bounds(self, group: int, gamma: float, fewer_digits: int = 0) -> list[list[float | str]] | None:
        """The lower bound, the upper one and the estimate in each run."""
        if (place := self._place[group]) < 0:
            return None
        lower, upper, estimate = (values[place] for values in self._bounds[gamma])
        return json_bounds(lower, upper, estimate, fewer_digits)

    def of_panel(self, panel: Panel) -> dict[str, Any] | None:
        if (place := self._place[panel.group]) < 0:
            return None
        limits = (self._limits[row.check_name][place] for row in panel.rows if row.check_name)
        return {
            "at": self._at_x(place),
            "bounds": self.bounds(panel.group, panel.gamma),
            "rows": self._n_rows[panel.gamma][place].tolist(),
            "limits": [json_numbers(heights) for heights in limits if not np.isnan(heights).all()],
        }

    def _at_x(self, place: int) -> str:
        """Such as " at tokens 50"; empty in a job without x."""
        (x,) = texts(self._x[place : place + 1], null="")
        return x and f" at {printable(self._findings.record.x)} {x}"


def _limits(history: SeriesHistory, name: str) -> Floats:
    """[group, run]: the limit that each run had at the group's x; NaN where none applied."""
    heights, x_type = history.check_limits(name), history.layout.x
    x, was_checked = coordinates(history.x), history.check_codes(name, "side", ["max", "min"]) >= 0
    for run, record in enumerate(history.records):
        check, own = record.settings.check_named(name), heights[:, run]
        with suppress(JobError):  # of a value that today's type of x cannot have
            if check and check.limit is not None and (line := limit_line(check.limit, x_type)).x is not None:
                on_line = np.isnan(own) & was_checked[:, run] & (line.x[0] <= x) & (x <= line.x[-1])
                own[on_line] = line.at(x[on_line])
            if check and check.x_range:
                first, last = typed_coordinates(check.x_range, x_type)
                own[(x < first) | (x > last)] = np.nan
    return heights


def _letters(states: Sequence[str]) -> Any:
    """Indexed by a place in `states`, or by −1."""
    return np.array([*(ord("a") + STATE_WORDS.index(state) for state in states), ord("-")], np.uint8)
