"""An alert as one receiver heard of it, and whether another run's finding is news beside that.

A run's states go on from its previous run, and a receiver may have heard another: after a rerun, a quiet backfill, or
periods that ran out of order.
"""

from pydantic import BaseModel

from qband_dist.monitor.evidence.window_counts import Count
from qband_dist.monitor.life import is_further, is_worse
from qband_dist.monitor.rules import budget
from qband_dist.results.alerts import Degree, Entry, Subject
from qband_dist.results.records import Record

_SUBJECT = tuple(Subject.model_fields)


class Gravity(BaseModel, frozen=True):
    """How bad an entry says that its rows are."""

    rows: int
    beyond: int  # past the limit, or missing
    periods: int  # of their window
    excess: str | None  # as text, since it may be infinite

    @classmethod
    def of(cls, degree: Degree) -> "Gravity":
        rows, beyond = _count(degree)
        excess = str(degree.excess) if degree.excess else None
        return cls(rows=rows, beyond=beyond, periods=degree.periods or 1, excess=excess)


def _count(degree: Degree) -> Count:
    """Without rows, it says of one row that it is fine."""
    return Count(degree.rows or 1, round((degree.share or 0) * (degree.rows or 0)))


class Told(Subject, frozen=True):
    """An alert that the receiver holds to be open."""

    date: str  # of the run that told of it
    gravity: Gravity | None = None

    @classmethod
    def of(cls, entry: Entry, record: Record) -> "Told":
        degree = entry.standing.degree
        if degree and entry.alert == "breach" and entry.last_told == record.date:
            # The estimate is of the run in which the alert opened or got worse.
            degree = degree._replace(excess=entry.told_excess)
        subject = {name: getattr(entry, name) for name in _SUBJECT}
        return cls(**subject, date=record.date, gravity=Gravity.of(degree) if degree else None)

    def was_known_to(self, record: Record) -> bool:
        """A run beside the one that told of it knew nothing of it, so that run's silence or news is not about it."""
        return self.date >= record.date or self.date <= (record.previous_date or "")

    def is_outdone_by(self, now: Degree | None) -> bool:
        """Whether a run proves it to be clearly worse than the receiver has heard."""
        if not (now and now.is_proven and (heard := self.gravity)):
            return False
        if is_worse(_count(now), Count(heard.rows, heard.beyond)):
            return True
        if (now.periods or 1) != heard.periods or not now.excess or heard.excess is None:
            return False
        return is_further(float(now.excess), float(heard.excess))

    def is_echo_of(self, older: Record) -> bool:
        """Whether it was proven on several periods, by a run whose window holds that older one's."""
        window = older.settings.window
        if not (window and self.gravity and self.gravity.periods > 1):
            return False
        ahead = window.schedule.recorded(self.date).start - older.period.start
        return 0 < ahead / window.duration < 1

    def ending(self, now: Entry | None) -> Entry:
        """The entry that resolves it, from its row in the newest result if it still has one."""
        if now is None:
            return Entry(**self.model_dump(include=set(_SUBJECT)), alert_state="resolved")
        # Where a rerun has withdrawn it, the last resolution in its row is that of an earlier alert.
        is_its_own = (now.resolved_on or "") > (self.since or "")
        busiest = max(self.last_rows or 0, now.last_rows or 0)
        return now.model_copy(
            update={
                "since": self.since,
                "resolved_as": now.resolved_as if is_its_own else None,
                "last_rows": busiest,
            }
        )


def speaks_against(entry: Entry) -> bool:
    """Whether a run's own rows speak against an alert of which it knew nothing."""
    if entry.alert == "breach" and entry.verdict == "undecided" and not entry.rows_missing:
        return entry.share_beyond is not None and entry.share_beyond <= budget(
            entry.gamma, entry.side or "max"
        )
    return entry.verdict == "pass"
