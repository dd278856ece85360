"""Alert states: what follows from one run's finding and the previous run's state. No breach may go unannounced.

Dates are the texts of periods, and an alert with one in `…_since` is open.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from qband_dist.monitor.evidence.changes import Shift
from qband_dist.monitor.evidence.verdicts import Finding
from qband_dist.monitor.evidence.windows import CheckEvidence
from qband_dist.monitor.life import Life, next_life
from qband_dist.monitor.presence import Presence
from qband_dist.monitor.rules import Rule
from qband_dist.monitor.statuses import BLIND_REASONS
from qband_dist.period import Period


class CheckState(NamedTuple):
    """What a run hands on about one segment under one check."""

    breach: Life = Life()
    missing: Life = Life()
    presence: Presence = Presence()
    breach_from: Any = None  # the x at which the open breach started when it was last proven
    was_judged: bool = False
    blind_since: str | None = None

    @property
    def is_open(self) -> bool:
        return self.breach.open or self.missing.open or bool(self.presence.no_data_since)


class ChangeState(NamedTuple):
    """What a run hands on about one band's change."""

    presence: Presence = Presence()
    up_since: str | None = None
    down_since: str | None = None
    missing_since: str | None = None


class Alerting(NamedTuple):
    """A row's alerts in sum."""

    alert_state: str | None = None
    alert_open: bool = False
    began: str | None = None  # which gives `since` and `since_time`
    worse: bool = False  # whether it is new by being told again


class _Open(NamedTuple):
    since: str | None
    told_on: str | None


def next_check_state(
    found: Finding,
    evidence: CheckEvidence,
    before: CheckState,
    *,
    presence: Presence,
    rule: Rule,
    period: Period,
    alerts_on: Collection[str],
) -> tuple[CheckState, Alerting]:
    """`presence` is this run's."""
    if found.verdict == "no-data" or presence.no_data_since:  # rows that are not there resolve nothing
        evidence = CheckEvidence(*(each._replace(windows=()) for each in evidence))
    passes = _covers(found, before.breach_from)
    breach = next_life(before.breach, evidence.breach, budget=rule.budget, period=period, passes=passes)
    missing = before.missing
    if missing.open or not (breach.open and _tells_of_missing_rows(evidence)):
        missing = next_life(missing, evidence.missing, budget=rule.missing_allowed, period=period)

    is_judged = found.verdict in ("breach", "pass")
    blind_since = None if is_judged else before.blind_since
    if found.reason in BLIND_REASONS and before.was_judged:
        blind_since = before.blind_since or str(period)
    breach_from = found.x_from if found.verdict == "breach" else before.breach_from
    state = CheckState(
        breach=breach,
        missing=missing,
        presence=_counting(presence, found.verdict),
        breach_from=breach_from if breach.open else None,
        was_judged=before.was_judged or is_judged,
        blind_since=blind_since,
    )
    return state, _alerting(_open_alerts(state, alerts_on), bool(_open_alerts(before, alerts_on)), period)


def _covers(found: Finding, breach_from: Any) -> bool:
    """Whether it is a pass, unless the breach's start is still there to be judged and the pass leaves that out."""
    if found.verdict != "pass":
        return False
    if breach_from is None or found.present_x is None:
        return True
    still_there = found.present_x[0] <= breach_from <= found.present_x[1]
    return not still_there or found.x_from <= breach_from <= found.x_to


def _tells_of_missing_rows(evidence: CheckEvidence) -> bool:
    """A breach that is proven does, unless they have come so lately that its window dilutes them."""
    breach, missing = evidence.breach.proof, evidence.missing.proof
    return bool(breach and missing and breach.periods <= missing.periods)


def _counting(presence: Presence, status: str) -> Presence:
    runs = presence.runs_without_data + 1 if status == "no-data" else 0
    return presence if runs == presence.runs_without_data else presence._replace(runs_without_data=runs)


def _open_alerts(state: CheckState, alerts_on: Collection[str]) -> list[_Open]:
    """A breach has its states whatever `alert.on` lists."""
    dates = (("blind", state.blind_since), ("no-data", state.presence.no_data_since))
    alerts = [_Open(state.breach.since, state.breach.told_on)] if state.breach.open else []
    alerts += [_Open(since, since) for kind, since in dates if since and kind in alerts_on]
    if state.missing.open and "missing-rows" in alerts_on:
        alerts.append(_Open(state.missing.since, state.missing.told_on))
    return alerts


def _alerting(now: Sequence[_Open], was_open: bool, period: Period) -> Alerting:
    """One row can have several alerts, such as a breach and then no data. News comes first."""
    if not now:
        return Alerting("resolved" if was_open else None)
    today = str(period)
    if news := next((alert for alert in now if alert.told_on == today), None):
        return Alerting("new", alert_open=True, began=news.since, worse=news.since != today)
    return Alerting("ongoing", alert_open=True, began=now[0].since)


def next_change_state(
    found: Shift,
    before: ChangeState,
    *,
    presence: Presence,
    period: Period,
    alerts_on: Collection[str],
    directions: Collection[str],
) -> tuple[ChangeState, Alerting]:
    """A change, also in missing rows, is never resolved: it only ceases to be proven.

    `presence` is this run's. Only a change in one of the `directions` is an alert.
    """

    def since(began: str | None, holds: bool) -> str | None:
        return (began or str(period)) if holds else None

    if "no-data" not in alerts_on:
        presence = presence._replace(no_data_since=None)
    state = ChangeState(
        presence=_counting(presence, found.change),
        up_since=since(before.up_since, found.change in ("up", "both") and "up" in directions),
        down_since=since(before.down_since, found.change in ("down", "both") and "down" in directions),
        missing_since=since(before.missing_since, found.missing_rose and "missing-rows" in alerts_on),
    )
    dates = state.up_since, state.down_since, presence.no_data_since, state.missing_since
    was_open = bool(before.presence.no_data_since) and "no-data" in alerts_on
    return state, _alerting([_Open(began, began) for began in dates if began], was_open, period)
