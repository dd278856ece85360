"""Keeping Prometheus's Alertmanager in step with the newest result of a series.

It takes states, not messages, and forgets them when it restarts. So each run sends every open alert.

_qband/alerts/SERIES/alertmanager/firing.json   the labels of all alerts that may fire there, by which they are ended
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from qband_dist.errors import printable
from qband_dist.job.sections import Alert
from qband_dist.monitor.delivery.attempts import LONGEST_PAUSE, HoldOn, Undelivered, post
from qband_dist.monitor.delivery.mailbox import Mailbox
from qband_dist.monitor.delivery.messages import Message
from qband_dist.monitor.delivery.sending import Delivery
from qband_dist.results.alerts import Alerts, Entry, read_alerts
from qband_dist.results.causes import Widespread
from qband_dist.results.formats import FORMAT_VERSION, Damaged, digest, parse_versioned, versioned
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import LONGEST_GAP, Series
from qband_dist.wording import quantile

_PATH = "/api/v2/alerts"
_IN_A_REQUEST = 500  # alerts: a proxy often takes no more than 1 MB
_OWN_LABELS = ("alertname", "job", "check", "kind", "level", "qband_id")

Labels = dict[str, str]


class _Firing(NamedTuple):
    alert: str  # its id in a result
    labels: Labels


class Alertmanager:
    """All URLs of `alert.alertmanager`: the members of a cluster each need every alert."""

    def __init__(self, alert: Alert, series: Series) -> None:
        self._alert, self._series = alert, series
        self._mailbox = Mailbox.of(series, "alertmanager")
        self._file = f"{self._mailbox.folder}/firing.json"

    def announce(self, delivery: Delivery) -> set[str]:
        """Adds its outcome to `delivery`. Returns the ids of the open alerts."""
        with self._mailbox.sole_sender() as hold_on:
            hold_on(LONGEST_PAUSE)  # for reading many alerts
            newest, broken = self._series.newest()
            if newest is None:
                return set()
            held = self._held(delivery)
            alerts = read_alerts(newest, self._alert.on, asked_for={each.alert for each in held.values()})
            firing = self._firing(newest.record, alerts)
            # While a later result cannot be read, this one would end alerts that are open.
            ended = {key: each for key, each in held.items() if key not in firing and not broken}
            if firing or ended:
                self._note(held | firing)  # first, so that a run which dies while it sends loses no end
                arrived = [
                    self._send(
                        place, _bodies(newest, alerts, firing, ended, self._alert.link), hold_on, delivery
                    )
                    for place in range(len(self._alert.alertmanager))
                ]
                if ended and all(arrived):
                    self._note(firing)
            return set(alerts.open)

    def _firing(self, record: Record, alerts: Alerts) -> dict[str, _Firing]:
        """By a digest of the labels, which is what tells alerts apart there."""
        place = self._mailbox.store.url_of(self._mailbox.folder)
        found = (
            _Firing(id_, _labels(record, entry, digest([place, id_]))) for id_, entry in alerts.open.items()
        )
        return {digest(each.labels): each for each in found}

    def _held(self, delivery: Delivery) -> dict[str, _Firing]:
        store = self._mailbox.store
        if (content := store.read_if_there(self._file)) is None:
            return {}
        with suppress(Damaged, KeyError, TypeError):
            stored = parse_versioned(content, store.url_of(self._file))["firing"]
            return {digest(labels): _Firing(id_, labels) for id_, labels in stored}
        delivery.warnings.append(
            f"{store.url_of(self._file)} was damaged, so some alerts may not end in Alertmanager. Silence those."
        )
        self._note({})
        return {}

    def _note(self, firing: Mapping[str, _Firing]) -> None:
        self._mailbox.store.write(self._file, versioned({"firing": list(firing.values())}, FORMAT_VERSION))

    def _send(
        self, place: int, bodies: Iterator[dict[str, Any]], hold_on: HoldOn, delivery: Delivery
    ) -> bool:
        """Whether all arrived at the URL in this place."""
        urls = self._alert.alertmanager
        parts = urlsplit(urls[place])
        url = parts._replace(path=parts.path.rstrip("/").removesuffix(_PATH) + _PATH).geturl()
        failure: Undelivered | None = None
        # A request that is refused spoils no other.
        while (failure is None or failure.refused) and (some := list(islice(bodies, _IN_A_REQUEST))):
            failure = post(url, some, timeout=self._alert.timeout, hold_on=hold_on) or failure
        if failure:
            name = f"Alertmanager {place + 1}" if len(urls) > 1 else "Alertmanager"
            delivery.waiting += 1
            delivery.warnings.append(
                f"{name} did not take the alerts: {failure.cause}. The result is published; the next run sends them."
            )
        delivery.sent += failure is None
        return failure is None


def _labels(record: Record, entry: Entry, own_id: str) -> Labels:
    """`own_id` keeps alerts apart whose other labels agree, as those of two outputs do, or of null and "null"."""
    labels = {"alertname": f"qband-{entry.alert}", "job": record.job, "kind": entry.alert, "qband_id": own_id}
    if entry.check_name is not None:
        labels["check"] = entry.check_name
    elif entry.alert != "missing-rows":  # which is the same at every level
        labels["level"] = quantile(entry.gamma)
    series = {key: record.summary.partition[key] for key in record.series}  # without secrets
    # A key whose name needs no change keeps it.
    keys = sorted(
        [*entry.key_texts.items(), *series.items()], key=lambda key: (_label_name(key[0]) != key[0], key[0])
    )
    for key, value in keys:
        name = _label_name(key)
        while name in labels or name in _OWN_LABELS:
            name = f"key_{name}"
        labels[name] = "null" if value is None else value or '""'  # an empty label would be dropped
    return dict(sorted(labels.items()))


def _label_name(key: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", key)
    return f"key_{name}" if name[:1].isdigit() or name.startswith("__") else name


def _bodies(
    result: Published,
    alerts: Alerts,
    firing: Mapping[str, _Firing],
    ended: Mapping[str, _Firing],
    link: str | None,
) -> Iterator[dict[str, Any]]:
    """Alerts as the API takes them: the open ones, busiest first, and then the ends."""
    record, now = result.record, datetime.now(UTC)
    words, lapses = Message.of(record, [], id_=""), (now + _lifetime(record)).isoformat()
    for each in sorted(firing.values(), key=lambda each: -(alerts.open[each.alert].last_rows or 0)):
        entry = alerts.open[each.alert]
        # It refuses an end before the start, so the start is never later than our clock.
        began = min(record.settings.schedule.recorded(entry.since or record.date).begins, now)
        times = {"startsAt": began.isoformat(), "endsAt": lapses}
        yield {"labels": each.labels, **times, **_about(entry, words, link, cause=_cause_of(entry, record))}
    for each in ended.values():
        resolved = alerts.not_open.get(each.alert)
        about = _about(resolved, words, link) if resolved else {}
        yield {"labels": each.labels, "startsAt": now.isoformat(), "endsAt": now.isoformat(), **about}


def _lifetime(record: Record) -> timedelta:
    """How long an alert fires unless a run speaks of it. Its lapse would read as a resolution, so this is long."""
    previous = record.settings.schedule.recorded(record.previous_date or record.date)
    return max(timedelta(days=LONGEST_GAP), 2 * (record.period.start - previous.start))


def _cause_of(entry: Entry, record: Record) -> str | None:
    """The first shared cause that its segment is part of."""
    for found in record.summary.shared:
        is_of_its_kind = found.alert == entry.alert and found.check_name in (None, entry.check_name)
        is_counted = is_of_its_kind and (found.alert_state == "open" or entry.last_told == record.date)
        if is_counted and (
            isinstance(found, Widespread) or entry.key_texts[found.key] == found.text_of_value
        ):
            return printable(found.text)
    return None


def _about(entry: Entry, words: Message, link: str | None, cause: str | None = None) -> dict[str, Any]:
    annotations = {
        "summary": printable(words.speaker.in_full(entry)),
        "cause": cause,
        "explain": words.command_for(entry),
        "link": words.link_to(entry, link),
    }
    about: dict[str, Any] = {"annotations": {name: text for name, text in annotations.items() if text}}
    if address := annotations["link"]:
        # It refuses a whole request for an address without a path, or with a % that escapes nothing.
        parts = urlsplit(re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", address))
        about["generatorURL"] = parts._replace(path=parts.path or "/").geturl()
    return about
