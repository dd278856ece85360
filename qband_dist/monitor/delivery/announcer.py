"""Keeping a job's receivers in step with its published results."""

from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice, takewhile

from qband_dist.collector import collector_paused
from qband_dist.errors import JobError, RunError
from qband_dist.job.sections import Alert
from qband_dist.monitor.delivery.alertmanager import Alertmanager
from qband_dist.monitor.delivery.ledger import Followed, Ledger
from qband_dist.monitor.delivery.mailbox import Mailbox, waiting_for
from qband_dist.monitor.delivery.receivers import Receiver, Webhook
from qband_dist.monitor.delivery.sending import Delivery, send_all
from qband_dist.monitor.delivery.services import Service
from qband_dist.monitor.delivery.succession import hand_over
from qband_dist.results.alerts import Alerts
from qband_dist.results.formats import Damaged, digest
from qband_dist.results.migration.files import migrate_if_needed
from qband_dist.results.paths import mailbox_folder
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import LONGEST_GAP, Series


def receivers_of(alert: Alert | None) -> list[Receiver]:
    """Those that are sent messages. JobError if one of them could never be reached."""
    if alert is None:
        return []
    services = [Service(url, alert, place) for place, url in enumerate(alert.notify, start=1)]
    return [*([Webhook(alert.webhook, alert)] if alert.webhook else []), *services]


class Announcer:
    def __init__(self, series: Series, alert: Alert | None) -> None:
        """Without `alert`, nobody is told anything."""
        self._series, self._alerts_on = series, alert.on if alert else ()
        self._mailboxes = {receiver: Mailbox.of(series, receiver.mailbox) for receiver in receivers_of(alert)}
        self._alertmanager = Alertmanager(alert, series) if alert and alert.alertmanager else None
        self._warnings: list[str] = []
        self._read: list[tuple[Published, Alerts]] = []
        if self.has_receivers and series.home.url.endswith("://"):
            raise JobError(
                "The date is in the bucket's name, so there is no place to note what receivers were told. "
                "Put it further down in output.path."
            )

    @property
    def has_receivers(self) -> bool:
        return bool(self._mailboxes or self._alertmanager)

    @collector_paused()
    def catch_up(self) -> None:
        """Before a run replaces anything: queue what the last run would have, had it not died after its commit."""
        for receiver, mailbox in self._mailboxes.items():
            if mailbox.is_unused() and (inherited := self._inherited(receiver)):
                mailbox.begin_with(inherited)
        if self.has_receivers:
            self._warnings += hand_over(self._series, self._mailboxes)
        for receiver in self._mailboxes:
            self._update(receiver, self._caught_up)
        if self._alertmanager:
            self._alertmanager.inherit(self._warnings)
        self._read.clear()

    @collector_paused()
    def announce(self, own: Record | None) -> Delivery:
        """Tell the receivers of the newest result, and send all that waits. `own` is this run's result, if any."""
        delivery = Delivery()
        for receiver in self._mailboxes:
            self._update(receiver, partial(self._with_news, own))
        for receiver, ours in self._mailboxes.items():
            others = [box for box in waiting_for(ours.store, receiver.id) if box.folder != ours.folder]
            send_all(receiver, [*others, ours], delivery)
            self._warnings += [f"{url} is damaged, so some alerts may be told again." for url in ours.damaged]
        if self._alertmanager:
            with self._warning_of_damage():
                firing = self._alertmanager.announce(delivery, self._alerts)
                newest, _ = self._series.newest()
                if newest and (older := self._older_result(own, newest)):
                    self._warn_unless_open(self._alerts(older), firing, newest)
        delivery.warnings += dict.fromkeys(self._warnings)
        return delivery

    def _update(self, receiver: Receiver, change: Callable[[Published, Ledger], Ledger]) -> None:
        mailbox = self._mailboxes[receiver]

        def changed(ledger: Ledger) -> Ledger:
            # The newest result is looked for after the ledger was read, so that it is none older than that knows.
            newest, _ = self._series.newest()
            if newest is None:
                return ledger
            if ledger.receiver is None and (ledger.open or ledger.letters):  # of an earlier format
                ledger = ledger.model_copy(update={"incident": receiver.former_key})
            ledger = change(newest, ledger.addressed_to(receiver.id, receiver.kind))
            if not receiver.keeps_incidents:
                return ledger
            place = mailbox.store.url_of(mailbox.folder.rpartition("/")[0])
            return ledger.as_one_incident(newest.record, key=f"qband-{digest([newest.record.job, place])}")

        with self._warning_of_damage():
            if mailbox.update(changed).letters:
                mailbox.note_waiting(receiver.id, waiting=True)

    @contextmanager
    def _warning_of_damage(self) -> Iterator[None]:
        try:
            yield
        except Damaged as error:
            self._warnings.append(f"Receivers hear nothing of one result: {error}")

    def _caught_up(self, newest: Published, ledger: Ledger) -> Ledger:
        is_untold = newest.record.alerting and ledger.followed != Followed.of(newest.record)
        return self._following(ledger, newest) if is_untold else ledger

    def _with_news(self, own: Record | None, newest: Published, ledger: Ledger) -> Ledger:
        if (older := self._older_result(own, newest)) is None:
            return self._following(ledger, newest)
        alerts = self._alerts(older)
        ledger = ledger.with_late_news(older.record, alerts, self._date_after(older.record))
        ledger = self._following(ledger, newest)
        self._warn_unless_open(alerts, ledger.open.keys(), newest)
        return ledger

    def _older_result(self, own: Record | None, newest: Published) -> Published | None:
        """This run's result, if it is of an earlier period than the newest."""
        is_older = own and own.alerting and own.date < newest.record.date
        return self._series.output.locate(own) if own and is_older else None

    def _warn_unless_open(self, of_older: Alerts, held_open: Set[str], newest: Published) -> None:
        if not of_older.open.keys() <= held_open:
            self._warnings.append(
                f"Receivers follow the later run of {newest.record.date}, in which some alerts of this run are "
                "not open. If that date is a mistake, remove its partition."
            )

    def _date_after(self, record: Record) -> str:
        """Of the run that follows an older one."""
        return min(takewhile(lambda date: date > record.date, self._series.dates()), default="")

    def _following(self, ledger: Ledger, newest: Published) -> Ledger:
        if ledger.followed and not ledger.followed.gives_way_to(newest.record):
            return ledger
        return ledger.brought_up_to(newest.record, self._alerts(newest))

    def _alerts(self, result: Published) -> Alerts:
        """Read once for all receivers, and again if another run has moved its files."""
        for read, alerts in self._read:
            if read == result:
                return alerts
        self._read.append((result, alerts := Alerts(result, self._alerts_on)))
        return alerts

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
            mailboxes.insert(0, Mailbox.of(last, receiver.mailbox))
        found = [(mailbox, ledger) for mailbox in mailboxes if (ledger := mailbox.read())]
        # What waits in our own home is sent from where it is.
        elsewhere = [ledger for mailbox, ledger in reversed(found) if mailbox.store.url != series.home.url]
        letters = {letter.id: letter for ledger in elsewhere for letter in ledger.letters}
        return found[0][1].model_copy(update={"letters": list(letters.values())}) if found else None
