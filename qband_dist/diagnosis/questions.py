"""What is asked of a segment's rows: which of them count for an alert, and which of those are beyond."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Floats
from qband_dist.diagnosis.curves import Curve, Shift
from qband_dist.diagnosis.segment import Segment
from qband_dist.engine.plan.plan import Plan
from qband_dist.errors import JobError
from qband_dist.literals import exact_array
from qband_dist.monitor.evidence.checked_rows import Placed
from qband_dist.monitor.evidence.residuals import GroupLimits
from qband_dist.monitor.rules import Rule, budget
from qband_dist.results.alerts import Entry
from qband_dist.rows import AGE, IN_BASELINE
from qband_dist.stats.estimate import isotonic_quantiles
from qband_dist.tables import axis
from qband_dist.tables.batch import Batch
from qband_dist.tables.flat_rows import FlatRows
from qband_dist.view.model.values import texts
from qband_dist.wording import past, quantile

_CURVE_ROWS = 200_000  # to which a quantile curve is fitted, at most


@dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """The flags are for each row of the segment."""

    alert: str  # "breach", "up", "down" or "missing-rows"
    check_name: str | None = None
    gamma: float | None = None
    periods: int | None = None  # of the window whose rows count; None for all that the job reads
    stretch: str | None = None  # of x, in words, if only the rows on it count
    side: str  # where a row is that is beyond: "over", "under" or "missing"
    mark: str = ""  # what it is beyond, such as "the limit"
    allowed: float  # the share of rows that may be beyond, or that are in the other set
    asked: Flags
    beyond: Flags
    compared: Flags | None = None  # the rows of the other set, in a comparison that has them
    beyond_shifted: Flags | None = None  # beyond even a mark that is shifted as far as all rows are
    of_baseline: bool = False  # whether the asked rows are the baseline's, and the compared ones the current

    @property
    def urgency(self) -> float:
        """How many times as many rows are beyond as may be."""
        return np.count_nonzero(self.asked & self.beyond) / max(self.allowed * self.asked.sum(), 1)


def _has_rows(question: Question) -> bool:
    return bool(question.asked.any())


class Asker:
    """Makes the questions about one segment of a job."""

    def __init__(self, plan: Plan, segment: Segment) -> None:
        self._plan, self._segment = plan, segment
        self._in_baseline = segment.each(lambda rows: rows.carried[IN_BASELINE]).astype(np.bool_, copy=False)

    def questions(self, open_alerts: Sequence[Entry], check: str | None) -> list[Question]:
        """One for each open alert, or else the one that looks worst. JobError if there is nothing to ask."""
        rules = {rule.name: rule for rule in self._plan.rules if check in (None, rule.name)}
        compares = check is None and self._plan.job.baseline is not None
        if found := list(filter(_has_rows, self._of_alerts(open_alerts, rules, compares))):
            return found
        possible = filter(_has_rows, self._possible(rules, compares))
        if (worst := max(possible, key=lambda question: question.urgency, default=None)) is None:
            raise JobError(
                "No row of this segment is held against a limit or a baseline, so there is nothing to explain. "
                "`qband show --group` says why."
            )
        return [worst]

    def _possible(self, rules: dict[str, Rule], compares: bool) -> Iterator[Question]:
        for rule in rules.values():
            yield self._of_check(rule, "breach", None)
            yield self._of_check(rule, "missing-rows", None)
        if compares:
            yield self._of_change("up", max(self._plan.job.band.gammas))
            yield self._of_change("down", min(self._plan.job.band.gammas))

    def _of_alerts(
        self, alerts: Sequence[Entry], rules: dict[str, Rule], compares: bool
    ) -> Iterator[Question]:
        """Breaches first. A change is looked at in the tail that it moves towards."""
        for kind in ("breach", "missing-rows"):
            for entry in (each for each in alerts if each.alert == kind):
                if rule := rules.get(entry.check_name or ""):
                    yield self._of_check_alert(rule, entry)
                elif compares and entry.check_name is None:
                    yield self._of_missing_change(entry)
        for kind, furthest in (("up", max), ("down", min)):
            if compares and (gammas := [entry.gamma for entry in alerts if entry.alert == kind]):
                yield self._of_change(kind, furthest(gammas))

    def _of_check_alert(self, rule: Rule, entry: Entry) -> Question:
        """In the window that proves it. A breach that the whole range dilutes is looked at in its own stretch of x."""
        if entry.alert == "missing-rows":
            return self._of_check(rule, entry.alert, entry.missing_periods)
        question = self._of_check(rule, entry.alert, entry.window_periods)
        if question.urgency <= 1 and entry.verdict == "breach" and entry.x_from is not None:
            with suppress(JobError):  # the job's x may have another type by now
                ends = exact_array([entry.x_from, entry.x_to], self._plan.layout.x, "x")
                narrowed = replace(rule, x_range=axis.to_numbers(ends))
                stretch = f"{self._plan.job.input.x} {' to '.join(dict.fromkeys(texts(ends)))}"
                return replace(self._of_check(narrowed, entry.alert, entry.window_periods), stretch=stretch)
        return question

    def _of_check(self, rule: Rule, alert: str, periods: int | None) -> Question:
        limits = GroupLimits.of(rule, self._segment.keys, present=np.ones(1, np.bool_))

        def flags(rows: FlatRows) -> np.ndarray:
            placed = Placed.of(rule, limits, rows)
            if alert == "breach":
                asked, beyond = placed.judged, rule.sign * placed.residual > 0
            else:
                asked, beyond = placed.in_range | placed.missing, placed.missing
            return np.column_stack([asked & (rows.carried[AGE] < (periods or np.inf)), beyond])

        asked, beyond = self._segment.each(flags).T
        return Question(
            alert=alert,
            check_name=rule.name,
            gamma=rule.gamma,
            periods=periods if self._plan.window else None,
            side=past(rule.side) if alert == "breach" else "missing",
            mark="the limit" if alert == "breach" else "",
            allowed=rule.budget if alert == "breach" else rule.missing_allowed,
            asked=asked & ~self._in_baseline,
            beyond=beyond,
        )

    def _of_missing_change(self, entry: Entry) -> Question:
        return Question(
            alert=entry.alert,
            side="missing",
            allowed=entry.baseline_missing_share or 0,
            asked=~self._in_baseline,
            beyond=self._segment.each(lambda rows: ~(rows.has_x & rows.has_y)),
            compared=self._in_baseline if self._in_baseline.any() else None,
        )

    def _of_change(self, direction: str, gamma: float) -> Question:
        """Where a tail has shrunk, its rows are the baseline's: so those are asked, against the current curve."""
        has_rows = bool(self._in_baseline.any())
        of_baseline = has_rows and (gamma > 0.5 if direction == "down" else gamma < 0.5)
        asked = self._in_baseline if of_baseline else ~self._in_baseline
        side = "max" if (direction == "up") != of_baseline else "min"
        sign, is_past = (1, np.greater) if side == "max" else (-1, np.less)
        if has_rows:
            others = self._drawn(~asked)
            curve = self._fitted(others, gamma)
            shift = Shift.between(curve.held(others), curve.held(self._drawn(asked)), sign)
        else:
            curve, shift = self._stored(gamma), Shift()

        def flags(rows: FlatRows) -> np.ndarray:
            y, height = self._y_of(rows), curve.at(rows)
            shifted = height * shift.factor + shift.offset
            return np.column_stack(
                [~np.isnan(y) & ~np.isnan(height), is_past(y, height), is_past(y, shifted)]
            )

        usable, beyond, beyond_shifted = self._segment.each(flags).T
        compared = usable & ~asked
        return Question(
            alert=direction,
            gamma=gamma,
            side=past(side),
            mark=f"the current {quantile(gamma)}" if of_baseline else f"the baseline's {quantile(gamma)}",
            allowed=beyond[compared].mean() if compared.any() else budget(gamma, side),
            asked=usable & asked,
            beyond=beyond,
            compared=compared if compared.any() else None,
            beyond_shifted=beyond & beyond_shifted,
            of_baseline=of_baseline,
        )

    def _y_of(self, rows: FlatRows) -> Floats:
        return np.where(rows.has_y, rows.y, np.inf) if self._plan.job.input.missing_y == "inf" else rows.y

    def _drawn(self, wanted: Flags) -> FlatRows:
        """The wanted rows, or enough of them at random."""
        tickets = self._segment.tickets(self._plan.job.band.seed)
        return self._segment.rows(wanted & (tickets < _CURVE_ROWS / max(int(wanted.sum()), 1)))

    def _fitted(self, rows: FlatRows, gamma: float) -> Curve:
        job = self._plan.job
        batch = Batch.of([], 1, rows, missing_as=np.inf if job.input.missing_y == "inf" else None)
        if not len(batch.x):
            return Curve(batch.x, np.empty(0))
        return Curve(batch.x, isotonic_quantiles(batch.groups, gamma, job.method(1).increasing))

    def _stored(self, gamma: float) -> Curve:
        """The estimate of the baseline's run; an empty one if that lacks the segment."""
        baseline = self._plan.earlier.baseline
        band = baseline.bands(self._plan.layout, self._segment.keys, 1).get((0, gamma)) if baseline else None
        return Curve(band.x, band.estimate) if band else Curve(pa.array([]), np.empty(0))
