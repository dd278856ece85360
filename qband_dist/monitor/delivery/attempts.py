"""Trying to reach a receiver: in a limited time, and for a POST as HTTP asks. No word from here holds a URL."""

import http.client
import threading
import time
import urllib.error
import urllib.request
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes, urlsplit

from qband_dist.results.formats import to_json

ATTEMPTS = 4
LONGEST_PAUSE = 60.0  # seconds that a run waits for a receiver which asks for patience
STEPS_OF_A_REQUEST = 3  # to connect, to send and to read: each may take `alert.timeout`
_ABOUT_THE_MESSAGE = (400, 413, 422)  # other statuses of 4xx are about the URL, and would meet any message
_RENEWAL = 5.0  # seconds after which a sender says again that it is alive

HoldOn = Callable[[float], None]  # tells other runs that this one is sending for so many more seconds


class Undelivered(NamedTuple):
    cause: str
    may_pass: bool = False  # within this run
    refused: bool = False  # this message, for good
    pause: float | None = None  # that the receiver has asked for
    in_part: bool = False  # whether some of the receiver's targets have it


def within(seconds: float, attempt: Callable[[], Undelivered | None], hold_on: HoldOn) -> Undelivered | None:
    """A socket's time-out is for each read, so an answer that trickles could hold the run for ever.

    An attempt that is given up may still arrive, and so is not repeated in this run.
    """
    outcome: list[Undelivered | None] = []

    def guarded() -> None:
        try:
            outcome.append(attempt())
        except Exception as error:  # whose text may hold the URL
            outcome.append(Undelivered(type(error).__name__))

    thread, deadline = threading.Thread(target=guarded, daemon=True), time.monotonic() + seconds
    thread.start()
    while thread.is_alive() and (left := deadline - time.monotonic()) > 0:
        hold_on(_RENEWAL)
        thread.join(min(left, _RENEWAL))
    return outcome[0] if outcome else Undelivered(f"no whole answer within {seconds:g} s")


def post(url: str, content: Any, *, timeout: float, hold_on: HoldOn) -> Undelivered | None:
    """Send JSON, with a few tries; None if it arrived."""
    body = to_json(content)
    for attempt in range(1, ATTEMPTS + 1):
        failure = within(STEPS_OF_A_REQUEST * timeout, lambda: _post_once(url, body, timeout), hold_on)
        if failure is None or not failure.may_pass or attempt == ATTEMPTS:
            break
        pause = 0.25 * 2**attempt if failure.pause is None else failure.pause
        if pause > LONGEST_PAUSE:
            return Undelivered(f"{failure.cause}, and asked for a pause of {pause:,.0f} s")
        hold_on(pause)
        time.sleep(pause)
    return failure


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Following one would turn the POST into a GET, and count the lost message as delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _post_once(url: str, body: bytes, timeout: float) -> Undelivered | None:
    try:
        urllib.request.build_opener(_NoRedirects).open(_request(url, body), timeout=timeout).close()
    except urllib.error.HTTPError as error:
        return Undelivered(
            f"it answered with status {error.code}",
            may_pass=error.code in (408, 429) or error.code >= 500,
            refused=error.code in _ABOUT_THE_MESSAGE,
            pause=_pause_in(error.headers.get("Retry-After", "").strip()),
        )
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        return Undelivered(
            str(getattr(cause, "strerror", None) or type(cause).__name__),
            may_pass=isinstance(error, OSError | http.client.BadStatusLine),
        )
    return None


def _request(url: str, body: bytes) -> urllib.request.Request:
    """USER:PASSWORD@ in the URL is basic authentication."""
    parts, headers = urlsplit(url), {"Content-Type": "application/json"}
    if parts.username is not None:
        credentials = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
        headers["Authorization"] = f"Basic {b64encode(credentials).decode()}"
    return urllib.request.Request(
        parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(), body, headers
    )


def _pause_in(retry_after: str) -> float | None:
    """The seconds that this header asks for, as a number or as a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        if moment := parsedate_tz(retry_after):
            return max(mktime_tz(moment) - time.time(), 0)
    return None
