"""A band in words: its bounds at one x, or why it lacks them."""

from functools import cached_property

import numpy as np

from qband_dist.stats.method import LACKING
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import coordinates
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.findings import FindingRow
from qband_dist.view.model.values import texts
from qband_dist.view.words import advice
from qband_dist.view.words.base import Sentences, Words, joined
from qband_dist.view.words.formatting import interval
from qband_dist.wording import number, quantile


class BandSentences(Sentences):
    def words(self, row: FindingRow, curve: Curve) -> Words:
        level = quantile(row.gamma)
        if row.status == "empty":
            return self._without_rows(row)
        if row.status in ("crossed", "too-large"):
            cause, cure = self._band_obstacle(row, row.status)
            return Words(f"{level} has no sound band: {cause}.", cure)
        known = self._bounds(level, curve) if row.status != "unbounded" else ""
        if row.status in LACKING:
            cause, cure = advice.missing_bound(row, self._setting)
            bound = {"unbounded": "bound", "no-upper": "upper bound", "no-lower": "lower bound"}[row.status]
            return Words(joined(f"{level} has no {bound}: {cause}.", known), cure)
        if row.status == "shape-rejected":
            shape = self._record.settings.band.shape
            return Words(joined(f"No {shape} curve fits, so the band is only monotone.", known))
        return Words(known or f"{level} is bounded on both sides.")

    def _bounds(self, level: str, curve: Curve) -> str:
        """The band at the x that all segments share, or at its own middle if it has no rows around that."""
        if curve.stored_x is None:
            return ""
        if not self._x:
            bounds, estimate = interval(curve.lower[0], curve.upper[0]), number(curve.estimate[0], 4)
            return f"{level} is {bounds}; the estimate is {estimate}."
        x, shown = self._common_x
        if not curve.x[0] <= x[0] <= curve.x[-1]:
            middle = len(curve.x) // 2
            x, shown = curve.x[middle : middle + 1], texts(curve.stored_x[middle : middle + 1])[0]
        lower, upper = curve.steps.at(x)
        return f"At {self._x} {shown}, {level} is {interval(lower[0], upper[0])}."

    @cached_property
    def _common_x(self) -> tuple[np.ndarray, str]:
        """One x at which bands can be compared: the median of those in the first file that has any."""
        for rows in self._findings.published.excerpt().rows(Table.BANDS):
            if len(rows):
                x = rows["x"].combine_chunks().sort().take([len(rows) // 2])
                return coordinates(x), texts(x)[0]
        return np.array([np.nan]), ""
