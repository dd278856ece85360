"""The rows of `checks`: verdicts, and their alert states against the previous run."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.monitor.earlier import Earlier, everyone, x_values
from qband_dist.monitor.verdicts import Rule, Verdict
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import OUTCOMES
from qband_dist.tables import axis
from qband_dist.tables.build import outcomes, steps_of
from qband_dist.values import working

CARRIED_RUNS = 7  # for so many runs a group that has gone is reported as no-data


class State(NamedTuple):
    alert_state: str | None = None
    breach_from: Any = None  # where the open breach starts; None if there is none
    runs_without_data: int = 0


def next_state(found: Verdict, before: State) -> State:
    silent = before.runs_without_data + 1 if found.verdict == "no-data" else 0
    if found.verdict == "breach":
        return State("new" if before.breach_from is None else "ongoing", found.x_from)
    if before.breach_from is None:
        return State(None, None, silent)
    if found.verdict == "pass" and found.x_from <= before.breach_from <= found.x_to:
        return State("resolved")
    return State("ongoing", before.breach_from, silent)


class Checker:
    def __init__(self, previous: Earlier, increasing: bool) -> None:
        self._batch, self._layout, self._increasing = previous.batch, previous.layout, increasing
        checks = previous.rows("checks")
        self._keys, self._count, (had, checked) = everyone(self._batch, previous.rows("groups"), checks)
        self._had = set(had.tolist())
        rows = checks[0]
        states = map(
            State,
            rows["alert_state"].to_pylist(),
            x_values(rows["breach_from"]),
            rows["runs_without_data"].to_pylist(),
        )
        self._before = dict(
            zip(zip(checked.tolist(), rows["check_name"].to_pylist(), strict=True), states, strict=True)
        )

    def table(self, rule: Rule, fit: Fit) -> pa.Table:
        batch, outcome = self._batch, [OUTCOMES[code] for code in outcomes(self._batch, fit)]
        rows: list[tuple[int, Verdict, State]] = []
        for group in range(self._count):
            present, before = group < len(batch), self._before.get((group, rule.name))
            known = group in self._had or before is not None
            if not present and not (known and (before or State()).runs_without_data < CARRIED_RUNS):
                continue
            if not present or outcome[group] == "empty":
                found = Verdict("no-data" if known else "undecided", "no-rows")
            elif outcome[group] in ("too-large", "crossed"):
                found = Verdict("undecided", outcome[group])
            else:
                steps = steps_of(batch, fit, group, self._increasing)
                found = rule.judge(steps, batch.groups.ends(group), int(batch.n_dropped[group]))
            rows.append((group, found, next_state(found, before or State())))

        columns: dict[str, Any] = {"gamma": [rule.gamma] * len(rows), "check_name": [rule.name] * len(rows)}
        columns |= {name: [getattr(found, name) for _, found, _ in rows] for name in Verdict._fields}
        columns |= {name: [getattr(state, name) for _, _, state in rows] for name in State._fields}
        for name in ("x_from", "x_to", "breach_from"):
            columns[name] = axis.from_numbers(columns[name], working(self._layout.x))
        groups = np.array([group for group, _, _ in rows], np.int64)
        return self._layout.table("checks", (key.take(groups) for key in self._keys), columns)
