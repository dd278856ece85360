"""A message about one run: as a text for people, and as JSON for a webhook."""

import math
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from qband_dist.errors import printable
from qband_dist.job.sections import WindowSettings
from qband_dist.job.sections.window import schedule_of
from qband_dist.job.templates import with_date
from qband_dist.monitor.delivery.sentences import Speaker
from qband_dist.period import Schedule
from qband_dist.results.alerts import Entry
from qband_dist.results.records import Record

MOST_ENTRIES = 20
_LINES = 10  # Slack splits a text near 4,000 characters
# The fields of an entry that only serve its sentence, or the ledger.
_PRIVATE = {"fragment", "breach_open", "missing_periods", "missing_proven", "told_on", "told_excess"}
_PRIVATE |= {"resolved_on", "resolved_periods", "resolved_rows", "resolved_beyond"}


class Message(BaseModel, frozen=True):
    id: str
    job: str
    date: str
    output: str
    partition: dict[str, str]
    x: str | None
    y: str = "y"
    compares_rows: bool = False
    window: WindowSettings | None = None
    new: int
    resolved: int
    entries: list[Entry]  # the most urgent

    @classmethod
    def of(cls, record: Record, entries: Sequence[Entry], id_: str) -> "Message":
        new = sum(entry.alert_state == "new" for entry in entries)
        return cls(
            id=id_,
            job=record.summary.job,
            date=record.date,
            output=record.summary.output,
            partition=record.summary.partition,
            x=record.x,
            y=record.y,
            compares_rows=record.settings.compares_rows,
            window=record.settings.window,
            new=new,
            resolved=len(entries) - new,
            entries=sorted(entries, key=_urgency)[:MOST_ENTRIES],
        )

    @property
    def title(self) -> str:
        return printable(f"{self.job}, {self.date}: {self.new:,} new, {self.resolved:,} resolved")

    def lines(self, link: str | None, room: float = math.inf) -> list[str]:
        """The text below the title: one entry, and as many more as fit in so many characters.

        `link` is `alert.link`.
        """
        entries = [self._line(entry, link) for entry in self.entries[:_LINES]]
        while True:
            more = self.new + self.resolved - len(entries)
            lines = [*entries, printable(f"and {more:,} more in {self.output}")] if more else entries
            if len(entries) <= 1 or len("\n".join(lines)) <= room:
                return lines
            entries.pop()

    def payload(self, link: str | None) -> dict[str, Any]:
        """What a webhook gets."""
        text = "\n".join([self.title, *self.lines(link)])
        entries = [
            entry.model_dump(exclude=_PRIVATE)
            | self._since(entry)
            | {"text": printable(self._speaker.sentence(entry)), "link": self._link(entry, link)}
            for entry in self.entries
        ]
        return {
            # Slack reads <...> as a link or a mention, and *a* as bold.
            "text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"),
            "mrkdwn": False,
            **self.model_dump(exclude={"x", "y", "compares_rows", "window", "entries"}),
            "entries": entries,
            "more": self.new + self.resolved - len(entries),
        }

    @property
    def _speaker(self) -> Speaker:
        period = self._schedule.every if self.window else None
        return Speaker(x=self.x, y=self.y, compares_rows=self.compares_rows, period=period)

    @property
    def _schedule(self) -> Schedule:
        return schedule_of(self.window)

    def _since(self, entry: Entry) -> dict[str, str | None]:
        if entry.since is None:
            return {"since_time": None}
        began = self._schedule.recorded(entry.since)
        return {"since": str(began.day), "since_time": began.begins.isoformat()}

    def _line(self, entry: Entry, link: str | None) -> str:
        sentence, context = self._speaker.sentence(entry), self._speaker.context(entry)
        parts = (
            f"• {'worse' if entry.worse else entry.alert_state}: {sentence}",
            context,
            self._link(entry, link),
        )
        return printable(" ".join(filter(None, parts)))

    def _link(self, entry: Entry, link: str | None) -> str | None:
        return (
            link
            and f"{with_date(link, self._schedule.recorded(self.date)).partition('#')[0]}#{entry.fragment}"
        )


def _urgency(entry: Entry) -> tuple[Any, ...]:
    """New breaches, then other news, then what is resolved; the busiest or most changed segment first."""
    size = (
        entry.rows_missing if entry.alert == "missing-rows" else entry.rows_judged or float(entry.effect or 0)
    )
    return (
        entry.alert_state != "new",
        entry.alert != "breach",
        entry.check_name is None,
        -(size or 0),
        entry.fragment,
    )
