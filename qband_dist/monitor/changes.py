"""The rows of `changes`: shifts against the baseline, and their alert states against the previous run."""

from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.monitor.earlier import Earlier, everyone
from qband_dist.monitor.shifts import Shift, compare
from qband_dist.monitor.words import PROVEN
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import OUTCOMES
from qband_dist.tables import axis
from qband_dist.tables.build import outcomes, steps_of
from qband_dist.values import working


def alert_state(change: str, before: str | None) -> str | None:
    """A change is ongoing only if the previous run had proven each of its directions."""
    if change not in PROVEN:
        return None
    return "ongoing" if before in (change, "both") else "new"


class Comparer:
    def __init__(
        self, baseline: Earlier, previous: Earlier, gammas: tuple[float, ...], increasing: bool
    ) -> None:
        self._batch, self._layout, self._increasing = baseline.batch, baseline.layout, increasing
        self._old = baseline.steps(gammas, increasing)
        groups, changes = baseline.rows("groups"), previous.rows("changes")
        self._keys, self._count, (had, changed) = everyone(self._batch, groups, changes)
        self._old_outcome = _by_band(groups[0], had, "outcome")
        self._before = _by_band(changes[0], changed, "change")

    def table(self, fit: Fit, margin: tuple[float, float]) -> pa.Table:
        outcome = [OUTCOMES[code] for code in outcomes(self._batch, fit)]
        rows: dict[int, Shift] = {}
        for group in range(self._count):
            new, old = (
                outcome[group] if group < len(outcome) else None,
                self._old_outcome.get((group, fit.gamma)),
            )
            if old in (None, "empty"):
                if new is not None:
                    rows[group] = Shift("no-baseline")
            elif new in (None, "empty"):
                rows[group] = Shift("no-data")
            elif {new, old} & {"crossed", "too-large"}:
                rows[group] = Shift("undecided")
            else:
                steps = steps_of(self._batch, fit, group, self._increasing)
                rows[group] = compare(steps, self._old[group, fit.gamma], margin)

        columns: dict[str, Any] = {
            name: [getattr(shift, name) for shift in rows.values()] for name in Shift._fields
        }
        columns["gamma"] = [fit.gamma] * len(rows)
        columns["alert_state"] = [
            alert_state(s.change, self._before.get((group, fit.gamma))) for group, s in rows.items()
        ]
        for name in ("x_from", "x_to"):
            columns[name] = axis.from_numbers(columns[name], working(self._layout.x))
        groups = np.array(list(rows), np.int64)
        return self._layout.table("changes", (key.take(groups) for key in self._keys), columns)


def _by_band(table: pa.Table, group: Any, column: str) -> dict[tuple[int, float], str]:
    bands = zip(group.tolist(), table["gamma"].to_pylist(), strict=True)
    return dict(zip(bands, table[column].to_pylist(), strict=True))
