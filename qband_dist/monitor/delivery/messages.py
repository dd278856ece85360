"""A message about one run: as a text for people, and as JSON for a webhook."""

import math
import re
import shlex
from collections.abc import Callable, Sequence
from typing import Any

from pydantic import BaseModel

from qband_dist.errors import printable
from qband_dist.job.sections import WindowSettings
from qband_dist.job.sections.window import schedule_of
from qband_dist.job.templates import with_date
from qband_dist.monitor.delivery.sentences import Speaker
from qband_dist.period import Schedule
from qband_dist.results.alerts import LONGEST_KEY, Entry
from qband_dist.results.causes import Among, WithCauses
from qband_dist.results.records import Record

MOST_ENTRIES = 20
_LINES, _CAUSE_LINES = 10, 3  # Slack splits a text near 4,000 characters
_LONGEST_COMMAND = 800  # characters, in a text
# The kinds of alert that are about some of a segment's rows.
_EXPLAINED = ("breach", "up", "down", "missing-rows")
# The fields of an entry that only serve its sentence, or the ledger.
_PRIVATE = {"fragment", "breach_open", "missing_periods", "missing_proven", "told_on", "told_excess"}
_PRIVATE |= {"resolved_on", "resolved_periods", "resolved_rows", "resolved_beyond", "last_rows"}


class Message(WithCauses, BaseModel, frozen=True):
    id: str
    job: str
    job_arguments: list[str] = []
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
        """It has those of the run's causes that bear on its news."""
        news = [entry for entry in entries if entry.alert_state == "new"]
        told = {(entry.alert, "new" if entry.last_told == record.date else "open") for entry in news}

        def bears_on_them(found: Among) -> bool:
            return (found.alert, found.alert_state) in told

        return cls(
            widespread=list(filter(bears_on_them, record.summary.widespread)),
            causes=list(filter(bears_on_them, record.summary.causes)),
            id=id_,
            job=record.summary.job,
            job_arguments=record.job_arguments,
            date=record.date,
            output=record.summary.output,
            partition=record.summary.partition,
            x=record.x,
            y=record.y,
            compares_rows=record.settings.compares_rows,
            window=record.settings.window,
            new=len(news),
            resolved=len(entries) - len(news),
            entries=sorted(entries, key=_urgency)[:MOST_ENTRIES],
        )

    @property
    def title(self) -> str:
        return printable(f"{self.job}, {self.date}: {self.new:,} new, {self.resolved:,} resolved")

    @property
    def speaker(self) -> Speaker:
        period = self._schedule.every if self.window else None
        return Speaker(x=self.x, y=self.y, compares_rows=self.compares_rows, period=period)

    def lines(
        self, link: str | None, *, room: float = math.inf, escape: Callable[[str], str] = str
    ) -> list[str]:
        """The text below the title: causes, a command and entries, as far as they fit in so many characters.

        `link` is `alert.link`, and `escape` is applied to all but the links. One cause and one entry always stay.
        Where those do not fit with a link, there are no links: one that is cut would lead astray.
        """
        if not self.entries:
            return ["No alert is open any more."]
        causes = [escape(printable(each.text)) for each in self.shared[:_CAUSE_LINES]]
        entries = [self._line(entry, link, escape) for entry in self.entries[:_LINES]]
        advice = [escape(line) for line in self._advice()]
        while True:
            more = self.new + self.resolved - len(entries)
            rest = [escape(printable(f"and {more:,} more in {self.output}"))] if more else []
            lines = [*causes, *advice, *entries, *rest]
            if len("\n".join(lines)) <= room:
                return lines
            if not (spare := next((part for part in (entries, causes) if len(part) > 1), advice)):
                return self.lines(None, room=room, escape=escape) if link else lines
            spare.pop()

    def payload(self, link: str | None) -> dict[str, Any]:
        """What a webhook gets."""
        text = "\n".join([self.title, *self.lines(link)])
        entries = [
            entry.model_dump(exclude=_PRIVATE)
            | self._since(entry)
            | {
                "text": printable(self.speaker.sentence(entry)),
                "link": self.link_to(entry, link),
                "explain": self.command_for(entry),
            }
            for entry in self.entries
        ]
        return {
            # Slack reads <...> as a link or a mention, and *a* as bold.
            "text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"),
            "mrkdwn": False,
            **self.model_dump(exclude={"job_arguments", "x", "y", "compares_rows", "window", "entries"}),
            "entries": entries,
            "more": self.new + self.resolved - len(entries),
        }

    def link_to(self, entry: Entry, link: str | None) -> str | None:
        """The address of an entry's segment in the report at `alert.link`."""
        if link is None:
            return None
        return f"{with_date(link, self._schedule.recorded(self.date)).partition('#')[0]}#{entry.fragment}"

    def command_for(self, entry: Entry) -> str | None:
        """The command that says which rows are behind an open alert."""
        if entry.alert_state != "new" or entry.alert not in _EXPLAINED:
            return None
        keys = entry.key_texts
        if any(len(text or "") >= LONGEST_KEY for text in keys.values()):  # which is cut
            return None
        words = ["qband", "explain", *(self.job_arguments or ["JOB"])]
        for key, text in keys.items():
            words += ["--group", f"{key}={'null' if text is None else text}"]
        if entry.check_name is not None:
            words += ["--check", entry.check_name]
        return shlex.join(map(printable, [*words, "--date", self.date]))

    @property
    def _schedule(self) -> Schedule:
        return schedule_of(self.window)

    def _advice(self) -> list[str]:
        command = self.command_for(self.entries[0])
        if command is None or len(command) > _LONGEST_COMMAND:
            return []
        # To a shell, an empty pair of quotes is nothing. To a chat, it keeps a key from being a mention.
        harmless = re.sub("[@<]", r"\g<0>''", command)
        return [f"To see which rows are behind {'the first' if len(self.entries) > 1 else 'it'}: {harmless}"]

    def _since(self, entry: Entry) -> dict[str, str | None]:
        if entry.since is None:
            return {"since_time": None}
        began = self._schedule.recorded(entry.since)
        return {"since": str(began.day), "since_time": began.begins.isoformat()}

    def _line(self, entry: Entry, link: str | None, escape: Callable[[str], str]) -> str:
        text = printable(f"• {'worse' if entry.worse else entry.alert_state}: {self.speaker.in_full(entry)}")
        return " ".join(filter(None, (escape(text), self.link_to(entry, link))))


def _urgency(entry: Entry) -> tuple[Any, ...]:
    """New breaches, then other news, then what is resolved; the busiest segment first."""
    is_new = entry.alert_state == "new"
    return (
        not is_new,
        is_new and entry.alert != "breach",
        -(entry.last_rows or 0),
        entry.fragment,
        entry.check_name is None,
    )
