"""A receiver's ledger in the output folder, which runs side by side can change without losing a change.

_qband/alerts/SERIES/RECEIVER/NUMBER.json   the ledger; the highest number counts
_qband/alerts/SERIES/RECEIVER/waiting-ID    a hint that letters wait, for other series with the receiver ID
_qband/alerts/SERIES/RECEIVER/sender.json   who is sending; it lapses if that run dies
_qband/alerts/SERIES/RECEIVER/refused/      messages that were set aside
"""

import re
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from pydantic import ValidationError

from qband_dist.errors import InputError
from qband_dist.monitor.delivery.attempts import HoldOn
from qband_dist.monitor.delivery.ledger import Ledger, Letter
from qband_dist.results.formats import FORMAT_VERSION, Damaged, parse_versioned, versioned
from qband_dist.results.output import despite_other_runs
from qband_dist.results.paths import ALERTS, mailbox_folder
from qband_dist.results.series import Series
from qband_dist.storage.store import Missing, Store

_KEPT = 3  # ledgers
_SLACK = 10.0  # seconds that a sender may take for storage requests


@dataclass(frozen=True)
class Mailbox:
    store: Store  # the home of the series
    folder: str
    damaged: set[str] = field(default_factory=set)  # the URLs of ledgers that were passed over
    # The ledger that was last read or written, by its bytes. A run looks at it many times, and it may be large.
    _parsed: dict[bytes, Ledger] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def of(cls, series: Series, name: str) -> "Mailbox":
        """`name` is that of the receiver's folder."""
        return cls(series.home, mailbox_folder(series.keys, series.dated_path, name))

    def is_unused(self) -> bool:
        return not self._numbers()

    def read(self) -> Ledger | None:
        """None if nothing was ever put here."""
        return despite_other_runs(self._latest)[1]

    def update(self, change: Callable[[Ledger], Ledger]) -> Ledger:
        """Apply a change, again if another run was first. Applied twice, it must do no more than once."""

        def attempt() -> Ledger:
            number, before = self._latest()
            after = change(before or Ledger())
            if after == (before or Ledger()) and not self.damaged:
                return after
            content = versioned(after.model_dump() | {"writer": uuid.uuid4().hex}, FORMAT_VERSION)
            is_first = self.store.create(self._file(number + 1), content)
            # Old numbers are deleted, so a slow writer may create one again. It is then not the highest.
            if not is_first or max(numbers := self._numbers()) != number + 1:
                raise Missing(f"Other runs keep changing {self.store.url_of(self.folder)}. Run again.")
            self.store.delete(map(self._file, numbers[:-_KEPT]))
            self._remember(content, after)
            return after

        return despite_other_runs(attempt)

    def begin_with(self, inherited: Ledger) -> None:
        """Unless a run beside this one was first."""
        self.update(lambda ledger: inherited if ledger.retired or ledger == Ledger() else ledger)

    def set_aside(self, letter: Letter) -> str:
        """Keep a refused message for people to read, and return its URL."""
        name = f"{self.folder}/refused/{letter.id}.json"
        payload = letter.message.payload(link=None)
        self.store.write(name, versioned({"message": payload}, FORMAT_VERSION))
        self.update(lambda ledger: ledger.after_refusal(letter))
        return self.store.url_of(name)

    def note_waiting(self, receiver_id: str, waiting: bool) -> None:
        hint = f"{self.folder}/waiting-{receiver_id}"
        hints = {entry.name for entry in self.store.children(self.folder) if "/waiting-" in entry.name}
        if waiting:  # anew each time, so that it does not expire
            self.store.write(hint, versioned({}, FORMAT_VERSION))
        self.store.delete(hints - {hint} if waiting else hints)

    @contextmanager
    def sole_sender(self) -> Iterator[HoldOn]:
        """Wait until no other run sends from here. Yields a way to hold on for so many more seconds."""
        name, token = f"{self.folder}/sender.json", uuid.uuid4().hex

        def claim(seconds: float) -> bytes:
            lease = {"token": token, "seconds": seconds + _SLACK, "until": time.time() + seconds + _SLACK}
            return versioned(lease, FORMAT_VERSION)

        while not self.store.create(name, claim(0)):
            self._outwait(name)
        try:
            yield lambda seconds: self.store.write(name, claim(seconds))
        finally:
            self.store.delete([name])

    def _outwait(self, name: str) -> None:
        """Return when a claim is released or renewed. One that has lapsed, by either clock, is removed."""
        content, seen = self.store.read_if_there(name), time.monotonic()
        lease = {"seconds": _SLACK, "until": float("inf")}
        with suppress(InputError):
            lease |= parse_versioned(content or b"", name)
        while content is not None and self.store.read_if_there(name) == content:
            if time.time() > lease["until"] or time.monotonic() > seen + lease["seconds"]:
                self.store.delete([name])
                return
            time.sleep(0.2)

    def _latest(self) -> tuple[int, Ledger | None]:
        """The highest number, and the last ledger that can be read."""
        numbers = self._numbers()
        for name in map(self._file, reversed(numbers)):
            try:
                return numbers[-1], self._ledger_in(name)
            except (Damaged, ValidationError):
                self.damaged.add(self.store.url_of(name))
        return max(numbers, default=0), None

    def _ledger_in(self, name: str) -> Ledger:
        content = self.store.read(name)
        if content not in self._parsed:
            self._remember(content, Ledger(**parse_versioned(content, self.store.url_of(name))))
        return self._parsed[content]

    def _remember(self, content: bytes, ledger: Ledger) -> None:
        self._parsed.clear()
        self._parsed[content] = ledger

    def _numbers(self) -> list[int]:
        names = (re.search(r"/(\d+)\.json$", entry.name) for entry in self.store.children(self.folder))
        return sorted(int(name[1]) for name in names if name)

    def _file(self, number: int) -> str:
        return f"{self.folder}/{number:08d}.json"


def waiting_for(store: Store, receiver_id: str) -> list[Mailbox]:
    """The mailboxes of any series in an output that may hold letters for a receiver."""
    hints = (entry.name for entry in store.files(ALERTS) if entry.name.endswith(f"/waiting-{receiver_id}"))
    return [Mailbox(store, hint.rpartition("/")[0]) for hint in sorted(hints)]
