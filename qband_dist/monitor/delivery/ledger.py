"""What one receiver has been told, what waits for it, and how a result changes that. Nothing here is stored or sent."""

from pydantic import BaseModel

from qband_dist.monitor.delivery.messages import Message
from qband_dist.results.alerts import Alerts, Entry, Subject
from qband_dist.results.formats import digest
from qband_dist.results.records import Record

_REMEMBERED = 20_000  # alerts that have ended


class Told(Subject, frozen=True):
    """An alert that the receiver holds to be open."""

    date: str  # of the run that told of it


class Letter(BaseModel, frozen=True):
    """A message that waits."""

    id: str
    message: Message
    before: dict[str, Told | None] = {}  # what the receiver held of each alert in it, should it never arrive
    failed_runs: int = 0


class Followed(BaseModel, frozen=True):
    """A result, as its record dates it."""

    date: str
    finished: str

    @classmethod
    def of(cls, record: Record) -> "Followed":
        return cls(date=record.date, finished=record.finished)


class Ledger(BaseModel, frozen=True):
    """`open` is what the receiver will hold once it has all of `letters`. New fields need a default."""

    open: dict[str, Told] = {}
    ended: list[tuple[str, str | None]] = []  # id and `since`, so that a rerun of an old day repeats none
    letters: list[Letter] = []
    refused: list[str] = []  # alerts of refused messages. They are told again apart, so as to spoil no other
    written: int = 0  # letters so far
    followed: Followed | None = None  # the result that `open` was last brought in line with

    def may_follow(self, record: Record) -> bool:
        """Not if the newest result that can be read is stale, since a later one is damaged or gone."""
        return (
            not self.followed or record.date >= self.followed.date or record.finished > self.followed.finished
        )

    def brought_up_to(self, record: Record, alerts: Alerts) -> "Ledger":
        """Tell what differs from the newest result of the series."""
        news = {id_: entry for id_, entry in alerts.open.items() if self._is_news(id_, entry, record)}
        for id_, told in self.open.items():
            if id_ in alerts.open:
                continue
            now = alerts.not_open.get(id_)
            # A run beside the one that opened the alert knew nothing of it, so its silence means nothing.
            knew = told.date >= record.date or told.date <= (record.previous_date or "")
            if knew or (now and now.verdict == "pass"):
                gone = Entry(**told.model_dump(exclude={"date"}), alert_state="resolved")
                news[id_] = now.model_copy(update={"since": told.since}) if now else gone
        return self._telling(record, news).model_copy(update={"followed": Followed.of(record), "refused": []})

    def with_late_news(self, record: Record, alerts: Alerts) -> "Ledger":
        """Tell of the alerts that began on an older day and that nobody has heard of. It resolves none."""
        ended = set(self.ended)
        unheard = {
            id_: entry
            for id_, entry in alerts.open.items()
            if entry.since == record.date and id_ not in self.open and (id_, entry.since) not in ended
        }
        return self._telling(record, unheard)

    def with_letter(self, letter: Letter) -> "Ledger":
        """Add a letter, or replace the one of its id."""
        letters = {each.id: each for each in self.letters} | {letter.id: letter}
        return self.model_copy(update={"letters": list(letters.values())})

    def without(self, letter: Letter) -> "Ledger":
        return self.model_copy(update={"letters": [each for each in self.letters if each.id != letter.id]})

    def after_refusal(self, letter: Letter) -> "Ledger":
        """The receiver never heard what the letter says, so later runs tell what is still true of it."""
        unheard, letters = dict(letter.before), []
        for later in self.without(letter).letters:
            # The next letter about an alert meets a receiver that still holds what it held before this one.
            handed_on = {id_: unheard.pop(id_) for id_ in later.before.keys() & unheard.keys()}
            letters.append(later.model_copy(update={"before": later.before | handed_on}))
        held = {id_: told for id_, told in (self.open | unheard).items() if told}
        refused = sorted({*self.refused, *unheard})
        return self.model_copy(update={"open": held, "letters": letters, "refused": refused})

    def _is_news(self, id_: str, entry: Entry, record: Record) -> bool:
        """An open alert is, unless the receiver holds it to be open since that day or a later one.

        What a run has told is void if the newest result has an earlier date than its start: that date was mistyped.
        """
        if id_ not in self.open:
            return True
        held_since = self.open[id_].since or ""
        return (entry.since or "") > held_since or held_since > record.date

    def _telling(self, record: Record, news: dict[str, Entry]) -> "Ledger":
        held, ended, letters, written = dict(self.open), list(self.ended), list(self.letters), self.written
        for id_, entry in news.items():
            if id_ in held:
                ended.append((id_, held.pop(id_).since))
            if entry.alert_state == "new":
                held[id_] = Told(**entry.model_dump(include=set(Subject.model_fields)), date=record.date)
        refused = set(self.refused)
        for ids in (news.keys() - refused, news.keys() & refused):
            if entries := _worth_telling([news[id_] for id_ in sorted(ids)]):
                written += 1
                name = f"{record.date}-{digest([record.fingerprint, record.id, written, sorted(ids)])}"
                before = {id_: self.open.get(id_) for id_ in sorted(ids)}
                letters.append(Letter(id=name, message=Message.of(record, entries, name), before=before))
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
