"""The webhook and the services of Apprise. No word that leaves this file holds their URLs."""

import http.client
import logging
import math
import threading
import time
import urllib.error
import urllib.request
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from qband_dist.errors import JobError
from qband_dist.job.sections import Alert
from qband_dist.monitor.delivery.ledger import Letter
from qband_dist.results.formats import digest, to_json

ATTEMPTS = 4
_LONGEST_PAUSE = 30.0
_ABOUT_THE_MESSAGE = (400, 413, 422)  # other statuses of 4xx are about the URL, and would meet any message
_PAGERDUTY_SUMMARY = 1024  # characters
_UNESCAPED_SHARE = 0.85  # of a service's longest text; the rest is for the escapes of its markup
_LOGGERS_OF_URLS = (
    "apprise",
    *(f"urllib3.{name}" for name in ("connection", "connectionpool", "poolmanager")),
)
_in_apprise = ContextVar("in_apprise", default=False)


class Undelivered(NamedTuple):
    cause: str
    may_pass: bool = True  # within this run
    refused: bool = False  # this message, for good
    pause: float | None = None  # that the receiver has asked for


class Receiver(ABC):
    name: str  # for people
    mailbox: str  # the name of its folder

    def __init__(self, url: str, alert: Alert) -> None:
        self._url, self._alert = url, alert
        self.id = digest(url)

    def send(self, letter: Letter, hold_on: Callable[[float], None]) -> Undelivered | None:
        """Try a few times; None if the letter arrived. `hold_on` is told how long each step may take."""
        failure, pause = None, 0.0
        for attempt in range(1, ATTEMPTS + 1):
            hold_on(pause + self._alert.timeout)
            time.sleep(pause)
            failure = _within(self._alert.timeout, lambda: self._attempt(letter))
            if failure is None or not failure.may_pass:
                break
            pause = 0.25 * 2**attempt if failure.pause is None else min(failure.pause, _LONGEST_PAUSE)
        return failure

    @abstractmethod
    def _attempt(self, letter: Letter) -> Undelivered | None: ...


def receivers_of(alert: Alert | None) -> list[Receiver]:
    """JobError if one of them could never be reached."""
    if alert is None:
        return []
    services = [Service(url, alert, place) for place, url in enumerate(alert.notify, start=1)]
    return [*([Webhook(alert.webhook, alert)] if alert.webhook else []), *services]


def _within(seconds: float, attempt: Callable[[], Undelivered | None]) -> Undelivered | None:
    """A socket's time-out is for each read, so an answer that trickles could hold the run for ever."""
    outcome: list[Undelivered | None] = []

    def guarded() -> None:
        try:
            outcome.append(attempt())
        except Exception as error:  # whose text may hold the URL
            outcome.append(Undelivered(type(error).__name__))

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    thread.join(seconds)
    return outcome[0] if outcome else Undelivered(f"no answer within {seconds:g} s")


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and count the lost message as delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Webhook(Receiver):
    name = "The webhook"
    mailbox = "webhook"  # whatever its URL, so that what waits goes to a corrected one

    def _attempt(self, letter: Letter) -> Undelivered | None:
        payload = letter.message.payload(self._alert.link)
        try:
            request = urllib.request.Request(
                self._url, to_json(payload), {"Content-Type": "application/json"}
            )
            urllib.request.build_opener(_NoRedirects).open(request, timeout=self._alert.timeout).close()
        except urllib.error.HTTPError as error:
            asked = error.headers.get("Retry-After", "")
            return Undelivered(
                f"it answered with status {error.code}",
                may_pass=error.code in (408, 429) or error.code >= 500,
                refused=error.code in _ABOUT_THE_MESSAGE,
                pause=float(asked) if asked.isdecimal() else None,
            )
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            return Undelivered(
                str(getattr(cause, "strerror", None) or type(cause).__name__),
                may_pass=isinstance(error, OSError | http.client.BadStatusLine),
            )
        return None


class Service(Receiver):
    """One URL of `alert.notify`."""

    def __init__(self, url: str, alert: Alert, place: int) -> None:
        super().__init__(url, alert)
        self.name = f"Service {place} of alert.notify ({url.partition(':')[0]})"
        self.mailbox = f"notify-{self.id}"
        try:
            import apprise
        except ImportError:
            raise JobError(
                "alert.notify needs the package apprise. Install qband with its extra: pip install '.[notify]'."
            ) from None
        for name in _LOGGERS_OF_URLS:
            logging.getLogger(name).addFilter(_is_of_other_code)
        self._apprise = apprise
        with _unlogged():
            usable = apprise.Apprise().add(url)
        if not usable:
            raise JobError(
                f"{self.name} has a URL that Apprise cannot use. Check it against Apprise's list of services."
            )

    def _attempt(self, letter: Letter) -> Undelivered | None:
        message, apprise = letter.message, self._apprise
        with _unlogged():
            sender = apprise.Apprise(self._url, asset=apprise.AppriseAsset(async_mode=False))
            room = min(map(self._room_in, sender)) - len(message.title)
            text = "\n".join(message.lines(self._alert.link, room))
            sent = sender.notify(
                title=message.title,
                # Chat services read @name and <@id> as mentions. A space of no width keeps a key from being one.
                body=text.replace("@", "@\u200b").replace("<", "<\u200b"),
                body_format=apprise.NotifyFormat.TEXT,
                notify_type=apprise.NotifyType.FAILURE if message.new else apprise.NotifyType.SUCCESS,
            )
        return None if sent else Undelivered("Apprise reports that it was not sent")

    def _room_in(self, service: Any) -> float:
        """The characters for a text. Also has Apprise cut a longer one, which PagerDuty or Discord would refuse."""
        modes = self._apprise.OverflowMode
        if service.secure_protocol == "pagerduty":  # Apprise 1.9 does not know its limit
            service.body_maxlen = _PAGERDUTY_SUMMARY
        if service.overflow_mode == modes.SPLIT:  # as the URL has asked
            return math.inf
        service.overflow_mode = modes.TRUNCATE
        return float(_UNESCAPED_SHARE * service.body_maxlen)


@contextmanager
def _unlogged() -> Iterator[None]:
    """Drop what Apprise and its HTTP client log in this thread, since that holds URLs and tokens."""
    token = _in_apprise.set(True)
    try:
        yield
    finally:
        _in_apprise.reset(token)


def _is_of_other_code(_record: logging.LogRecord) -> bool:
    return not _in_apprise.get()
