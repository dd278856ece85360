"""Sending what waits for one receiver, oldest first and at least once."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from qband_dist.monitor.delivery.attempts import HoldOn, Undelivered
from qband_dist.monitor.delivery.ledger import Ledger, Letter
from qband_dist.monitor.delivery.mailbox import Mailbox
from qband_dist.monitor.delivery.receivers import Receiver


@dataclass
class Delivery:
    """What became of the messages in one run."""

    sent: int = 0
    waiting: int = 0
    refused: int = 0
    warnings: list[str] = field(default_factory=list)


def send_all(receiver: Receiver, mailboxes: Iterable[Mailbox], delivery: Delivery) -> None:
    """Adds its outcome to `delivery`. After a failure, the other messages wait without a try."""
    failure = None
    for mailbox in mailboxes:
        waiting = len(_letters(mailbox))
        if waiting and not failure:
            with mailbox.sole_sender() as hold_on:
                failure = _empty(mailbox, receiver, hold_on, delivery)
            waiting = len(_letters(mailbox))
        mailbox.note_waiting(receiver.id, waiting > 0)
        delivery.waiting += waiting
    if failure:
        delivery.warnings.append(
            f"{receiver.name} did not take the alert: {failure.cause}. The result is published; the next run sends it."
        )


def _letters(mailbox: Mailbox) -> list[Letter]:
    ledger = mailbox.read()
    return ledger.letters if ledger else []


def _empty(mailbox: Mailbox, receiver: Receiver, hold_on: HoldOn, delivery: Delivery) -> Undelivered | None:
    def send(letter: Letter) -> Undelivered | None:
        """A letter that some targets have counts as sent, or a dead address would flood the others."""
        failure = receiver.send(letter, hold_on)
        if failure and not failure.in_part:
            return failure
        delivery.sent += 1
        if failure:
            delivery.refused += 1
            delivery.warnings.append(
                f"{receiver.name} took a message for only some of its targets, or only a part of it. "
                "It is not sent again. Check the addresses in its URL."
            )
        return None

    def set_aside(letter: Letter, cause: str) -> None:
        delivery.refused += 1
        delivery.warnings.append(
            f"{receiver.name} refused a message: {cause}. It is set aside as {mailbox.set_aside(letter)}, "
            "and the next run tells again what is still true of it."
        )

    while letters := _letters(mailbox):
        first, failure = letters[0], send(letters[0])
        if failure is None:
            mailbox.update(partial(Ledger.without, letter=first))
        elif failure.refused:
            set_aside(first, failure.cause)
        elif first.failed_runs >= 2 and len(letters) > 1 and send(letters[1]) is None:
            # Not every receiver says that the message is at fault. One that takes the next has shown it.
            # The next stays until the first is gone, so that no run sends the first as the last word.
            set_aside(first, failure.cause)
            mailbox.update(partial(Ledger.without, letter=letters[1]))
        else:
            mailbox.update(partial(Ledger.after_failure, letter=first))
            return failure
    return None
