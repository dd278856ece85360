"""Keeping secrets out of messages, logs and run records."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

from qband_dist.errors import printable
from qband_dist.job.templates import each_string

HIDDEN = "***"
_SECRET_SETTINGS = ("storage_options", "catalog", "webhook", "notify", "alertmanager")
# Options of those settings that say where something is. Their values turn up in paths, which stay readable.
_PLACE_OPTION = re.compile(
    r"(^|[._-])(endpoint|url|uri|host|warehouse|bucket|prefix|region|project|project_id|profile|scope|type|"
    r"name|username)$",
    re.IGNORECASE,
)
_SECRET_VARIABLE = re.compile(
    r"secret|token|passw|key|credential|sas|connection|auth|webhook|notify", re.IGNORECASE
)
_USER_IN_URL = re.compile(r"(?<=://)[^/@\s]+(?=@)")
_QUERY_IN_URL = re.compile(r"(https?://[^\s?]+\?)[^\s'\"]+")
_SHORTEST = 6  # hiding shorter values would blot out ordinary words


def find(sections: Mapping[str, Any], variables: Mapping[str, str]) -> tuple[str, ...]:
    """A job's secrets, in each way that a message may spell them. `variables` are those that it reads."""
    found = [value for name, value in variables.items() if _SECRET_VARIABLE.search(name)]
    for section, key in _secret_settings(sections):
        found += _strings(section[key])
    long_enough = {secret.strip() for secret in found if len(secret.strip()) >= _SHORTEST}
    return tuple(sorted({spelling for secret in long_enough for spelling in _spellings(secret)}))


def names_a_secret(text: str) -> bool:
    """Whether a text, such as that of `--set`, names a setting that holds secrets."""
    return any(setting in text for setting in _SECRET_SETTINGS)


def _secret_settings(sections: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    """The section and the key of each setting that holds secrets. The sections need not be valid."""
    for section in sections.values():
        for key, value in section.items() if isinstance(section, Mapping) else ():
            is_name_of_catalog = key == "catalog" and isinstance(value, str)
            if key in _SECRET_SETTINGS and not is_name_of_catalog:
                yield section, key


def _strings(value: Any) -> Iterator[str]:
    """The strings at any depth, but for the options that name a place. A URL's query may hold a password."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _strings(item)
    elif isinstance(value, Mapping):
        for option, item in value.items():
            is_place = isinstance(item, str) and _PLACE_OPTION.search(str(option)) and "?" not in item
            if not is_place:
                yield from _strings(item)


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
    for section, key in _secret_settings(public):
        section[key] = _hidden(section[key])
    return dict(public)


def _hidden(value: Any) -> Any:
    if isinstance(value, dict):
        return dict.fromkeys(value, HIDDEN)
    if isinstance(value, list):
        return [HIDDEN] * len(value)
    return None if value is None else HIDDEN
