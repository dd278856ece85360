"""The services of `alert.notify`, through Apprise. No word that leaves this file holds their URLs."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from qband_dist.errors import JobError
from qband_dist.job.sections import Alert
from qband_dist.monitor.delivery import attempts, incidents
from qband_dist.monitor.delivery.attempts import HoldOn, Undelivered
from qband_dist.monitor.delivery.dialects import dialect_of, kind_of
from qband_dist.monitor.delivery.ledger import Letter
from qband_dist.monitor.delivery.receivers import Receiver

FOLDER_PREFIX = "notify-"  # of a service's mailbox
_OLDEST_APPRISE = (2, 4)  # an earlier one would ignore the key of an incident
_LOGGERS_OF_URLS = (
    "apprise",
    *(f"urllib3.{name}" for name in ("connection", "connectionpool", "poolmanager")),
)
_MARKUP_SHARE = 0.1  # of a service's longest text, which is left for what Apprise adds
_in_apprise = ContextVar("in_apprise", default=False)


class Service(Receiver):
    """One URL of `alert.notify`."""

    def __init__(self, url: str, alert: Alert, place: int) -> None:
        """JobError if it could never be reached."""
        super().__init__(url, alert)
        self.name = f"Service {place} of alert.notify ({url.partition(':')[0].lower()})"
        self.mailbox = FOLDER_PREFIX + self.id
        _require_apprise()
        for name in _LOGGERS_OF_URLS:
            logging.getLogger(name).addFilter(_is_of_other_code)
        with _unlogged():
            plugin = self._plugin(incident=None)
        if plugin is None:
            raise JobError(
                f"{self.name} has a URL that Apprise cannot use. Check it against Apprise's list of services."
            )
        self.kind = kind_of(plugin)
        self.keeps_incidents = incidents.key_setting(plugin) is not None
        self.former_key = incidents.former_key(plugin)

    def send(self, letter: Letter, hold_on: HoldOn) -> Undelivered | None:
        """Apprise tries again by itself, and passes over the targets that have the message."""
        with _unlogged():
            plugin = self._plugin(letter.incident)
            requests = len(plugin)  # for all targets and tries
        reached = _noting_deliveries(plugin)
        seconds = requests * attempts.STEPS_OF_A_REQUEST * self._alert.timeout + attempts.LONGEST_PAUSE
        failure = attempts.within(seconds, partial(self._notify, plugin, letter), hold_on)
        plugin.enabled = False  # so that a call which was given up starts no further try
        return failure and failure._replace(in_part=bool(reached))

    def _plugin(self, incident: str | None) -> Any:
        """Apprise's code for the URL, with our defaults for what the URL does not set; None if it has none."""
        import apprise

        if (settings := apprise.plugins.url_to_dict(self._url)) is None:
            return None
        timeout = self._alert.timeout
        usual = {"retry": attempts.ATTEMPTS - 1, "wait": timeout / 3, "cto": timeout, "rto": timeout}
        settings |= {name: value for name, value in usual.items() if settings.get(name) is None}
        # With a time limit of its own, Apprise would use a thread that keeps the process from ending.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        plugin = apprise.Apprise.instantiate(dict(settings), asset)
        if plugin is None or incident is None:
            return plugin
        plugin = apprise.Apprise.instantiate(incidents.with_key(settings, plugin, incident), asset)
        incidents.close_by_alias(plugin)
        return plugin

    def _notify(self, plugin: Any, letter: Letter) -> Undelivered | None:
        from apprise import Apprise, NotifyType, OverflowMode

        message, room, dialect = letter.message, math.inf, dialect_of(plugin)
        if plugin.overflow_mode != OverflowMode.SPLIT:  # PagerDuty or Discord would refuse a longer text
            plugin.overflow_mode = OverflowMode.TRUNCATE
            shares_room = plugin.overflow_amalgamate_title or not plugin.title_maxlen
            room = (1 - _MARKUP_SHARE) * plugin.body_maxlen - (len(message.title) if shares_room else 0)
        calm = NotifyType.SUCCESS if letter.closes else NotifyType.INFO
        with _unlogged():
            sent = Apprise(plugin, asset=plugin.asset).notify(
                title=dialect.escape(message.title),
                body=dialect.join(message.lines(self._alert.link, room=room, escape=dialect.escape)),
                body_format=dialect.body_format,
                notify_type=NotifyType.FAILURE if message.new else calm,
            )
        return None if sent else Undelivered("Apprise reports that it was not sent")


def _require_apprise() -> None:
    try:
        installed = tuple(map(int, re.findall(r"\d+", version("apprise"))[:2]))
    except PackageNotFoundError:
        installed = ()
    if installed < _OLDEST_APPRISE:
        raise JobError(
            "alert.notify needs the package apprise, 2.4 or later. "
            "Install qband with its extra: pip install '.[notify]'."
        )


def _noting_deliveries(plugin: Any) -> list[Any]:
    """A list that grows with each target which takes the message. Apprise's result only says whether all did."""
    reached, mark_delivered = [], plugin.mark_delivered

    def noted(target: Any, per_message: bool = False) -> None:
        if not per_message:  # which is for an icon
            reached.append(target)
        mark_delivered(target, per_message)

    plugin.mark_delivered = noted
    return reached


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
