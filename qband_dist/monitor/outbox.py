"""Delivering messages at least once: each waits in the output folder until a webhook has taken it."""

import http.client
import re
import urllib.error
import urllib.request
from typing import Any

from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from qband_dist.job.sections import Alert
from qband_dist.lake.output import Output
from qband_dist.lake.records import Record, parse_versioned, to_json, versioned

OUTBOX = "_qband/outbox"
ATTEMPTS = 4
_LONGEST_WAIT = 30.0


def queue(output: Output, record: Record, message: dict[str, Any]) -> None:
    """Called before the commit, so that no crash can come between a result and its message."""
    name = f"{OUTBOX}/{record.date}@{record.id}@{record.number:08d}@{record.attempt}.json"
    output.store.write(name, versioned({"message": message}))


def deliver(output: Output, alert: Alert, series: dict[str, str]) -> tuple[int, int, str | None]:
    """Send what waits for this series, oldest first: (sent, still waiting, why the first of those failed)."""
    store, sent, waiting, failure = output.store, 0, 0, None
    for entry in store.files(OUTBOX):
        found = re.fullmatch(r".*/[^@]+@([^@]+)@(\d+)@(\w+)\.json", entry.name)
        if not found or output.numbers(found[1]).get(found[1], 0) < int(found[2]):
            continue  # its run has not been published yet
        record = output.record(found[1], int(found[2]))
        if record.attempt == found[3]:
            if record.series != series or (content := store.read_if_there(entry.name)) is None:
                continue
            failure = failure or _post(alert, parse_versioned(content, store.url_of(entry.name))["message"])
            if failure:
                waiting += 1
                continue
            sent += 1
        store.delete([entry.name])
    return sent, waiting, failure


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and count the lost message as delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post(alert: Alert, message: dict[str, Any]) -> str | None:
    """Why it failed, in words that do not hold the URL; None if it did not."""
    attempts = Retrying(
        retry=retry_if_exception(_may_pass), stop=stop_after_attempt(ATTEMPTS), wait=_pause, reraise=True
    )
    try:
        request = urllib.request.Request(
            alert.webhook, to_json(message), {"Content-Type": "application/json"}
        )
        attempts(urllib.request.build_opener(_NoRedirects).open, request, timeout=alert.timeout).close()
    except urllib.error.HTTPError as error:
        return f"it answered with status {error.code}"
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        return str(getattr(cause, "strerror", None) or type(cause).__name__)
    return None


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, urllib.error.HTTPError):
        return error.code in (408, 429) or error.code >= 500
    return isinstance(error, OSError | http.client.BadStatusLine)


def _pause(state: RetryCallState) -> float:
    error = state.outcome.exception() if state.outcome else None
    asked = getattr(error, "headers", {}).get("Retry-After", "")
    return min(float(asked), _LONGEST_WAIT) if asked.isdigit() else 0.25 * 2**state.attempt_number
