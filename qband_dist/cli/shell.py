"""What every command shares: logging, signals, and errors as a line or two with an exit status."""

import functools
import json
import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, TextIO

import click

from qband_dist.errors import JobError, QbandError, printable
from qband_dist.job import secrets
from qband_dist.job.templates import each_string

log = logging.getLogger("qband")
# Each removes the secrets of a job that was loaded.
scrubbers: list[Callable[[str], str]] = [secrets.scrub]


def scrub(text: str) -> str:
    """A text without the secrets of any job that was loaded."""
    for scrubber in scrubbers:
        text = scrubber(text)
    return text


class _Handler(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        message, level = scrub(record.getMessage()), record.levelname.lower()
        trace = scrub("".join(traceback.format_exception(*record.exc_info))) if record.exc_info else ""
        if self.as_json:
            line = {
                "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
                "level": level,
                "message": message,
            }
            fields = each_string(getattr(record, "fields", {}), scrub)
            text = json.dumps(line | fields | ({"traceback": trace} if trace else {}), default=str)
        else:
            text = trace + ("" if level == "info" else f"{level}: ") + printable(message)
        _write(text, sys.stderr)  # looked up now: a progress bar redirects it


def echo(text: str) -> None:
    """Print a command's result. A reader that has gone must not change the exit status."""
    _write(text, sys.stdout)


def _write(text: str, stream: TextIO) -> None:
    try:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding), stream)
    except BrokenPipeError:
        _silence(stream)


def _silence(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def values_by_key(flag: str, given: Sequence[str]) -> dict[str, list[str]]:
    """The values of a flag that takes KEY=VALUE and can be repeated."""
    values: dict[str, list[str]] = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not (key and equals):
            raise JobError(f"{flag} {text!r} names no key. Write it as {flag} KEY=VALUE.")
        values.setdefault(key, []).append(value)
    return values


def logs_json() -> bool:
    return any(getattr(handler, "as_json", False) for handler in log.handlers)


def command(function: Callable[..., int | None]) -> click.Command:
    """A command whose return value is its exit status."""

    @click.option(
        "--log-format", type=click.Choice(["text", "json"]), default="text", help="Of what goes to stderr."
    )
    @click.option("--debug", is_flag=True, help="Show tracebacks, and Dask's own log.")
    @functools.wraps(function)
    def guarded(log_format: str, debug: bool, **options: Any) -> None:
        _set_up_logging(log_format == "json", debug)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _stop)
        try:
            status = function(**options) or 0
        except BrokenPipeError:  # as in `qband show OUT | head`
            _silence(sys.stdout)
            status = 0
        except (Exception, KeyboardInterrupt) as error:
            status = getattr(error, "exit_status", 1)
            log.error(
                _explain(error), exc_info=debug, extra={"fields": {"event": "failed", "exit_status": status}}
            )
        sys.exit(status)

    return click.command(function.__name__)(guarded)


def _explain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Stopped by a signal. The last result stands, and a rerun resumes finished work."
    if isinstance(error, QbandError):
        return str(error)
    cause = str(error).strip().partition("\n")[0]
    return f"Unexpected {type(error).__name__}: {cause}. Run again with --debug, and please report what it prints."


def _stop(_number: int, _frame: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # a second signal must not cut the clean-up short
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _set_up_logging(as_json: bool, debug: bool) -> None:
    log.handlers, log.propagate = [_Handler(as_json)], False
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    if not debug:
        # Libraries report in their own words, and with tracebacks, what we report in one line.
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)
        log.manager = logging.Manager(logging.root)  # our own logger is not subject to that
