"""The life of an alert on a share of rows: it takes proof to open it, but not to close it.

Few segments ever prove a pass, and an alert that stays open hides the next outage.
"""

from typing import Any, NamedTuple

from scipy.special import bdtr, bdtrc

from qband_dist.monitor.evidence.window_counts import Count, Evidence, Stretch, WindowCounts
from qband_dist.period import Period
from qband_dist.stats.method import CHANCE

PATIENT_RUNS = 7  # without proof, before rows that are too few to show anything resolve an alert
WORSE = 4  # times the odds of a row being past the limit, or times the excess


class Life(NamedTuple):
    """One alert of one segment, from run to run. Dates are the texts of periods."""

    open: bool = False
    since: str | None = None  # None also if it began in a run that did not note the date
    unproven: int = 0  # runs since it was last proven
    # What was last told of it, of the whole range. None where the run that told it did not note that.
    told_on: str | None = None
    told_rows: int | None = None
    told_beyond: int | None = None
    told_excess: float | None = None  # as estimated
    # Likewise of its stretch of x, if it is of a check at every x.
    stretch_from: Any = None
    stretch_to: Any = None
    stretch_rows: int | None = None
    stretch_beyond: int | None = None
    # How it was last resolved, while it is not open: "passed", "recovered" or "faded", and by which window's rows.
    resolved_on: str | None = None
    resolved_as: str | None = None
    resolved_periods: int | None = None
    resolved_rows: int | None = None
    resolved_beyond: int | None = None

    @property
    def told(self) -> Count | None:
        return Count(self.told_rows, self.told_beyond or 0) if self.told_rows else None

    @property
    def told_of_stretch(self) -> Count | None:
        return Count(self.stretch_rows, self.stretch_beyond or 0) if self.stretch_rows else None

    @property
    def stretch(self) -> Stretch | None:
        return None if self.stretch_from is None else (self.stretch_from, self.stretch_to)


def next_life(before: Life, now: Evidence, *, budget: float, period: Period, passes: bool = False) -> Life:
    """`budget` is the share of rows that may be past the limit, and `passes` whether a pass covers the alert."""
    if not before.open:
        is_news = now.proof and _is_after_resolution(now.proof, before, period)
        return _told(now, since=str(period), on=str(period)) if is_news else before
    unproven = 0 if now.proof else before.unproven + 1
    if passes:
        return Life(resolved_on=str(period), resolved_as="passed")
    if window := _recovered_in(now, before, budget):
        return _resolved("recovered", window, period)
    if now.proof is None:
        if now.windows and _has_faded(now.windows[-1], budget, unproven):
            return _resolved("faded", now.windows[-1], period)
        return before._replace(unproven=unproven)
    if _has_grown(now, before):
        return _told_again(now, before, period)
    return _going_on(now, before, budget)


def is_worse(now: Count, told: Count) -> bool:
    """Whether the odds of a row being past the limit are clearly over `WORSE` times those that were told."""
    share = WORSE * told.beyond / (told.rows + (WORSE - 1) * told.beyond)
    return now.beyond > share * now.rows and bool(bdtrc(now.beyond - 1, now.rows, share) <= CHANCE)


def is_further(proven: float | None, told: float | None) -> bool:
    """Whether an excess that is proven is over `WORSE` times the estimated one that was told."""
    return proven is not None and told is not None and proven > WORSE * told


def _is_after_resolution(proof: WindowCounts, before: Life, period: Period) -> bool:
    """Rows from before a resolution open no new alert."""
    if before.resolved_on is None:
        return True
    return (
        period.start - period.schedule.recorded(before.resolved_on).start
        >= (proof.periods - 1) * period.length
    )


def _is_within(window: WindowCounts, budget: float) -> bool:
    """Also on the stretch that this run proves, since a breach can move."""
    counts = window.in_range, window.in_told_stretch, window.in_proven_stretch
    return all(count.is_within(budget) for count in counts)


def _recovered_in(now: Evidence, before: Life, budget: float) -> WindowCounts | None:
    """The shortest window that proves nothing, is within budget, and is clearly better than what was told."""
    told = before.told_of_stretch or before.told
    for window in now.windows:
        if told is None or window is now.proof:
            break
        rows, beyond = window.in_told_stretch
        if (
            _is_within(window, budget)
            and rows
            and bdtr(beyond, rows, told.beyond / (told.rows + 1)) <= CHANCE
        ):
            return window
    return None


def _has_faded(whole: WindowCounts, budget: float, unproven: int) -> bool:
    allows_a_row = whole.in_told_stretch.rows * budget >= 1 - 1e-9
    return _is_within(whole, budget) and (allows_a_row or unproven >= PATIENT_RUNS)


def _has_grown(now: Evidence, before: Life) -> bool:
    """Whether an alert that is proven again is to be told again."""
    assert now.proof
    if before.told is None:  # a migrated alert: after so long, this is another outage
        return before.unproven >= PATIENT_RUNS
    on_stretch = before.told_of_stretch
    # The excess at the worst x may be far more than that of all rows, without any change.
    is_like_for_like = before.stretch is not None or now.stretch is None
    return (
        is_worse(now.proof.in_range, before.told)
        or (on_stretch is not None and is_worse(now.proof.in_told_stretch, on_stretch))
        or (is_like_for_like and is_further(now.excess, before.told_excess))
    )


def _going_on(now: Evidence, before: Life, budget: float) -> Life:
    """An alert that is proven again without news. It follows a breach that has moved, and fills in what it lacks."""
    assert now.proof
    if before.told is None:
        return _told(now, since=before.since, on=before.told_on)
    life = before._replace(unproven=0, told_excess=before.told_excess or now.estimated_excess)
    # Where an outage is over and a local breach is left, the next outage is news again.
    if before.stretch and is_worse(before.told, now.proof.in_range):
        life = life._replace(told_rows=now.proof.in_range.rows, told_beyond=now.proof.in_range.beyond)
    lacks_counts = before.stretch is not None and before.told_of_stretch is None
    if now.stretch and (lacks_counts or now.proof.in_told_stretch.is_within(budget)):
        excess = max(life.told_excess or 0, now.estimated_excess or 0)
        return _on_stretch(life, now.stretch, now.proof.in_proven_stretch)._replace(told_excess=excess)
    return life


def _told_again(now: Evidence, before: Life, period: Period) -> Life:
    """A proof without a stretch keeps the open one, so that the end of an outage does not end a local breach."""
    assert now.proof
    life = _told(now, since=before.since, on=str(period))
    if before.stretch and not now.stretch:
        return _on_stretch(life, before.stretch, now.proof.in_told_stretch)
    return life


def _told(now: Evidence, *, since: str | None, on: str | None) -> Life:
    assert now.proof
    rows, beyond = now.proof.in_range
    life = Life(
        open=True,
        since=since,
        told_on=on,
        told_rows=rows,
        told_beyond=beyond,
        told_excess=now.estimated_excess,
    )
    return _on_stretch(life, now.stretch, now.proof.in_proven_stretch) if now.stretch else life


def _on_stretch(life: Life, stretch: Stretch, count: Count) -> Life:
    return life._replace(
        stretch_from=stretch[0], stretch_to=stretch[1], stretch_rows=count.rows, stretch_beyond=count.beyond
    )


def _resolved(why: str, window: WindowCounts, period: Period) -> Life:
    return Life(
        resolved_on=str(period),
        resolved_as=why,
        resolved_periods=window.periods,
        resolved_rows=window.in_told_stretch.rows,
        resolved_beyond=window.in_told_stretch.beyond,
    )
