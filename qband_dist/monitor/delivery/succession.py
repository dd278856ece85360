"""What becomes of a service's ledger when `alert.notify` no longer has its URL."""

from collections.abc import Iterator, Mapping

from qband_dist.monitor.delivery.ledger import Ledger
from qband_dist.monitor.delivery.mailbox import Mailbox
from qband_dist.monitor.delivery.receivers import Receiver
from qband_dist.monitor.delivery.services import FOLDER_PREFIX
from qband_dist.results.paths import base_name, mailboxes_folder
from qband_dist.results.series import Series
from qband_dist.wording import counted


def hand_over(series: Series, mailboxes: Mapping[Receiver, Mailbox]) -> Iterator[str]:
    """A URL that is new, or back, goes on from those of its kind that have just gone, as if it corrected one.

    Nothing says which one. So it gets the longest queue, and the ends of all that any of them holds.
    Yields warnings of what no URL takes over.
    """
    removed = _just_removed(series, in_use={mailbox.folder for mailbox in mailboxes.values()})
    succeeded: set[str] = set()  # the folders of those that have a successor
    forwarded: set[str] = set()  # and of those whose letters one has got
    for receiver, mailbox in mailboxes.items():
        # A ledger of an earlier format does not say whose it is.
        alike = {folder: ledger for folder, ledger in removed.items() if ledger.kind in (None, receiver.kind)}
        if not (alike and receiver.mailbox.startswith(FOLDER_PREFIX)):
            continue
        if (own := mailbox.read()) and not own.retired:
            continue
        longest = max(alike, key=lambda folder: len(alike[folder].letters))
        others = [ledger for folder, ledger in alike.items() if folder != longest]
        mailbox.begin_with(alike[longest].for_successor([*others, own] if own else others))
        succeeded |= alike.keys()
        forwarded.add(longest)
    for folder, ledger in removed.items():
        mailbox = Mailbox(series.home, folder)
        if folder not in forwarded and (places := [mailbox.set_aside(letter) for letter in ledger.letters]):
            yield (
                f"{counted(len(places), 'message')} never reached a service that alert.notify no longer names. "
                f"See {places[0].rpartition('/')[0]}."
            )
        retired = mailbox.update(Ledger.after_removal)
        if retired.incident and folder not in succeeded:
            yield (
                f"The incident {retired.incident} may still be open in {retired.kind}, "
                "which alert.notify no longer names. Close it there."
            )


def _just_removed(series: Series, in_use: set[str]) -> dict[str, Ledger]:
    """By their folders."""
    folders = {entry.name for entry in series.home.children(mailboxes_folder(series.keys, series.dated_path))}
    unused = (folder for folder in sorted(folders - in_use) if base_name(folder).startswith(FOLDER_PREFIX))
    ledgers = {folder: Mailbox(series.home, folder).read() for folder in unused}
    return {folder: ledger for folder, ledger in ledgers.items() if ledger and not ledger.retired}
