"""A change in words: what is proven against the baseline, or why nothing is."""

import numpy as np

from qband_dist.errors import printable
from qband_dist.job.sections import Gate
from qband_dist.monitor.evidence.gate import GateFinding
from qband_dist.monitor.gate_words import GateSpeaker
from qband_dist.stats.method import LACKING
from qband_dist.view.model.curves import Curve
from qband_dist.view.model.findings import FindingRow
from qband_dist.view.words import advice
from qband_dist.view.words.base import Sentences, Words, joined
from qband_dist.wording import as_sentence, both_ways, change_size, missing_of_change, number, quantile


class ChangeSentences(Sentences):
    def words(self, row: FindingRow, baseline: Curve, *, way: str | None) -> Words:
        """`way` is that of the move that the row's stretch and effect describe, if that is known."""
        statement, remark = self._of_change(row, baseline, way)
        quiet = "" if row.status == "no-data" else self._gone_quiet(row)
        return Words(joined(statement, quiet, self._missing_in_both(row), self._doubt(row)), remark)

    def _of_gate(self, row: FindingRow, gate: Gate) -> Words:
        """Of a segment that is not proven to have changed for the worse."""
        baseline = self._record.settings.baseline
        speaker = GateSpeaker(gate=gate, y=self._y, x=self._x, unit=baseline.unit if baseline else None)
        found = GateFinding(*(getattr(row, field) for field in GateFinding._fields))
        if row.missing_rose:  # and so the segment is worse, however well its other rows do
            return Words(
                "The canary has more missing rows, which makes it worse.", "Find out why they are missing."
            )
        statement = f"{as_sentence(speaker.proven(found, row.gamma))}."
        return Words(statement, speaker.cure(found) if row.gate == "inconclusive" else "")

    def _of_change(self, row: FindingRow, baseline: Curve, way: str | None) -> Words:
        if (gate := self._record.settings.gate) and row.status not in (gate.worse, "both"):
            return self._of_gate(row, gate)
        level = quantile(row.gamma)
        estimate = ""
        if row.shift is not None and (row.status != "both" or self._record.settings.compares_rows):
            sign = "+" if row.shift > 0 else ""
            estimate = f"; the estimated change is {sign}{number(row.shift, 4)}"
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
        improvement = "That is an improvement." if row.state == "better" else ""
        past = f"That is past the margin of {gate.margin_text}." if gate else ""
        return Words(joined(f"{self._proven(row, way)}{estimate}.", improvement, past))

    def _proven(self, row: FindingRow, way: str | None) -> str:
        """Which way the quantile has moved, where, and how far."""
        text = f"{quantile(row.gamma)} is {both_ways(self._x, larger=way) if row.status == 'both' else row.status}"
        if row.x_from is not None:
            text += f" {self._stretch(row, 'within')}"
        if not row.effect:
            return text
        size = change_size(row.effect)
        if np.isfinite(row.effect):
            if self._x:
                size += " where it moved most"
            if self._record.settings.compares_rows:
                size += ", if all rows there moved alike" if self._x else " if all rows moved alike"
        return f"{text} {size}" if row.x_from is None else f"{text}, {size}"

    def _missing_in_both(self, row: FindingRow) -> str:
        now, before = row.missing_share or 0, row.baseline_missing_share or 0
        if not (now or before):
            return ""
        text = missing_of_change(now, in_baseline=before, lacking=self._usable)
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
        if row.reason == "too-large" and row.outcome != "too-large":
            return advice.Obstacle(
                "the baseline has too many rows for a band", "Split the segment with a further key."
            )
        if settings.baseline and settings.compares_rows and row.outcome != "too-large":
            unit = printable(settings.baseline.unit or settings.input.block or "row")
            units = "rows" if unit == "row" else f"values of {unit}"
            compared = f"the {units}"
            if row.current_units is not None:
                compared = f"{row.current_units:,} against {row.baseline_units:,} {units}"
            return advice.Obstacle(
                f"{compared} are too few to prove any change", f"It takes more {units} on each side."
            )
        if row.outcome in ("crossed", "too-large"):
            return self._band_obstacle(row, row.outcome)
        if baseline.crossed:
            return advice.Obstacle("the baseline's band is crossed", "This run's band is not affected.")
        where = f", at each {self._x} that they share" if self._x else ""
        return advice.Obstacle(
            f"one of the two lacks the bounds for that{where}", f"{self._more} in both would give them."
        )
