"""The earlier runs of the page's segments: their verdicts, their limits, and their bounds and drift at one fixed x."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Floats
from qband_dist.errors import JobError, QbandError, printable
from qband_dist.monitor.statuses import CHANGES
from qband_dist.results.history.history import USUAL_RUNS, SeriesHistory, read_history
from qband_dist.results.history.runs import runs_up_to
from qband_dist.storage.store import Missing
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import coordinates, limit_line, typed_coordinates
from qband_dist.view.model.findings import FindingRow, Findings
from qband_dist.view.model.history_trends import TRENDS, Trends, trends
from qband_dist.view.model.run_states import RUN_STATES
from qband_dist.view.model.urgency import change_states, holds, main_table
from qband_dist.view.model.values import texts
from qband_dist.view.panels import Panel
from qband_dist.view.report.index import STATE_WORDS
from qband_dist.view.report.packing import json_bounds, json_numbers
from qband_dist.view.words.drift import drift_sentences
from qband_dist.wording import quantile

_DRIFTS = {"worse": "worsening", "rose": "rose", "fell": "fell"}  # the page's word for each of these trends


class Past:
    """The history of all segments, by group. It is empty if there is one run, or if the others cannot be read."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.dates: list[str] = []
        self.days: list[float] = []  # from the first run to each
        history, self.notes = _read(findings)
        if history is None:
            return
        self.dates = history.dates
        self.days = [(time - history.times[0]).total_seconds() / 86400 for time in history.times]
        self._x = history.x
        gammas = findings.rows["gamma"].unique().to_pylist()
        self._bounds = {gamma: history.bounds(gamma) for gamma in gammas}
        self._n_rows = {gamma: history.n_rows(gamma) for gamma in gammas}
        self._limits = {name: _limits(history, name) for name in findings.checks}

        # By `check_name`, or by γ for the changes and the bands.
        self._trends: dict[str | float, Trends] = {
            each.check_name or each.gamma: each for each in trends(history)
        }
        self._strips: dict[str | float, Any] = {  # a letter for each group and run
            name: _letters(RUN_STATES)[self._trends[name].states] for name in findings.checks
        }
        shown_as = change_states(findings.rows, findings.record.settings)
        letters = _letters([shown_as.get(change, change) for change in CHANGES])
        letters[CHANGES.index("no-baseline")] = letters[-1]
        self._strips |= {gamma: letters[history.change_codes(gamma, CHANGES)] for gamma in gammas}

    def drifts(self) -> pa.Array:
        """For each row of the findings: its drift as `qband history` has it, if it answers the job's question."""
        rows, found = self._findings.rows, np.full(len(self._findings.rows), -1)
        asked, group = (
            holds(rows, "table", main_table(self._findings.record.settings)),
            rows["group"].to_numpy(),
        )
        for subject, own in self._trends.items() if self.dates else ():
            if isinstance(subject, str):
                its = holds(rows, "check_name", subject)
            else:
                its = (rows["gamma"].to_numpy() == subject) & ~holds(rows, "table", Table.CHECKS)
            found[asked & its] = own.trend[group[asked & its]]
        return pa.array([_DRIFTS.get(trend) for trend in TRENDS]).take(pa.array(found, mask=found < 0))

    def about_drift(self, row: FindingRow) -> str:
        """Empty unless the finding has a drift."""
        if not row.drift:
            return ""
        sentences = drift_sentences(self.dates, self._trends[row.check_name or row.gamma], row.group)
        return f"{quantile(row.gamma)}{self._at_x(row.group)} has drifted. {' '.join(sentences)}"

    def strip(self, row: FindingRow) -> str:
        """A finding's state in each run, as letters from "a" for the first of STATES; "-" where it had none."""
        if not self.dates or row.table == Table.GROUPS:
            return ""
        return str(self._strips[row.check_name or row.gamma][row.group].tobytes().decode())

    def bounds(self, group: int, gamma: float, fewer_digits: int = 0) -> list[list[float | str]] | None:
        """The lower bound, the upper one and the estimate in each run."""
        if not self.dates:
            return None
        lower, upper, estimate = (values[group] for values in self._bounds[gamma])
        return json_bounds(lower, upper, estimate, fewer_digits)

    def of_panel(self, panel: Panel) -> dict[str, Any] | None:
        if not self.dates:
            return None
        limits = (self._limits[row.check_name][panel.group] for row in panel.rows if row.check_name)
        return {
            "at": self._at_x(panel.group),
            "bounds": self.bounds(panel.group, panel.gamma),
            "rows": self._n_rows[panel.gamma][panel.group].tolist(),
            "limits": [json_numbers(heights) for heights in limits if not np.isnan(heights).all()],
        }

    def _at_x(self, group: int) -> str:
        """Such as " at tokens 50"; empty in a job without x."""
        (x,) = texts(self._x[group : group + 1], null="")
        return x and f" at {printable(self._findings.record.x)} {x}"


def _read(findings: Findings) -> tuple[SeriesHistory | None, list[str]]:
    """The history if it has several runs, and the notes on it."""
    try:
        # With one run, no segment's bands need be read.
        is_alone = len(runs_up_to(findings.published, USUAL_RUNS, ()).runs) == 1
        keys = [key[:1] for key in findings.keys] if is_alone else findings.keys
        history = read_history(findings.published, keys=keys)
    except Missing:
        raise  # a run has moved its files, and the caller begins again
    except QbandError as error:  # an old run that is damaged must not cost today's report
        return None, [printable(f"The history is left out: {error}")]
    notes = list(map(printable, history.notes))
    if len(history.dates) > 1 and not is_alone:
        return history, notes
    note = "There is no earlier run, so no history."
    return None, [*notes, f"{note} {history.how_to_keep_more}" if history.is_only_run else note]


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
