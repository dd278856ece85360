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
from dataclasses import dataclass

from pydantic import ValidationError

from qband_dist.errors import InputError, RunError
from qband_dist.monitor.delivery.ledger import Ledger, Letter
from qband_dist.results.formats import damaged, parse_versioned, versioned
from qband_dist.storage.store import Missing, Store

ALERTS = "_qband/alerts"
_VERSION = 2
_TRIES = 50
_KEPT = 3  # ledgers
_SLACK = 10.0  # seconds that a sender may take for storage requests


@dataclass(frozen=True)
class Mailbox:
    store: Store  # the output
    folder: str

    def read(self) -> Ledger | None:
        """None if nothing was ever put here."""
        return self._latest()[1]

    def update(self, change: Callable[[Ledger], Ledger]) -> Ledger:
        """Apply a change, again if another run was first. Applied twice, it must do no more than once."""
        for _ in range(_TRIES):
            number, before = self._latest()
            after = change(before or Ledger())
            if after == before:
                return after
            content = versioned(after.model_dump() | {"writer": uuid.uuid4().hex}, _VERSION)
            # Old numbers are deleted, so a slow writer may create one again. It is then not the highest.
            if (
                self.store.create(self._file(number + 1), content)
                and max(numbers := self._numbers()) == number + 1
            ):
                self.store.delete(map(self._file, numbers[:-_KEPT]))
                return after
        raise self._restless()

    def set_aside(self, letter: Letter) -> str:
        """Keep a refused message for people to read, and return its URL."""
        name = f"{self.folder}/refused/{letter.id}.json"
        payload = letter.message.payload(link=None) if letter.message else letter.payload
        self.store.write(name, versioned({"message": payload}, _VERSION))
        self.update(lambda ledger: ledger.after_refusal(letter))
        return self.store.url_of(name)

    def note_waiting(self, receiver_id: str, waiting: bool) -> None:
        hint = f"{self.folder}/waiting-{receiver_id}"
        hints = {entry.name for entry in self.store.children(self.folder) if "/waiting-" in entry.name}
        if waiting and hint not in hints:
            self.store.write(hint, versioned({}, _VERSION))
        self.store.delete(hints - {hint} if waiting else hints)

    @contextmanager
    def sole_sender(self) -> Iterator[Callable[[float], None]]:
        """Wait until no other run sends from here. Yields a way to hold on for so many more seconds."""
        name, token = f"{self.folder}/sender.json", uuid.uuid4().hex

        def claim(seconds: float) -> bytes:
            lease = {"token": token, "seconds": seconds + _SLACK, "until": time.time() + seconds + _SLACK}
            return versioned(lease, _VERSION)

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
        for _ in range(_TRIES):
            if not (numbers := self._numbers()):
                return 0, None
            name = self._file(numbers[-1])
            try:
                return numbers[-1], Ledger(**parse_versioned(self.store.read(name), self.store.url_of(name)))
            except Missing:
                continue
            except ValidationError:
                raise damaged(self.store.url_of(name)) from None
        raise self._restless()

    def _numbers(self) -> list[int]:
        names = (re.search(r"/(\d+)\.json$", entry.name) for entry in self.store.children(self.folder))
        return sorted(int(name[1]) for name in names if name)

    def _file(self, number: int) -> str:
        return f"{self.folder}/{number:08d}.json"

    def _restless(self) -> RunError:
        return RunError(f"Other runs keep changing {self.store.url_of(self.folder)}. Run again.")


def waiting_for(store: Store, receiver_id: str) -> list[Mailbox]:
    """The mailboxes of any series in an output that may hold letters for a receiver."""
    hints = (entry.name for entry in store.files(ALERTS) if entry.name.endswith(f"/waiting-{receiver_id}"))
    return [Mailbox(store, hint.rpartition("/")[0]) for hint in sorted(hints)]
