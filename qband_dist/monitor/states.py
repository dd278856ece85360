"""Alert states: what follows from one run's finding and the previous run's state. No breach may go unannounced."""

from collections.abc import Collection
from datetime import date
from typing import Any, NamedTuple

from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.statuses import BLIND_REASONS

CARRIED_RUNS = 7  # for so many runs a group that has gone is reported as no-data
STALE_RUNS = 7  # after so many runs without proof, a breach that is proven again is new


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


class ChangeState(NamedTuple):
    """The columns of `change_states` that a run hands on. An alert with a date is open."""

    up_since: date | None = None
    down_since: date | None = None
    no_data_since: date | None = None


class Alerting(NamedTuple):
    """The columns `alert_state` and `since`."""

    alert_state: str | None = None
    since: date | None = None


def next_check_state(
    found: Finding, before: CheckState, today: date, alerts_on: Collection[str]
) -> tuple[CheckState, Alerting]:
    no_data, judged = found.verdict == "no-data", found.verdict in ("breach", "pass")
    blind_since = before.blind_since if no_data else None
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
    return state, _alerting(_open_alerts(state, alerts_on), _open_alerts(before, alerts_on), today)


def _resolves(found: Finding, breach_from: Any) -> bool:
    """A pass does, unless the breach's start is still there to be judged and the pass does not cover it."""
    if found.verdict != "pass":
        return False
    if breach_from is None or found.present_x is None:
        return True
    still_there = found.present_x[0] <= breach_from <= found.present_x[1]
    return not still_there or found.x_from <= breach_from <= found.x_to


def _open_alerts(state: CheckState, alerts_on: Collection[str]) -> list[date | None]:
    """When each open alert began. A breach has its states whatever `alert.on` lists."""
    others = (("blind", state.blind_since), ("no-data", state.no_data_since))
    breach = [state.breach_since] if state.breach_open else []
    return [*breach, *(since for kind, since in others if since and kind in alerts_on)]


def _alerting(now: list[date | None], before: list[date | None], today: date) -> Alerting:
    """One row can have several alerts, such as a breach and then no data. News comes first."""
    if today in now:
        return Alerting("new", today)
    if now:
        return Alerting("ongoing", now[0])
    return Alerting("resolved" if before else None)


def next_change_state(
    change: str, before: ChangeState, today: date, no_data_alerts: bool
) -> tuple[ChangeState, str | None]:
    """Also the `alert_state`. A proven change is never resolved: it only ceases to be proven."""
    state = ChangeState(
        up_since=(before.up_since or today) if change in ("up", "both") else None,
        down_since=(before.down_since or today) if change in ("down", "both") else None,
        no_data_since=(before.no_data_since or today) if change == "no-data" and no_data_alerts else None,
    )
    ended = [before.no_data_since] if before.no_data_since and no_data_alerts else []
    return state, _alerting([since for since in state if since], [*ended], today).alert_state
