"""What is proven about the change of each band of a batch, against a stored run or against other rows."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from qband_dist.monitor.evidence.shifts import Estimate, Shift, compare, estimated_shift
from qband_dist.results.published import StoredBand
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.stats.steps import Steps
from qband_dist.tables import axis
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import outcomes, steps_of

Margin = tuple[float, float]  # `min_effect` as (units of y, share of the old value)


class Baseline(Protocol):
    def shifts(self, fit: Fit) -> dict[int, Shift]:
        """The change of each group that has rows now or in the baseline, at the fit's γ."""


class StoredBaseline:
    """The bands of another run. A change is proven where the two bands do not overlap."""

    def __init__(
        self,
        batch: Batch,
        *,
        bands: Mapping[tuple[int, float], StoredBand],
        outcomes: Mapping[tuple[int, float], str],
        method: Method,
        margin: Margin,
    ) -> None:
        """Both are by group and γ. `outcomes` may number further groups, which the batch does not have."""
        self._batch, self._bands, self._outcomes = batch, bands, outcomes
        self._increasing, self._margin = method.increasing, margin

    def shifts(self, fit: Fit) -> dict[int, Shift]:
        codes = outcomes(self._batch, fit)
        now = {group: OUTCOMES[codes[group]] for group in np.flatnonzero(self._batch.present).tolist()}
        then = {group: outcome for (group, gamma), outcome in self._outcomes.items() if gamma == fit.gamma}
        found = {}
        for group in sorted(now.keys() | then.keys()):
            new, old = now.get(group), then.get(group, "empty")
            if old == "empty":
                if new is not None:
                    found[group] = Shift("no-baseline")
            elif new in (None, "empty"):
                found[group] = Shift("no-data")
            elif "too-large" in (new, old):
                found[group] = Shift("undecided")
            else:
                found[group] = self._compare(fit, group, crossed="crossed" in (new, old))
        return found

    def _compare(self, fit: Fit, group: int, crossed: bool) -> Shift:
        new, stored = steps_of(self._batch, fit, group, self._increasing), self._bands[group, fit.gamma]
        old = Steps(axis.to_numbers(stored.x), stored.lower, stored.upper, self._increasing)
        estimate = Estimate(new.x, fit.estimate[self._batch.groups.points(group)])
        shift = estimated_shift(
            estimate, np.diff(self._batch.groups.ends(group)), Estimate(old.x, stored.estimate)
        )
        return (Shift("undecided") if crossed else compare(new, old, self._margin))._replace(shift=shift)
