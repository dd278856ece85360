"""What receivers were told, and what waits for them, in today's form.

The first release kept no ledger: each run sent the webhook its own message, and left it in an outbox if that failed.
The second moved such a message into a ledger as finished JSON. Its ledgers are otherwise today's.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from qband_dist.period import Schedule
from qband_dist.results import paths
from qband_dist.results.alerts import Alerts, Subject, segment_fragment
from qband_dist.results.dated import steady_keys
from qband_dist.results.formats import FORMAT_VERSION, Damaged, parse_versioned, versioned
from qband_dist.results.output import Output
from qband_dist.results.records import Record

_OUTBOX = "_qband/outbox"
_FIRST_RELEASE = "0.1."
Json = dict[str, Any]


def migrate_ledgers(output: Output, records: Sequence[Record]) -> None:
    """Each ledger changes in one write. `records` are those of the output's results."""
    store, outbox = output.store, [entry.name for entry in output.store.files(_OUTBOX)]
    newest = {
        _webhook_folder(record.series): record for record in sorted(records, key=lambda each: each.date)
    }
    waiting = defaultdict(list)
    for folder, payload in _published_messages(output, outbox):
        waiting[folder].append({"id": payload["id"], "payload": payload})
    for folder in newest.keys() | waiting.keys():
        names = [entry.name for entry in store.children(folder) if re.search(r"/\d+\.json$", entry.name)]
        name, record = max(names, default=f"{folder}/{1:08d}.json"), newest.get(folder)
        ledger: Json | None = _read(output, name) if names else {"format_version": 1}
        if ledger is None or ledger["format_version"] == FORMAT_VERSION:
            continue
        if record and not ledger.get("follows"):
            ledger["open"] = _told_by_its_run(output, record) | ledger.get("open", {})
        letters = {letter["id"]: letter for letter in [*waiting[folder], *ledger.get("letters", [])]}
        ledger["letters"] = list(letters.values())
        for letter in ledger["letters"]:
            if payload := letter.pop("payload", None):
                letter["message"] = _message(payload, record)
        if ledger.get("open") or letters:
            store.write(name, versioned(ledger | {"format_version": FORMAT_VERSION}))
    store.delete(outbox)


def _webhook_folder(series: dict[str, str]) -> str:
    return paths.mailbox_folder(series, dated_path=None, receiver="webhook")


def _read(output: Output, name: str) -> Json | None:
    with suppress(Damaged):
        return parse_versioned(output.store.read(name), output.store.url_of(name))
    return None


def _published_messages(output: Output, outbox: Sequence[str]) -> Iterator[tuple[str, Json]]:
    """Each with the folder of its ledger. A run wrote its message before it knew whether it would be published."""
    for name in outbox:
        found = re.fullmatch(r".*/([^@]+)@([^@]+)@(\d+)@(\w+)\.json", name)
        if not found or output.number(found[2]) < int(found[3]):
            continue
        record = output.readable_record(found[2], int(found[3]))
        if (record is None or record.attempt == found[4]) and (stored := _read(output, name)):
            series = steady_keys(paths.parse_partition_id(found[2]), Schedule().recorded(found[1]))
            yield _webhook_folder(record.series if record else series), stored["message"]


def _told_by_its_run(output: Output, record: Record) -> Json:
    """The open alerts of a result whose run sent its own message. They are told again if its files are unreadable."""
    sent_its_own = record.qband_version.startswith(_FIRST_RELEASE) and record.settings.alert is not None
    with suppress(Damaged):
        if sent_its_own and (result := output.locate(record)):
            alerts = Alerts(result, ("breach", "up", "down"))
            return {
                id_: alerts.entry(id_).model_dump(include=set(Subject.model_fields)) | {"date": record.date}
                for id_ in alerts.open
            }
    return {}


def _message(payload: Json, record: Record | None) -> Json:
    """`record` is of the same series, and says what the finished JSON does not."""
    entries = []
    for entry in payload["entries"]:
        texts = {key: None if value is None else str(value) for key, value in entry["group"].items()}
        added: Json = {
            "fragment": segment_fragment(texts),
            "alert": "down" if entry["change"] == "down" else "up",
        }
        if entry["check_name"] is not None:
            check = record.settings.check_named(entry["check_name"]) if record else None
            added |= {"alert": "breach", "side": check.side if check else "max"}
        entries.append(entry | added)
    return payload | {"entries": entries, "x": record.x if record else "x", "y": record.y if record else "y"}
