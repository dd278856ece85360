"""Alert states: what follows from one run's finding and the previous run's state. No breach may go unannounced."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Any, NamedTuple

from scipy.special import bdtr

from qband_dist.monitor.evidence.changes import Shift
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.statuses import BLIND_REASONS
from qband_dist.stats.method import CHANCE

CARRIED_RUNS = 7  # for so many runs a group that has gone is reported as no-data
STALE_RUNS = 7  # after so many runs without proof, a breach that is proven again is new
PATIENT_RUNS = 7  # without proof, before too few rows to show anything close an alert on missing rows


class CheckState(NamedTuple):
    """The columns of `check_states` that a run hands on. An alert with a date in `…_since` is open."""

    breach_open: bool = False
    breach_from: Any = None  # the x at which it starts
    breach_since: date | None = None  # None also if it began in a run that did not note the date
    runs_without_proof: int = 0
    runs_without_data: int = 0
    was_judged: bool = False
    blind_since: date | None = None
    no_data_since: date | None = None
    missing_since: date | None = None
    missing_told: float | None = None  # the share of missing rows that opened that alert
    missing_unproven: int | None = None  # runs since it was last proven


class ChangeState(NamedTuple):
    """The columns of `change_states` that a run hands on. An alert with a date is open."""

    up_since: date | None = None
    down_since: date | None = None
    no_data_since: date | None = None
    missing_since: date | None = None


class Alerting(NamedTuple):
    """Those columns of `checks` and `changes`."""

    alert_state: str | None = None
    alert_open: bool = False
    since: date | None = None


def next_check_state(
    found: Finding, before: CheckState, *, today: date, alerts_on: Collection[str], missing_allowed: float
) -> tuple[CheckState, Alerting]:
    no_data, judged = found.verdict == "no-data", found.verdict in ("breach", "pass")
    blind_since = None if judged else before.blind_since
    if found.reason in BLIND_REASONS and before.was_judged:
        blind_since = before.blind_since or today
    state = CheckState(
        runs_without_data=before.runs_without_data + 1 if no_data else 0,
        was_judged=before.was_judged or judged,
        blind_since=blind_since,
        no_data_since=(before.no_data_since or today) if no_data else None,
    )
    if found.verdict == "breach":
        goes_on = before.breach_open and before.runs_without_proof < STALE_RUNS
        since = before.breach_since if goes_on else today
        state = state._replace(breach_open=True, breach_from=found.x_from, breach_since=since)
    elif before.breach_open and not _resolves(found, before.breach_from):
        state = state._replace(
            breach_open=True,
            breach_from=before.breach_from,
            breach_since=before.breach_since,
            runs_without_proof=before.runs_without_proof + 1,
        )
    state = _with_missing_alert(state, found, before, today=today, allowed=missing_allowed)
    return state, _alerting(_open_alerts(state, alerts_on), _open_alerts(before, alerts_on), today)


def _resolves(found: Finding, breach_from: Any) -> bool:
    """A pass does, unless the breach's start is still there to be judged and the pass does not cover it."""
    if found.verdict != "pass":
        return False
    if breach_from is None or found.present_x is None:
        return True
    still_there = found.present_x[0] <= breach_from <= found.present_x[1]
    return not still_there or found.x_from <= breach_from <= found.x_to


def _with_missing_alert(
    state: CheckState, found: Finding, before: CheckState, *, today: date, allowed: float
) -> CheckState:
    """It takes proof to open the alert `missing-rows`, but not to close it. A breach tells of such rows itself."""
    rows, share = found.missing_among or 0, found.missing_share or 0
    if before.missing_since is None:
        if found.missing_proven and found.verdict != "breach":
            return state._replace(
                missing_since=today, missing_told=share * rows / (rows + 1), missing_unproven=0
            )
        return state
    unproven = 0 if found.missing_proven else (before.missing_unproven or 0) + 1
    if rows and share <= allowed:
        has_recovered = bdtr(round(share * rows), rows, before.missing_told) <= CHANCE
        if has_recovered or rows * allowed >= 1 - 1e-9 or unproven >= PATIENT_RUNS:
            return state
    return state._replace(
        missing_since=before.missing_since, missing_told=before.missing_told, missing_unproven=unproven
    )


def _open_alerts(state: CheckState, alerts_on: Collection[str]) -> list[date | None]:
    """When each open alert began. A breach has its states whatever `alert.on` lists."""
    others = (
        ("blind", state.blind_since),
        ("no-data", state.no_data_since),
        ("missing-rows", state.missing_since),
    )
    breach = [state.breach_since] if state.breach_open else []
    return [*breach, *(since for kind, since in others if since and kind in alerts_on)]


def _alerting(now: Sequence[date | None], before: Sequence[date | None], today: date) -> Alerting:
    """One row can have several alerts, such as a breach and then no data. News comes first."""
    if today in now:
        return Alerting("new", alert_open=True, since=today)
    if now:
        return Alerting("ongoing", alert_open=True, since=now[0])
    return Alerting("resolved" if before else None)


def next_change_state(
    found: Shift, before: ChangeState, *, today: date, alerts_on: Collection[str]
) -> tuple[ChangeState, Alerting]:
    """A change, also in missing rows, is never resolved: it only ceases to be proven."""

    def since(began: date | None, holds: bool) -> date | None:
        return (began or today) if holds else None

    state = ChangeState(
        up_since=since(before.up_since, found.change in ("up", "both")),
        down_since=since(before.down_since, found.change in ("down", "both")),
        no_data_since=since(before.no_data_since, found.change == "no-data" and "no-data" in alerts_on),
        missing_since=since(before.missing_since, found.missing_rose and "missing-rows" in alerts_on),
    )
    ended = [before.no_data_since] if before.no_data_since and "no-data" in alerts_on else []
    return state, _alerting([began for began in state if began], ended, today)
