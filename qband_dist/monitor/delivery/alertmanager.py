"""Keeping Prometheus's Alertmanager in step with the newest result of a series.

It takes states, not messages, and forgets them when it restarts. So each run sends every open alert.

_qband/alerts/SERIES/alertmanager/firing.json   the labels of all alerts that may fire there, by which they are ended
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from qband_dist.errors import printable
from qband_dist.job.sections import Alert
from qband_dist.monitor.delivery.attempts import LONGEST_PAUSE, HoldOn, Undelivered, post
from qband_dist.monitor.delivery.ledger import Followed
from qband_dist.monitor.delivery.mailbox import Mailbox
from qband_dist.monitor.delivery.messages import Message
from qband_dist.monitor.delivery.sending import Delivery
from qband_dist.results.alerts import Alerts, Entry
from qband_dist.results.causes import Widespread
from qband_dist.results.formats import FORMAT_VERSION, Damaged, digest, parse_versioned, versioned
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import LONGEST_GAP, Series
from qband_dist.wording import quantile

_FOLDER = "alertmanager"
_PATH = "/api/v2/alerts"
_IN_A_REQUEST = 500  # alerts: a proxy often takes no more than 1 MB
# To a server whose clock is behind ours, an end at this moment would lie ahead. It would keep the later, old one.
_CLOCK_SKEW = timedelta(minutes=10)
_OWN_LABELS = ("alertname", "job", "check", "kind", "level", "qband_id")

Labels = dict[str, str]


class _Firing(NamedTuple):
    alert: str  # its id in a result
    labels: Labels


class _Noted(NamedTuple):
    """What `firing.json` holds."""

    firing: dict[str, _Firing]  # by a digest of the labels, which is what tells alerts apart there
    followed: Followed | None = None  # the result that they are from


class Alertmanager:
    """All URLs of `alert.alertmanager`: the members of a cluster each need every alert."""

    def __init__(self, alert: Alert, series: Series) -> None:
        self._alert, self._series = alert, series
        self._mailbox = Mailbox.of(series, _FOLDER)

    def inherit(self, warnings: list[str]) -> None:
        """Before a run: take over what may fire for the series, if its last run knew it under another name."""
        newest, _ = self._series.newest()
        last = Mailbox.of(Series.of_result(newest), _FOLDER) if newest else self._mailbox
        if newest is None or last.folder == self._mailbox.folder:
            return
        if theirs := _noted(last, warnings).firing:
            with self._mailbox.sole_sender():
                self._note(_noted(self._mailbox, warnings).firing | theirs, newest.record)
            last.store.delete([_file_in(last)])

    def announce(self, delivery: Delivery, alerts_of: Callable[[Published], Alerts]) -> set[str]:
        """Adds its outcome to `delivery`. Returns the ids of the alerts that fire."""
        with self._mailbox.sole_sender() as hold_on:
            hold_on(LONGEST_PAUSE)  # for reading many alerts
            held, followed = _noted(self._mailbox, delivery.warnings)
            newest, _ = self._series.newest()
            held_ids = {each.alert for each in held.values()}
            if newest is None or (followed and not followed.gives_way_to(newest.record)):
                return held_ids
            record, alerts = newest.record, alerts_of(newest)
            firing = self._firing(record, alerts)
            still_listed = alerts.not_open(held_ids)
            ended = [(each, still_listed.get(each.alert)) for key, each in held.items() if key not in firing]
            if firing or ended:
                # First, so that a run which dies while it sends loses no end.
                self._note(held | firing, record)
                bodies = partial(_bodies, record, alerts, firing.values(), ended, self._alert.link)
                places = range(len(self._alert.alertmanager))
                arrived = [self._send(place, bodies(), hold_on, delivery) for place in places]
                if ended and all(arrived):
                    self._note(firing, record)
            return set(alerts.open)

    def _firing(self, record: Record, alerts: Alerts) -> dict[str, _Firing]:
        place = self._mailbox.store.url_of(self._mailbox.folder)
        found = (
            _Firing(id_, _labels(record, alerts.entry(id_), digest([place, id_]))) for id_ in alerts.open
        )
        return {digest(each.labels): each for each in found}

    def _note(self, firing: Mapping[str, _Firing], followed: Record) -> None:
        content = {"firing": list(firing.values()), "followed": Followed.of(followed).model_dump()}
        self._mailbox.store.write(_file_in(self._mailbox), versioned(content, FORMAT_VERSION))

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


def _file_in(mailbox: Mailbox) -> str:
    return f"{mailbox.folder}/firing.json"


def _noted(mailbox: Mailbox, warnings: list[str]) -> _Noted:
    store, name = mailbox.store, _file_in(mailbox)
    if (content := store.read_if_there(name)) is None:
        return _Noted({})
    with suppress(Damaged, KeyError, TypeError, ValueError):
        stored = parse_versioned(content, store.url_of(name))
        firing = {digest(labels): _Firing(id_, labels) for id_, labels in stored["firing"]}
        return _Noted(firing, Followed(**stored["followed"]))
    warnings.append(
        f"{store.url_of(name)} was damaged, so some alerts may not end in Alertmanager. Silence those."
    )
    store.delete([name])
    return _Noted({})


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
    record: Record,
    alerts: Alerts,
    firing: Iterable[_Firing],
    ended: Iterable[tuple[_Firing, Entry | None]],
    link: str | None,
) -> Iterator[dict[str, Any]]:
    """Alerts as the API takes them: the open ones, busiest first, and then the ends."""
    now = datetime.now(UTC)
    words, lapses = Message.of(record, [], id_=""), (now + _lifetime(record)).isoformat()
    for each in sorted(firing, key=lambda each: -(alerts.entry(each.alert).last_rows or 0)):
        entry = alerts.entry(each.alert)
        # It refuses an end before the start, so the start is never later than our clock.
        began = min(record.settings.schedule.recorded(entry.since or record.date).begins, now)
        times = {"startsAt": began.isoformat(), "endsAt": lapses}
        yield {"labels": each.labels, **times, **_about(entry, words, link, cause=_cause_of(entry, record))}
    end = (now - _CLOCK_SKEW).isoformat()
    for each, resolved in ended:
        about = _about(resolved, words, link) if resolved else {}
        yield {"labels": each.labels, "startsAt": end, "endsAt": end, **about}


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
