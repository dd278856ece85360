"""What one receiver has been told, what waits for it, and how a result changes that. Nothing here is stored or sent."""

from collections.abc import Mapping, Sequence
from functools import reduce

from pydantic import BaseModel

from qband_dist.monitor.delivery.messages import Message
from qband_dist.monitor.delivery.told import Told, speaks_against
from qband_dist.results.alerts import Alerts, Entry
from qband_dist.results.formats import digest
from qband_dist.results.records import Record

_REMEMBERED = 20_000  # alerts that have ended


class Letter(BaseModel, frozen=True):
    """A message that waits."""

    id: str
    message: Message
    before: dict[str, Told | None] = {}  # what the receiver held of each alert in it, should it never arrive
    failed_runs: int = 0
    closes: bool = False  # whether it has no news, and leaves nothing open
    incident: str | None = None  # the key of the incident that it opens or closes


class Followed(BaseModel, frozen=True):
    """A result, as its record dates it."""

    date: str
    finished: str

    @classmethod
    def of(cls, record: Record) -> "Followed":
        return cls(date=record.date, finished=record.finished)

    def gives_way_to(self, record: Record) -> bool:
        """Not if that is stale: the newest result that can be read, while a later one is damaged or gone."""
        return record.date >= self.date or record.finished > self.finished


