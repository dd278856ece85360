"""Keeping secrets out of messages, logs and run records."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from qband_dist.job.templates import each_string

HIDDEN = "***"
_SECRET_NAME = re.compile(r"secret|token|passw|key|credential|sas|connection|auth|webhook", re.IGNORECASE)
_USER_IN_URL = re.compile(r"(?<=://)[^/@\s]+(?=@)")
_QUERY_IN_URL = re.compile(r"(https?://[^\s?]+\?)[^\s'\"]+")
_SHORTEST = 6  # hiding shorter values would blot out ordinary words


def find(settings: Mapping[str, Any]) -> Iterator[str]:
    """The strings under names that suggest a secret, at any depth."""
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from find(value)
        elif isinstance(value, str) and _SECRET_NAME.search(str(name)) and len(value) >= _SHORTEST:
            yield value


def scrub(text: str, secrets: tuple[str, ...] = ()) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return _QUERY_IN_URL.sub(rf"\1{HIDDEN}", _USER_IN_URL.sub(HIDDEN, text))


def without_secrets(settings: dict[str, Any], secrets: tuple[str, ...]) -> dict[str, Any]:
    """For the run record: storage options and the webhook are hidden whatever they look like."""
    public = each_string(settings, lambda text: scrub(text, secrets))
    for section in public.values():
        if isinstance(section, dict) and "storage_options" in section:
            section["storage_options"] = dict.fromkeys(section["storage_options"], HIDDEN)
    if public["alert"]:
        public["alert"]["webhook"] = HIDDEN
    return dict(public)
