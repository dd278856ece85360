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
        self.kind = url.partition(":")[0].lower()
        self.name = f"Service {place} of alert.notify ({self.kind})"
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
        self.keeps_incidents = incidents.key_setting(plugin) is not None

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
        from apprise import Apprise, NotifyFormat, NotifyType, OverflowMode

        message, room = letter.message, math.inf
        if plugin.overflow_mode != OverflowMode.SPLIT:  # PagerDuty or Discord would refuse a longer text
            plugin.overflow_mode = OverflowMode.TRUNCATE
            room = (1 - _MARKUP_SHARE) * plugin.body_maxlen - len(message.title)
        # Apprise would escape the links too, and for Google Chat it rewrites even those that are not escaped.
        is_markdown = plugin.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
        escape = _as_markdown if is_markdown else _without_mentions
        body_format = NotifyFormat.MARKDOWN if is_markdown else NotifyFormat.TEXT
        calm = NotifyType.SUCCESS if letter.closes else NotifyType.INFO
        with _unlogged():
            sent = Apprise(plugin, asset=plugin.asset).notify(
                title=escape(message.title),
                body="\n".join(message.lines(self._alert.link, room=room, escape=escape)),
                body_format=None if plugin.secure_protocol == "gchat" else body_format,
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


def _without_mentions(text: str) -> str:
    """Chat services read @name and <@id> as mentions. A space of no width keeps a key from being one.

    A command has quotes there instead, so that it can be copied.
    """
    return re.sub(r"[@<](?!')", "\\g<0>\u200b", text)


def _as_markdown(text: str) -> str:
    """Only what could be markup is escaped, since some services show the backslashes. Within a word, _ is none."""
    return re.sub(r"[\\`*~\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _without_mentions(text))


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
