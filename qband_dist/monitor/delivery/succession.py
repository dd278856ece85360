"""What becomes of a receiver's ledger when the job names another receiver in its place."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial

from qband_dist.monitor.delivery.ledger import Ledger
from qband_dist.monitor.delivery.mailbox import Mailbox
from qband_dist.monitor.delivery.receivers import Receiver
from qband_dist.monitor.delivery.services import FOLDER_PREFIX
from qband_dist.results.paths import base_name, mailboxes_folder
from qband_dist.results.series import Series
from qband_dist.wording import counted


def hand_over(series: Series, mailboxes: Mapping[Receiver, Mailbox]) -> Iterator[str]:
    """Give each new service the ledger of one that the job no longer names, as if its URL was corrected.

    What waits for a service without a successor is set aside. Yields a warning for that.
    """
    retired = _retired(series, in_use=[mailbox.folder for mailbox in mailboxes.values()])
    if not retired:
        return
    ledgers = {receiver: mailbox.read() for receiver, mailbox in mailboxes.items()}
    last_run = max(_last_heard(ledger) for ledger in [*ledgers.values(), *(ledger for _, ledger in retired)])
    retired = [
        (mailbox, ledger) for mailbox, ledger in retired if ledger.letters or _last_heard(ledger) == last_run
    ]
    newcomers = [
        each for each, ledger in ledgers.items() if ledger is None and each.mailbox.startswith(FOLDER_PREFIX)
    ]
    kinds = {ledger.kind for _, ledger in retired}
    for receiver in sorted(newcomers, key=lambda each: each.kind not in kinds)[: len(retired)]:
        place = next((place for place, (_, ledger) in enumerate(retired) if ledger.kind == receiver.kind), 0)
        mailbox, ledger = retired.pop(place)
        # A ledger of an earlier format does not say whose it is.
        mailboxes[receiver].begin_with(ledger.model_copy(update={"receiver": mailbox.folder}))
        for letter in ledger.letters:  # should the old URL return, it is told what is still true of them
            mailbox.update(partial(Ledger.after_refusal, letter=letter))
    for mailbox, ledger in retired:
        if places := [mailbox.set_aside(letter) for letter in ledger.letters]:
            yield (
                f"{counted(len(places), 'message')} never reached a service that alert.notify no longer names. "
                f"See {places[0].rpartition('/')[0]}."
            )


def _retired(series: Series, in_use: Collection[str]) -> list[tuple[Mailbox, Ledger]]:
    folders = (entry.name for entry in series.home.children(mailboxes_folder(series.keys, series.dated_path)))
    unused = (
        name for name in sorted(folders) if base_name(name).startswith(FOLDER_PREFIX) and name not in in_use
    )
    mailboxes = (Mailbox(series.home, name) for name in unused)
    return [(mailbox, ledger) for mailbox in mailboxes if (ledger := mailbox.read())]


def _last_heard(ledger: Ledger | None) -> str:
    return ledger.followed.finished if ledger and ledger.followed else ""
