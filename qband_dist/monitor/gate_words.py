"""What a gate has found of one segment, in words: the same in a run's last line and in the views."""

from dataclasses import dataclass

from qband_dist.errors import printable
from qband_dist.job.sections import Gate
from qband_dist.monitor.evidence.gate import GateFinding
from qband_dist.wording import at_least, at_most, number, quantile


@dataclass(frozen=True, kw_only=True)
class GateSpeaker:
    gate: Gate
    y: str
    x: str | None
    unit: str | None  # `baseline.unit`

    @property
    def margin(self) -> str:
        return f"{number(self.gate.size, 12)}{self._sign}"

    @property
    def way(self) -> str:
        """The word for y that is worse."""
        return "higher" if self.gate.worse == "up" else "lower"

    def proven(self, found: GateFinding, gamma: float) -> str:
        """Such as "p95 is at most 23% higher than in the baseline, and the margin is 10%"."""
        level, bound = quantile(gamma), found.worse_at_most
        if bound is None:
            return f"nothing is proven of {level}: {self._obstacle(found)}"
        if bound < 0:
            better = "lower" if self.gate.worse == "up" else "higher"
            size = f"at least {at_least(-bound, digits=2)}{self._sign} {better}"
        else:
            beside = None if bound == self.gate.size else self.gate.size
            size = f"at most {at_most(bound, beside, digits=2)}{self._sign} {self.way}"
        text = f"{level} is {size} than in the baseline"
        if bound > self.gate.size:
            return f"{text}, and the margin is {self.margin}{self._estimate(found)}"
        return f"{text}, within the margin of {self.margin}" if bound >= 0 else text

    def cure(self, found: GateFinding) -> str:
        """What would decide an inconclusive segment."""
        if found.gate_needed is not None:
            units = "rows" if self.unit in (None, "row") else f"values of {printable(self.unit)}"
            would = "give a first bound" if found.worse_at_most is None else "probably decide it"
            return (
                f"About {found.gate_needed:,} {units} in place of {found.gate_units:,} would {would}, "
                "with the baseline's in proportion."
            )
        return {
            None: "It is so near the margin that no likely number of rows would decide it.",
            "not-positive": f"Give gate.margin in units of {printable(self.y)}.",
            "infinite": "Find out why, or gate a level with fewer of them past it.",
            "some-x": "More rows would decide it.",
            "no-data": "Send it traffic.",
            "too-large": "Split the segment with a further key.",
        }.get(found.gate_reason, "")

    @property
    def _sign(self) -> str:
        return "%" if self.gate.is_relative else ""

    def _estimate(self, found: GateFinding) -> str:
        if found.gate_estimate is None:
            return ""
        change = found.gate_estimate if self.gate.worse == "up" else -found.gate_estimate
        return f"; the estimated change is {'+' if change > 0 else ''}{number(change, 2)}{self._sign}"

    def _obstacle(self, found: GateFinding) -> str:
        needs = "curve" if self.x else "quantile"
        outside = ", infinite or at an x that the baseline lacks" if self.x else " or infinite"
        return {
            "too-few": "the rows give no bound yet",
            "not-positive": f"a margin in percent needs a positive {needs}, and the baseline's is not",
            "infinite": f"too many rows are missing{outside}",
            "some-x": f"it is within the margin over all rows, but looks to be past it at some {printable(self.x)}",
            "no-data": "it has no current row",
            "no-baseline": "the baseline has no row of it",
            "too-large": "it has too many rows for a band",
        }[found.gate_reason or "too-few"]
