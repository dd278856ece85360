"""Keeping a job's receivers in step with its published results."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

from qband_dist.monitor.delivery.entries import Alerts, read_alerts
from qband_dist.monitor.delivery.ledger import Ledger, Letter, result_name
from qband_dist.monitor.delivery.mailbox import ALERTS, Mailbox, waiting_for
from qband_dist.monitor.delivery.receivers import Receiver, Webhook
from qband_dist.monitor.delivery.sending import Delivery, send_all
from qband_dist.results.formats import digest, parse_versioned
from qband_dist.results.output import Output
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import series_of
from qband_dist.storage.store import Missing

_OUTBOX = "_qband/outbox"  # where runs that kept no ledger left their messages
_TRIES = 5
Telling = Callable[[Ledger, Record, Alerts], Ledger]


@dataclass(frozen=True, kw_only=True)
class Announcer:
    output: Output
    earlier_outputs: Sequence[Output]  # newest first, where output.path moves with the date
    series: Mapping[str, str]
    receivers: Sequence[Receiver]
    alerts_on: tuple[str, ...]

    def catch_up(self) -> None:
        """Before a run replaces anything: queue what the last run would have, had it not died after its commit."""
        if not self.receivers:
            return
        for output in [*reversed(self.earlier_outputs), self.output]:
            self._adopt_outbox(output)
        self._retrying(self._catch_up)

    def announce(self, own: Record | None) -> Delivery:
        """Tell the receivers of the newest result, and send all that waits. `own` is this run's result, if any."""
        delivery = Delivery()
        if self.receivers:
            self._retrying(partial(self._queue, own))
        for receiver in self.receivers:
            mailboxes: list[Mailbox] = []
            for output in [*reversed(self.earlier_outputs), self.output]:
                ours = self._mailbox(output, receiver)
                others = [box for box in waiting_for(output.store, receiver.id) if box.folder != ours.folder]
                mailboxes += [*others, ours]
            send_all(receiver, mailboxes, delivery)
        return delivery

    def _catch_up(self) -> None:
        outputs = (self.output, *self.earlier_outputs)
        newest = next(filter(None, (output.newest(self.series) for output in outputs)), None)
        if newest is None:
            return
        for receiver in self.receivers:
            output = Output(newest.store)
            ledger = self._mailbox(output, receiver).read()
            if newest.record.alerting and not (ledger and ledger.follows == result_name(newest.record)):
                self._tell(receiver, newest, Ledger.brought_up_to)
            sent_its_own = newest.record.alerting is None and newest.record.settings.alert is not None
            if sent_its_own and isinstance(receiver, Webhook) and not (ledger and ledger.follows):
                self._tell(receiver, newest, Ledger.as_if_told)

    def _queue(self, own: Record | None) -> None:
        newest = self.output.newest(self.series)
        is_older = own and own.alerting and newest and own.date < newest.record.date
        older = self.output.locate(own) if own and is_older else None
        for receiver in self.receivers if newest else ():
            assert newest
            if older:
                self._tell(receiver, older, Ledger.with_late_news)
            self._tell(receiver, newest, Ledger.brought_up_to)

    def _tell(self, receiver: Receiver, result: Published, telling: Telling) -> None:
        mailbox = self._mailbox(Output(result.store), receiver)

        def change(ledger: Ledger) -> Ledger:
            if ledger.follows is None:
                ledger = ledger.model_copy(
                    update={"open": self._inherited(receiver, mailbox).open | ledger.open}
                )
            return telling(ledger, result.record, read_alerts(result, self.alerts_on, ledger.open.keys()))

        if mailbox.update(change).letters:
            mailbox.note_waiting(receiver.id, waiting=True)

    def _inherited(self, receiver: Receiver, mailbox: Mailbox) -> Ledger:
        """What the receiver was told from the outputs of earlier days."""
        earlier = (self._mailbox(output, receiver) for output in self.earlier_outputs)
        ledgers = (box.read() for box in earlier if box.store.url != mailbox.store.url)
        return next((ledger for ledger in ledgers if ledger and ledger.follows), Ledger())

    def _mailbox(self, output: Output, receiver: Receiver) -> Mailbox:
        return Mailbox(output.store, f"{ALERTS}/{digest(sorted(self.series.items()))}/{receiver.mailbox}")

    def _adopt_outbox(self, output: Output) -> None:
        """Move this series' messages from the outbox to the webhook's mailbox."""
        store = output.store
        webhook = next((receiver for receiver in self.receivers if isinstance(receiver, Webhook)), None)
        for entry in store.files(_OUTBOX) if webhook else ():
            name = re.fullmatch(r".*/[^@]+@([^@]+)@(\d+)@(\w+)\.json", entry.name)
            if not (webhook and name) or output.number(name[1]) < int(name[2]):
                continue  # its run has not been published
            record = output.record(name[1], int(name[2]))
            if series_of(record.series, date.fromisoformat(record.date)) != self.series:
                continue
            if record.attempt == name[3] and (content := store.read_if_there(entry.name)):
                payload = parse_versioned(content, store.url_of(entry.name))["message"]
                letter = Letter(id=payload["id"], payload=payload)
                self._mailbox(output, webhook).update(partial(Ledger.with_letter, letter=letter))
            store.delete([entry.name])

    @staticmethod
    def _retrying(reading: Callable[[], None]) -> None:
        """Again, if another run replaces a result while it is read."""
        for tries_left in reversed(range(_TRIES)):
            try:
                return reading()
            except Missing:
                if not tries_left:
                    raise
        return None
