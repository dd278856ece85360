"""The earlier runs of the page's segments: their verdicts, and their bounds at one fixed x."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qband_dist.arrays import Ints
from qband_dist.errors import QbandError, printable
from qband_dist.monitor.statuses import CHANGES
from qband_dist.results.history.history import read_history
from qband_dist.storage.store import Missing
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import coordinates
from qband_dist.view.model.findings import FindingRow, Findings
from qband_dist.view.model.run_states import RUN_STATES, CheckRuns
from qband_dist.view.model.urgency import change_states
from qband_dist.view.model.values import texts
from qband_dist.view.panels import Panel
from qband_dist.view.report.index import STATE_WORDS
from qband_dist.view.report.packing import json_bounds, json_numbers


class Past:
    """The history of some groups. It is empty if there is one run, or if the others cannot be read."""

    def __init__(self, findings: Findings, groups: Ints) -> None:
        self.dates: list[str] = []
        self._places: dict[int, int] = {}
        try:
            history = read_history(findings.published, keys=[key.take(groups) for key in findings.keys])
        except Missing:
            raise  # a run has moved its files, and the caller begins again
        except QbandError as error:  # an old run that is damaged must not cost today's report
            self.notes = [printable(f"The history is left out: {error}")]
            return
        self.notes = list(map(printable, history.notes))
        if len(history.dates) < 2:
            note = "There is no earlier run, so no history."
            self.notes.append(f"{note} {history.how_to_keep_more}" if history.is_only_run else note)
            return
        self.dates = history.dates
        self._places = {group: place for place, group in enumerate(groups.tolist())}
        self._x = coordinates(history.x)
        self._x_texts = texts(history.x, null="")
        gammas = findings.rows["gamma"].unique().to_pylist()
        self._bounds = {gamma: history.bounds(gamma) for gamma in gammas}
        self._n_rows = {gamma: history.n_rows(gamma) for gamma in gammas}

        # By `check_name`, or by γ for the changes: a letter for each group and run.
        self._strips: dict[str | float, Any] = {}
        for name in findings.checks:
            self._strips[name] = _letters(RUN_STATES)[CheckRuns.of(history, name).states()]
        shown_as = change_states(findings.rows, findings.record.settings)
        letters = _letters([shown_as.get(change, change) for change in CHANGES])
        letters[CHANGES.index("no-baseline")] = letters[-1]
        self._strips |= {gamma: letters[history.change_codes(gamma, CHANGES)] for gamma in gammas}

    def strip(self, row: FindingRow) -> str:
        """A finding's state in each run, as letters from "a" for the first of STATES; "-" where it had none."""
        if row.group not in self._places or row.table == Table.GROUPS:
            return ""
        return str(self._strips[row.check_name or row.gamma][self._places[row.group]].tobytes().decode())

    def bounds(self, group: int, gamma: float, fewer_digits: int = 0) -> list[list[float | str]] | None:
        """The lower bound, the upper one and the estimate in each run."""
        if (place := self._places.get(group)) is None:
            return None
        lower, upper, estimate = (values[place] for values in self._bounds[gamma])
        return json_bounds(lower, upper, estimate, fewer_digits)

    def of_panel(self, panel: Panel) -> dict[str, Any] | None:
        if (place := self._places.get(panel.group)) is None:
            return None
        x = self._x[place : place + 1]
        limits = [
            line.at(x)[0]
            for line in panel.limits.values()
            if line.x is None or line.x[0] <= x[0] <= line.x[-1]
        ]
        return {
            "x": self._x_texts[place],
            "bounds": self.bounds(panel.group, panel.gamma),
            "rows": self._n_rows[panel.gamma][place].tolist(),
            "limits": json_numbers(np.array(limits)),
        }


def _letters(states: Sequence[str]) -> Any:
    """Indexed by a place in `states`, or by −1."""
    return np.array([*(ord("a") + STATE_WORDS.index(state) for state in states), ord("-")], np.uint8)
