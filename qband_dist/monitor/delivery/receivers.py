"""Those who are sent messages. This file has the webhook, and `services.py` the others."""

from abc import ABC, abstractmethod

from qband_dist.job.sections import Alert
from qband_dist.monitor.delivery.attempts import HoldOn, Undelivered, post
from qband_dist.monitor.delivery.ledger import Letter
from qband_dist.results.formats import digest


class Receiver(ABC):
    name: str  # for people. It never holds the URL
    kind: str  # such as PagerDuty, however its URL is spelled
    mailbox: str  # the name of its folder
    keeps_incidents = False  # whether a message opens something there that another has to close
    former_key: str | None = None  # of the incident that a ledger of an earlier format holds open

    def __init__(self, url: str, alert: Alert) -> None:
        self._url, self._alert = url, alert
        self.id = digest(url)

    @abstractmethod
    def send(self, letter: Letter, hold_on: HoldOn) -> Undelivered | None:
        """Try a few times; None if the letter arrived."""


class Webhook(Receiver):
    name = "The webhook"
    kind = mailbox = "webhook"  # whatever its URL, so that what waits goes to a corrected one

    def send(self, letter: Letter, hold_on: HoldOn) -> Undelivered | None:
        payload = letter.message.payload(self._alert.link)
        return post(self._url, payload, timeout=self._alert.timeout, hold_on=hold_on)
