"""What a gate has found of one segment, in words: the same in a run's last line and in the views."""

from dataclasses import dataclass
from typing import NamedTuple

from qband_dist.errors import printable
from qband_dist.job.sections import Gate
from qband_dist.monitor.evidence.gate import GateFinding
from qband_dist.wording import at_least, at_most, number, quantile


class _Obstacle(NamedTuple):
    cause: str
    cure: str = ""


@dataclass(frozen=True, kw_only=True)
class GateSpeaker:
    gate: Gate
    y: str
    x: str | None
    unit: str | None  # `baseline.unit`

    @property
    def worse_by_margin(self) -> str:
        """Such as "10% higher than in the baseline"."""
        return f"{self.gate.margin_text} {self.gate.way} than in the baseline"

    def proven(self, found: GateFinding, gamma: float) -> str:
        """Such as "p95 is at most 23% higher than in the baseline, and the margin is 10%"."""
        level, bound = quantile(gamma), found.worse_at_most
        if bound is None:
            return f"nothing is proven of {level}: {self._obstacle(found).cause}"
        if bound < 0:
            better = "lower" if self.gate.worse == "up" else "higher"
            size = f"at least {at_least(-bound, digits=2)}{self._sign} {better}"
        elif bound == 0:
            size = f"no {self.gate.way}"
        else:
            beside = None if bound == self.gate.size else self.gate.size
            size = f"at most {at_most(bound, beside, digits=2)}{self._sign} {self.gate.way}"
        text = f"{level} is {size} than in the baseline"
        if bound > self.gate.size:
            return f"{text}, and the margin is {self.gate.margin_text}{self._estimate(found)}"
        return f"{text}, within the margin of {self.gate.margin_text}" if bound > 0 else text

    def cure(self, found: GateFinding) -> str:
        """What would decide an inconclusive segment."""
        if found.gate_needed is not None:
            units = "rows" if self.unit in (None, "row") else f"values of {printable(self.unit)}"
            more = f"About {found.gate_needed:,} {units} in place of {found.gate_units:,}"
            if found.worse_at_most is None:
                return f"{more} would give a first bound, if the baseline grows alike."
            if found.gate_estimate is not None and found.gate_estimate > self.gate.size:
                return f"{more} would probably prove it worse, if the estimate holds and the baseline grows alike."
            return f"{more} would probably decide it, if the baseline grows alike."
        if found.gate_reason is None:
            return "The estimate is too near the margin to tell how many rows would decide it."
        return self._obstacle(found).cure

    @property
    def _sign(self) -> str:
        return "%" if self.gate.is_relative else ""

    def _estimate(self, found: GateFinding) -> str:
        if found.gate_estimate is None:
            return ""
        change = found.gate_estimate if self.gate.worse == "up" else -found.gate_estimate
        return f"; the estimated change is {'+' if change > 0 else ''}{number(change, 2)}{self._sign}"

    def _obstacle(self, found: GateFinding) -> _Obstacle:
        x, y = printable(self.x or ""), printable(self.y)
        outside = f", infinite or past the baseline's range of {x}" if x else " or infinite"
        return {
            "too-few": _Obstacle("the rows give no bound yet"),
            "not-positive": _Obstacle(
                f"a margin in percent needs a positive {'curve' if x else 'quantile'}, and the baseline's is not",
                f"Give gate.margin in units of {y}.",
            ),
            "infinite": _Obstacle(
                f"too many rows are missing{outside}",
                "Find out why, or gate a level with fewer of them past it.",
            ),
            "baseline-missing": _Obstacle(
                "its usable rows look to be past the margin, and only the baseline's missing rows make up for that",
                "Find out why those are missing.",
            ),
            "other-x": _Obstacle(
                f"many of the baseline's rows lie outside the canary's range of {x}",
                "Send both the same kind of traffic, and check that no row gets lost.",
            ),
            "some-x": _Obstacle(
                f"it looks to be within the margin over all rows, but past it at some {x}",
                "More rows may decide it.",
            ),
            "giant-unit": _Obstacle(
                f"one value of {printable(self.unit or '')} has most of an arm's rows",
                "Filter it out of both arms, or assign smaller units.",
            ),
            "dependent": _Obstacle(
                'the rows of a block are alike and keep to one arm, so baseline.unit cannot be "row"',
                "Name the column by which the arms were assigned.",
            ),
            "no-data": _Obstacle("the canary has no row of it", "Send it traffic."),
            "no-baseline": _Obstacle("the baseline has no row of it"),
            "too-large": _Obstacle(
                "it has too many rows for a band",
                "Give the workers more memory, or split it with a further key.",
            ),
        }[found.gate_reason or "too-few"]
