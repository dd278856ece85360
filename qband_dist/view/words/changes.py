"""A change in words: what is proven against the baseline, or why nothing is."""

import numpy as np

from qband_dist.errors import printable
from qband_dist.stats.method import LACKING
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.findings import FindingRow
from qband_dist.view.words import advice
from qband_dist.view.words.base import Sentences, Words
from qband_dist.view.words.formatting import at_least
from qband_dist.wording import exact_percent, number, quantile


class ChangeSentences(Sentences):
    def words(self, row: FindingRow, baseline: Curve) -> Words:
        statement, remark = self._of_change(row, baseline)
        return Words(statement + self._missing_in_both(row) + self._doubt(row), remark)

    def _of_change(self, row: FindingRow, baseline: Curve) -> Words:
        level = quantile(row.gamma)
        estimate = ""
        if row.shift is not None:
            estimate = f"; the estimated change is {'+' * (row.shift > 0)}{number(row.shift, 4)}"
        if row.status == "none":
            margin = self._record.settings.baseline and self._record.settings.baseline.min_effect
            size = f" of more than {margin if isinstance(margin, str) else number(margin)}" if margin else ""
            return Words(
                f"No change{size} in {level} is proven{estimate}.", "That does not prove it unchanged."
            )
        if row.status == "no-baseline":
            return Words(f"The baseline has no usable row of this segment, so {level} is not compared.")
        if row.status == "no-data":
            return self._without_rows(row)
        if row.status == "undecided":
            cause, cure = self._why_not_compared(row, baseline)
            estimate = "" if row.reason == "missing-rows" else estimate
            return Words(f"{level} cannot be compared with the baseline: {cause}{estimate}.", cure)
        way = "up in places and down in others" if row.status == "both" else row.status
        text = f"{level} is {way}" + ("" if row.x_from is None else f" {self._stretch(row, 'within')},")
        if row.effect == np.inf:
            text += " without bound"
        elif row.effect:
            text += f" by at least {at_least(row.effect)}" + " where it moved most" * bool(self._x)
            if self._record.settings.compares_rows:
                text += ", if all rows there moved alike" if self._x else " if all rows moved alike"
        return Words(
            text.removesuffix(",") + estimate + "." + " That is an improvement." * (row.state == "better")
        )

    def _missing_in_both(self, row: FindingRow) -> str:
        now, before = row.missing_share or 0, row.baseline_missing_share or 0
        if not (now or before):
            return ""
        text = (
            f" Of all rows, {exact_percent(now, beside=before)} lack a usable {self._columns}, against "
            f"{exact_percent(before, beside=now)} in the baseline"
        )
        return f"{text}: a proven rise." if row.missing_rose else f"{text}."

    def _why_not_compared(self, row: FindingRow, baseline: Curve) -> advice.Obstacle:
        settings = self._record.settings
        if row.reason == "missing-rows":
            return advice.Obstacle(
                "the usable rows have changed, but the missing rows could account for that",
                "Find out why they are missing.",
            )
        if row.reason == "no-common-x":
            return advice.Obstacle(
                f"their ranges of {self._x} do not meet", "Compare rows that are alike in that."
            )
        if row.reason == "infinite" or (
            row.outcome in LACKING and advice.lacks_for_infinite_y(row, self._setting)
        ):
            return advice.Obstacle(
                f"too many rows have an infinite {self._y}",
                "A level with fewer of those past it can be compared.",
            )
        if row.reason == "too-large" != row.outcome:
            return advice.Obstacle(
                "the baseline has too many rows for a band", "Split the segment with a further key."
            )
        if settings.baseline and settings.baseline.filters and row.outcome != "too-large":
            unit = printable(settings.baseline.unit or settings.input.block or "row")
            units = "rows" if unit == "row" else f"values of {unit}"
            sizes = (
                "the"
                if row.current_units is None
                else f"{row.current_units:,} against {row.baseline_units:,}"
            )
            return advice.Obstacle(
                f"{sizes} {units} are too few to prove any change", f"It takes more {units} on each side."
            )
        if row.outcome in ("crossed", "too-large"):
            return self._band_obstacle(row, row.outcome)
        if baseline.crossed:
            return advice.Obstacle("the baseline's band is crossed", "This run's band is not affected.")
        where = f", at each {self._x} that they share" if self._x else ""
        return advice.Obstacle(
            f"one of the two lacks the bounds for that{where}", f"{self._more} in both would give them."
        )
