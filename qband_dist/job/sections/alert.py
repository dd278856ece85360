"""The [alert] section of a job file."""

import re
from contextlib import suppress
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator

from qband_dist.job.sections.base import Names, Seconds, Section
from qband_dist.job.spellings import as_list

AlertKind = Literal["breach", "up", "down", "missing-rows", "no-data", "blind"]
USUAL_KINDS: tuple[AlertKind, ...] = ("breach", "down", "missing-rows", "up")


class Alert(Section):
    """What counts as an alert, and who is told of those that are new or resolved."""

    webhook: Annotated[str | None, Field(repr=False)] = None
    """An http or https URL that takes a JSON POST, such as Slack's; best given as "${NAME}"."""
    notify: Annotated[Names, Field(repr=False)] = ()
    """Apprise URLs, for Teams, Google Chat, Discord, PagerDuty, e-mail and more; best given as "${NAME}"."""
    alertmanager: Annotated[Names, Field(repr=False)] = ()
    """The URL of Prometheus's Alertmanager, or of each member of its cluster; best given as "${NAME}"."""
    on: Annotated[
        tuple[AlertKind, ...],
        Field(min_length=1),
        BeforeValidator(as_list, json_schema_input_type=AlertKind | list[AlertKind]),
    ] = USUAL_KINDS
    """What sends a message and gives exit status 3."""
    link: str | None = None
    """The address of the report, which may hold {date}. Each entry gets it, with its segment's fragment."""
    timeout: Seconds = 10
    """Seconds to connect, and to wait for an answer."""

    @field_validator("webhook", "link")
    @classmethod
    def _one_address(cls, url: str | None) -> str | None:
        return None if url is None else _web_address(url)

    @field_validator("alertmanager")
    @classmethod
    def _servers(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(_web_address, urls)))

    @field_validator("notify")
    @classmethod
    def _services(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.match(r"\w+://", url.strip()) for url in urls):
            raise ValueError(
                'holds something that is no URL. Write Apprise URLs, such as "discord://ID/TOKEN".'
            )
        return tuple(dict.fromkeys(url.strip() for url in urls))

    @field_validator("on")
    @classmethod
    def _each_once(cls, kinds: tuple[AlertKind, ...]) -> tuple[AlertKind, ...]:
        return tuple(sorted(set(kinds)))


def _web_address(url: str) -> str:
    url = url.strip()
    if not re.fullmatch(r"https?://[!-~]+", url):
        raise ValueError("is no URL. It must start with https:// or http://, and hold no spaces.")
    with suppress(ValueError):
        if (parts := urlsplit(url)).hostname and parts.port != 0:
            return url
    raise ValueError("has no usable host or port. In a password, write / ? # [ ] as %2F %3F %23 %5B %5D.")