class Ledger(BaseModel, frozen=True):
    """`open` is what the receiver will hold once it has all of `letters`. New fields need a default."""

    open: dict[str, Told] = {}
    # The id and `last_told` of each, so that a rerun of an old period repeats none.
    ended: list[tuple[str, str | None]] = []
    letters: list[Letter] = []
    refused: list[str] = []  # alerts of refused messages. They are told again apart, so as to spoil no other
    written: int = 0  # letters so far
    followed: Followed | None = None  # the result that `open` was last brought in line with
    receiver: str | None = None  # the id of its URL
    kind: str | None = None  # of the receiver
    unheard: list[str] = []  # open alerts to tell again, since the URL is new or back
    incident: str | None = None  # the key of that which is open once it has all of `letters`
    retired: bool = False  # whether a run has found that the job no longer names the receiver

    def addressed_to(self, receiver: str, kind: str) -> "Ledger":
        """Another URL may lead to other people, who need all that is open, or to the same, who need its end."""
        unheard = self.unheard if self.receiver in (None, receiver) else self._not_in_letters(self.open)
        return self.model_copy(
            update={"receiver": receiver, "kind": kind, "unheard": unheard, "retired": False}
        )

    def for_successor(self, others: Sequence["Ledger"]) -> "Ledger":
        """For a new URL, which may lead where this one's did, or where one of the others' did."""
        delivered = [each.as_delivered() for each in others]
        theirs = {id_: told for each in delivered for id_, told in each.open.items()}
        held = {id_: theirs[id_] for id_ in self._not_in_letters(theirs)} | self.open
        return self.model_copy(
            update={
                "open": held,
                "unheard": self._not_in_letters(held),
                "incident": next((each.incident for each in (self, *delivered) if each.incident), None),
            }
        )

    def after_removal(self) -> "Ledger":
        """Should the URL return, it hears all that is open: its incident may have been closed by hand."""
        delivered = self.as_delivered()
        return delivered.model_copy(update={"retired": True, "unheard": sorted(delivered.open)})

    def as_delivered(self) -> "Ledger":
        """What the receiver holds if none of the letters ever arrives."""
        return reduce(Ledger.after_refusal, self.letters, self)

    def brought_up_to(self, record: Record, alerts: Alerts) -> "Ledger":
        """Tell what differs from the newest result of the series."""
        news, overlapping, unheard = {}, {}, set(self.unheard)
        for id_, (last_told, degree) in alerts.open.items():
            # What a run has told is void if the newest result has an earlier date than that: its date was mistyped.
            if (held := self.open.get(id_)) is None or held.last_told > record.date or id_ in unheard:
                news[id_] = alerts.entry(id_)
                continue
            is_later = last_told > held.last_told
            if (is_later and held.was_known_to(record)) or held.is_outdone_by(degree):
                entry = alerts.entry(id_)
                news[id_] = entry.model_copy(update={"worse": (entry.since or "") <= held.last_told})
            elif is_later:
                overlapping[id_] = last_told
        ended = {id_: held for id_, held in self.open.items() if id_ not in alerts.open}
        still_listed = alerts.not_open(ended.keys())
        for id_, held in ended.items():
            now = still_listed.get(id_)
            if held.was_known_to(record) or (now and speaks_against(now)):
                news[id_] = held.ending(now)
        ledger = self._as_if_told(overlapping)._telling(record, news)
        return ledger.model_copy(update={"followed": Followed.of(record), "refused": [], "unheard": []})

    def with_late_news(self, record: Record, alerts: Alerts, next_date: str) -> "Ledger":
        """Tell of the alerts that began or got worse in an older period, and that nobody has heard of.

        `next_date` is that of the run after it. What that run has told is the same outage, seen first from its end.
        This resolves nothing.
        """
        heard, unheard, known = set(self.ended), {}, []
        for id_, (last_told, degree) in alerts.open.items():
            held, is_its_news = self.open.get(id_), last_told == record.date
            if held and held.is_outdone_by(degree) and not held.is_echo_of(record):
                if (id_, record.date) not in heard:
                    unheard[id_] = alerts.entry(id_).model_copy(update={"worse": True, "since": held.since})
            elif is_its_news and (id_, record.date) not in heard:
                if held or (id_, next_date) in heard:
                    known.append((id_, record.date))
                else:
                    unheard[id_] = alerts.entry(id_)
        return self.model_copy(update={"ended": [*self.ended, *known]})._telling(record, unheard)

    def as_one_incident(self, record: Record, key: str) -> "Ledger":
        """For a receiver that keeps incidents: it hears the news, and then only that nothing is open any more.

        An incident keeps its key until it is closed, whatever becomes of the job's name or place.
        """
        key, last = self.incident or key, self.letters[-1] if self.letters else None
        letters = [each for each in self.letters if each.message.new or each.closes]
        stays_open = bool(self.open or (self.incident and self.refused))  # what was refused may still be true
        if not stays_open and (self.incident or last) and not (last and last.closes):
            # The end of a change is no news to others, and has no letter.
            if last is None or last.message.new:
                name = f"{record.date}-{digest([record.fingerprint, record.id, self.written])}"
                last = Letter(id=name, message=Message.of(record, [], name))
            letters.append(last.model_copy(update={"closes": True}))
        letters = [each.model_copy(update={"incident": each.incident or key}) for each in letters]
        return self.model_copy(update={"letters": letters, "incident": key if stays_open else None})

    def without(self, letter: Letter) -> "Ledger":
        return self.model_copy(update={"letters": [each for each in self.letters if each.id != letter.id]})

    def after_failure(self, letter: Letter) -> "Ledger":
        failed = {"failed_runs": letter.failed_runs + 1}
        letters = [each.model_copy(update=failed) if each.id == letter.id else each for each in self.letters]
        return self.model_copy(update={"letters": letters})

    def after_refusal(self, letter: Letter) -> "Ledger":
        """The receiver never heard what the letter says, so later runs tell what is still true of it."""
        unheard = next((dict(each.before) for each in self.letters if each.id == letter.id), {})
        letters = []
        for later in self.without(letter).letters:
            # The next letter about an alert meets a receiver that still holds what it held before this one.
            handed_on = {id_: unheard.pop(id_) for id_ in later.before.keys() & unheard.keys()}
            letters.append(later.model_copy(update={"before": later.before | handed_on}))
        return self.model_copy(
            update={
                "open": {id_: told for id_, told in (self.open | unheard).items() if told},
                "letters": letters,
                "refused": sorted({*self.refused, *unheard}),
                "incident": self.incident or (None if letters else letter.incident),
            }
        )

    def _not_in_letters(self, alerts: Mapping[str, Told]) -> list[str]:
        return sorted(alerts.keys() - {id_ for letter in self.letters for id_ in letter.before})

    def _as_if_told(self, last_told: dict[str, str]) -> "Ledger":
        """Take the alerts that were told on these dates for those that the receiver holds from a run beside theirs."""
        held = {id_: self.open[id_].model_copy(update={"told_on": date}) for id_, date in last_told.items()}
        ended = [*self.ended, *((id_, self.open[id_].last_told) for id_ in last_told)]
        return self.model_copy(update={"open": self.open | held, "ended": ended})

    def _telling(self, record: Record, news: dict[str, Entry]) -> "Ledger":
        held, ended, letters, written = dict(self.open), list(self.ended), list(self.letters), self.written
        for id_, entry in news.items():
            if was := held.pop(id_, None):
                ended.append((id_, was.last_told))
            if entry.alert_state == "new":
                told = Told.of(entry, record)
                if was and entry.worse and was.date > told.date:  # late news must not set the clock back
                    told = was.model_copy(update={"gravity": told.gravity})
                held[id_] = told
        refused, heard = set(self.refused), self.open.keys() - set(self.unheard)
        for ids in (news.keys() - refused, news.keys() & refused):
            if entries := _worth_telling([news[id_] for id_ in sorted(ids)]):
                written += 1
                name = f"{record.date}-{digest([record.fingerprint, record.id, written, sorted(ids)])}"
                before = {id_: self.open[id_] if id_ in heard else None for id_ in sorted(ids)}
                message = Message.of(record, entries, name)
                letters.append(
                    Letter(id=name, message=message, before=before, closes=not (held or message.new))
                )
        update = {"open": held, "ended": ended[-_REMEMBERED:], "letters": letters, "written": written}
        return self.model_copy(update=update)


def _worth_telling(entries: list[Entry]) -> list[Entry]:
    """A change is told once, also if it goes both ways, and its end is no news."""
    others = [entry for entry in entries if not _is_change(entry)]
    changes = {
        (entry.fragment, entry.gamma, entry.alert == "missing-rows"): entry
        for entry in entries
        if _is_change(entry) and entry.alert_state == "new"
    }
    return [*others, *changes.values()]


def _is_change(entry: Entry) -> bool:
    """Against a baseline, more missing rows are a change too."""
    return entry.alert in ("up", "down") or (entry.alert == "missing-rows" and entry.check_name is None)
