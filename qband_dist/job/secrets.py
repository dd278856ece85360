"""Keeping secrets out of messages, logs and run records."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

from qband_dist.errors import printable
from qband_dist.job.templates import each_string

HIDDEN = "***"
_SECRET_NAME = re.compile(
    r"secret|token|passw|key|credential|sas|connection|auth|webhook|notify", re.IGNORECASE
)
_USER_IN_URL = re.compile(r"(?<=://)[^/@\s]+(?=@)")
_QUERY_IN_URL = re.compile(r"(https?://[^\s?]+\?)[^\s'\"]+")
_SHORTEST = 6  # hiding shorter values would blot out ordinary words
_HIDDEN_KEYS = ("storage_options", "webhook", "notify")  # in a run record, whatever they hold


def find(settings: Mapping[str, Any]) -> Iterator[str]:
    """The strings under names that suggest a secret, at any depth, in each way that a message may spell them."""
    for name, value in settings.items():
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, Mapping):
                yield from find(item)
            elif isinstance(item, str) and _SECRET_NAME.search(str(name)) and len(item) >= _SHORTEST:
                yield from _spellings(item)


def _spellings(secret: str) -> set[str]:
    """A secret as it is, and as Python, JSON, a terminal line and a URL escape it."""
    in_double_quotes, in_single_quotes = repr(f"{secret}'")[1:-2], repr(f'{secret}"')[1:-2]
    escaped = {in_double_quotes, in_single_quotes, json.dumps(secret)[1:-1], printable(secret)}
    return {secret, *escaped, quote(secret), quote(secret, safe="")}


def scrub(text: str, secrets: tuple[str, ...] = ()) -> str:
    """A text without these secrets, and without the credentials and queries of its URLs."""
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return _QUERY_IN_URL.sub(rf"\1{HIDDEN}", _USER_IN_URL.sub(HIDDEN, text))


def without_secrets(settings: dict[str, Any], secrets: tuple[str, ...]) -> dict[str, Any]:
    """A job's settings as a run record may hold them."""
    public = each_string(settings, lambda text: scrub(text, secrets))
    for section in public.values():
        for key, value in section.items() if isinstance(section, dict) else ():
            if key in _HIDDEN_KEYS or (key == "catalog" and isinstance(value, dict)):
                section[key] = _hidden(value)
    return dict(public)


def _hidden(value: Any) -> Any:
    if isinstance(value, dict):
        return dict.fromkeys(value, HIDDEN)
    if isinstance(value, list):
        return [HIDDEN] * len(value)
    return None if value is None else HIDDEN
