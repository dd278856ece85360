"""A message about one run: as a text for people, and as JSON for a webhook."""

import math
import textwrap
from collections.abc import Sequence
from datetime import date
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

from pydantic import BaseModel

from qband_dist.errors import printable
from qband_dist.job.templates import with_date
from qband_dist.monitor.delivery.entries import Entry
from qband_dist.results.records import Record
from qband_dist.wording import counted, group_name, number, percent, proven_bound, quantile

MOST_ENTRIES = 20
_LINES, _NAME_LENGTH = 10, 120  # Slack splits a text near 4,000 characters
_BLINDNESS = {
    "crossed": "no monotone curve fits its rows",
    "too-large": "it is too large for a band",
    "too-many-dropped": "too many of its rows lack an x or a y",
}


class Message(BaseModel, frozen=True):
    id: str
    job: str
    date: str
    output: str
    partition: dict[str, str]
    x: str | None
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
            entry.model_dump(exclude={"fragment"})
            | {"text": printable(sentence(entry)), "link": self._link(entry, link)}
            for entry in self.entries
        ]
        return {
            # Slack reads <...> as a link or a mention, and *a* as bold.
            "text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"),
            "mrkdwn": False,
            **self.model_dump(exclude={"x", "entries"}),
            "entries": entries,
            "more": self.new + self.resolved - len(entries),
        }

    def _line(self, entry: Entry, link: str | None) -> str:
        parts = f"• {entry.alert_state}: {sentence(entry)}", _context(entry, self.x), self._link(entry, link)
        return printable(" ".join(filter(None, parts)))

    def _link(self, entry: Entry, link: str | None) -> str | None:
        return link and f"{with_date(link, date.fromisoformat(self.date)).partition('#')[0]}#{entry.fragment}"


def _urgency(entry: Entry) -> tuple[Any, ...]:
    """New breaches, then other news, then what is resolved; the busiest or most changed segment first."""
    size = entry.rows_judged or float(entry.effect or 0)
    return (
        entry.alert_state != "new",
        entry.alert != "breach",
        entry.check_name is None,
        -size,
        entry.fragment,
    )


def sentence(entry: Entry) -> str:
    """Such as "model=a: p95 is at least 290, limit 90; 53% of 3,476 rows are over; since 2026-03-02"."""
    clauses = [_resolution(entry) if entry.alert_state == "resolved" else _news(entry)]
    if entry.alert == "breach" and entry.share_beyond is not None and entry.rows_judged:
        beyond = "over" if entry.side == "max" else "under"
        clauses.append(f"{percent(entry.share_beyond)} of {counted(entry.rows_judged, 'row')} are {beyond}")
    if entry.since:
        clauses.append(f"since {entry.since}" if entry.alert_state == "new" else f"it began on {entry.since}")
    name = group_name(entry.group)
    return f"{name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + '…'}: {'; '.join(clauses)}"


def _news(entry: Entry) -> str:
    level = quantile(entry.gamma)
    if entry.alert == "no-data":
        return "no usable row"
    if entry.alert == "blind":
        return (
            f"{level} can no longer be judged: {_BLINDNESS.get(entry.reason or '', 'it has no usable row')}"
        )
    if entry.alert != "breach":
        way = "up in places and down in others" if entry.change == "both" else entry.alert
        proven = f" by at least {proven_bound(float(entry.effect), ROUND_FLOOR)}" if entry.effect else ""
        estimate = "" if entry.shift is None else f", estimated change {number(float(entry.shift), 4)}"
        return f"{level} is {way}{proven}{estimate}"
    if entry.excess is None:
        return f"{level} broke its limit, and is not proven to be back within it"
    if math.isinf(float(entry.excess)):
        cause = "too many rows are time-outs" if entry.side == "max" else "too many rows are minus infinity"
        return f"{level} is beyond any limit, since {cause}"
    if entry.limit is None:
        beyond = "over" if entry.side == "max" else "under"
        return f"{level} is at least {proven_bound(float(entry.excess), ROUND_FLOOR)} {beyond} its limit"
    if entry.side == "max":
        bound = f"at least {proven_bound(entry.limit + float(entry.excess), ROUND_FLOOR, entry.limit)}"
    else:
        bound = f"at most {proven_bound(entry.limit - float(entry.excess), ROUND_CEILING, entry.limit)}"
    return f"{level} is {bound}, limit {number(entry.limit, 12)}"


def _resolution(entry: Entry) -> str:
    level = quantile(entry.gamma)
    if entry.verdict is None and entry.change is None:
        return "no longer watched, since the segment or its check has gone"
    but = ", and is in breach" if entry.verdict == "breach" else ""
    if entry.alert == "no-data":
        return f"it has rows again{but}"
    if entry.alert == "blind":
        return f"{level} can be judged again{but}"
    if entry.verdict != "pass":
        return f"the breach of {level} is no longer open"
    return f"{level} is within its limit" + ("" if entry.limit is None else f" of {number(entry.limit, 12)}")


def _context(entry: Entry, x: str | None) -> str:
    """The check and the stretch of x, in brackets."""
    parts = [textwrap.shorten(entry.check_name, _NAME_LENGTH, placeholder="…")] if entry.check_name else []
    if entry.x_from is not None and entry.verdict in ("breach", "pass", None):
        ends = (number(end) if isinstance(end, float) else end for end in (entry.x_from, entry.x_to))
        parts.append("{} {} to {}".format(x, *ends))
    return f"({'; '.join(parts)})" if parts else ""
