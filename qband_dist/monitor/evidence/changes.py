"""What is proven about the change of each band of a batch, against a stored run or against other rows."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pyarrow as pa

from qband_dist.monitor.evidence.shifts import Margin, Shift, compare, estimated_shifts
from qband_dist.results.published import StoredBand
from qband_dist.stats.fit import Fit
from qband_dist.stats.many_steps import ManySteps
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.tables import axis
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import outcomes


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
        found, crossed = {}, {}  # the latter for the groups that have two bands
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
                crossed[group] = "crossed" in (new, old)
        if crossed:
            for group, shift in zip(crossed, self._compare(fit, list(crossed)), strict=True):
                found[group] = Shift("undecided", shift=shift.shift) if crossed[group] else shift
        return dict(sorted(found.items()))

    def _compare(self, fit: Fit, groups: list[int]) -> list[Shift]:
        new, points = self._batch.steps(fit, self._increasing).take(np.array(groups))
        x, lower, upper, estimate = zip(*(self._bands[group, fit.gamma] for group in groups), strict=True)
        old = ManySteps(
            first_point=np.cumsum([0, *map(len, x)]),
            x=axis.to_numbers(pa.concat_arrays(x)),
            lower=np.concatenate(lower),
            upper=np.concatenate(upper),
            increasing=self._increasing,
        )
        rows = np.diff(self._batch.groups.first_row)[points]
        estimated = estimated_shifts(new, fit.estimate[points], rows, old, np.concatenate(estimate))
        return [
            proven._replace(shift=None if np.isnan(shift) else shift)
            for proven, shift in zip(compare(new, old, self._margin), estimated.tolist(), strict=True)
        ]
