"""Keeping a job's receivers in step with its published results."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile

from qband_dist.errors import JobError, RunError
from qband_dist.monitor.delivery.ledger import Followed, Ledger
from qband_dist.monitor.delivery.mailbox import Mailbox, waiting_for
from qband_dist.monitor.delivery.receivers import Receiver
from qband_dist.monitor.delivery.sending import Delivery, send_all
from qband_dist.results.alerts import Alerts, read_alerts
from qband_dist.results.formats import Damaged
from qband_dist.results.migration.files import migrate_if_needed
from qband_dist.results.paths import mailbox_folder
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import LONGEST_GAP, Series


class Announcer:
    def __init__(self, series: Series, receivers: Sequence[Receiver], alerts_on: tuple[str, ...]) -> None:
        if receivers and series.home.url.endswith("://"):
            raise JobError(
                "The date is in the bucket's name, so there is no place to note what receivers were told. "
                "Put it further down in output.path."
            )
        self._series, self._alerts_on = series, alerts_on
        self._mailboxes = {receiver: _mailbox(series, receiver) for receiver in receivers}
        self._warnings: list[str] = []

    def catch_up(self) -> None:
        """Before a run replaces anything: queue what the last run would have, had it not died after its commit."""
        for receiver, mailbox in self._mailboxes.items():
            if mailbox.read() is None and (inherited := self._inherited(receiver)):
                mailbox.update(partial(_unless_begun, inherited))
            self._update(receiver, self._caught_up)

    def announce(self, own: Record | None) -> Delivery:
        """Tell the receivers of the newest result, and send all that waits. `own` is this run's result, if any."""
        delivery = Delivery()
        for receiver in self._mailboxes:
            self._update(receiver, partial(self._with_news, own))
        for receiver, ours in self._mailboxes.items():
            others = [box for box in waiting_for(ours.store, receiver.id) if box.folder != ours.folder]
            send_all(receiver, [*others, ours], delivery)
            self._warnings += [f"{url} is damaged, so some alerts may be told again." for url in ours.damaged]
        delivery.warnings += dict.fromkeys(self._warnings)
        return delivery

    def _update(self, receiver: Receiver, change: Callable[[Ledger], Ledger]) -> None:
        mailbox = self._mailboxes[receiver]
        try:
            if mailbox.update(change).letters:
                mailbox.note_waiting(receiver.id, waiting=True)
        except Damaged as error:
            self._warnings.append(f"Receivers hear nothing of one result: {error}")

    # These two look for the newest result after the ledger was read, so that it is none older than the ledger knows.

    def _caught_up(self, ledger: Ledger) -> Ledger:
        newest, _ = self._series.newest()
        is_untold = newest and newest.record.alerting and ledger.followed != Followed.of(newest.record)
        return self._following(ledger, newest) if newest and is_untold else ledger

    def _with_news(self, own: Record | None, ledger: Ledger) -> Ledger:
        newest, _ = self._series.newest()
        if newest is None:
            return ledger
        is_older = own and own.alerting and own.date < newest.record.date
        if own and is_older and (older := self._series.output.locate(own)):
            alerts = self._alerts(older, ledger)
            ledger = self._following(ledger.with_late_news(own, alerts, self._date_after(own)), newest)
            if not alerts.open.keys() <= ledger.open.keys():
                self._warnings.append(
                    f"Receivers follow the later run of {newest.record.date}, in which some alerts of this run are "
                    "not open. If that date is a mistake, remove its partition."
                )
            return ledger
        return self._following(ledger, newest)

    def _date_after(self, record: Record) -> str:
        """Of the run that follows an older one."""
        return min(takewhile(lambda date: date > record.date, self._series.dates()), default="")

    def _following(self, ledger: Ledger, newest: Published) -> Ledger:
        if not ledger.may_follow(newest.record):
            return ledger
        return ledger.brought_up_to(newest.record, self._alerts(newest, ledger))

    def _alerts(self, result: Published, ledger: Ledger) -> Alerts:
        return read_alerts(result, self._alerts_on, asked_for=ledger.open.keys())

    def _inherited(self, receiver: Receiver) -> Ledger | None:
        """For a series without a ledger: what the receiver was told under another name, or from single outputs."""
        series = self._series
        outputs = [series.output, *islice(series.outputs_before(series.period), LONGEST_GAP)]
        outputs[:0] = reversed([*series.outputs_after(series.period)])
        for output in outputs:
            with suppress(RunError):  # an old day may be locked against writing
                migrate_if_needed(output)
        newest, _ = series.newest()
        last = Series.of_result(newest) if newest else series
        own_folder = mailbox_folder(last.keys, dated_path=None, receiver=receiver.mailbox)
        mailboxes = [Mailbox(output.store, own_folder) for output in outputs]
        if last.dated_path:
            mailboxes.insert(0, _mailbox(last, receiver))
        found = [(mailbox, ledger) for mailbox in mailboxes if (ledger := mailbox.read())]
        # What waits in our own home is sent from where it is.
        elsewhere = [ledger for mailbox, ledger in reversed(found) if mailbox.store.url != series.home.url]
        letters = {letter.id: letter for ledger in elsewhere for letter in ledger.letters}
        return found[0][1].model_copy(update={"letters": list(letters.values())}) if found else None


def _mailbox(series: Series, receiver: Receiver) -> Mailbox:
    return Mailbox(series.home, mailbox_folder(series.keys, series.dated_path, receiver.mailbox))


def _unless_begun(inherited: Ledger, ledger: Ledger) -> Ledger:
    """A run beside this one may have been first."""
    return inherited if ledger == Ledger() else ledger
