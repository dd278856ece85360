"""A baseline of other rows of the same input. A change is proven by a permutation test."""

from typing import Any

import numpy as np

from qband_dist.monitor.evidence.shifts import Margin, Shift
from qband_dist.stats.comparison import CHANGES, Sample, compare, pool
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch


class RowBaseline:
    def __init__(self, batch: Batch, method: Method, margin: Margin) -> None:
        assert batch.baseline is not None
        self._current, self._baseline, self._method, self._margin = batch, batch.baseline, method, margin
        self._pooled = pool(_sample(batch), _sample(batch.baseline))

    def shifts(self, fit: Fit) -> dict[int, Shift]:
        method, current, baseline = self._method, self._current, self._baseline
        tested = compare(
            self._pooled,
            gamma=fit.gamma,
            alpha=method.alpha,
            increasing=method.increasing,
            margin=self._margin,
            seed=method.seed,
        )
        columns = {
            "change": [CHANGES[code] for code in tested.change.tolist()],
            "x_from": _where(tested.proven, tested.x_from),
            "x_to": _where(tested.proven, tested.x_to),
            "effect": _where(~np.isnan(tested.effect), tested.effect),
            "shift": _where(~np.isnan(tested.shift), tested.shift),
            "current_units": tested.current_units.tolist(),
            "baseline_units": tested.baseline_units.tolist(),
        }
        found = dict(enumerate(map(Shift, *(columns[name] for name in Shift._fields))))
        for group in np.flatnonzero(current.counts.rows == 0).tolist():
            found[group] = Shift("no-data")
        for group in np.flatnonzero(baseline.counts.rows == 0).tolist():
            found[group] = Shift("no-baseline" if current.present[group] else "no-data")
        return found


def _sample(batch: Batch) -> Sample:
    return Sample(batch.groups, batch.x_numbers, None if batch.unit is None else batch.unit.astype(np.int64))


def _where(known: Any, values: Any) -> list[Any]:
    return [
        value if is_known else None for is_known, value in zip(known.tolist(), values.tolist(), strict=True)
    ]
