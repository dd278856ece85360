"""The [alert] section of a job file."""

import re
from typing import Annotated, Literal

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
    on: Annotated[
        tuple[AlertKind, ...],
        Field(min_length=1),
        BeforeValidator(as_list, json_schema_input_type=AlertKind | list[AlertKind]),
    ] = USUAL_KINDS
    """What sends a message and gives exit status 3."""
    link: str | None = None
    """The address of the report, which may hold {date}. Each entry gets it, with its segment's fragment."""
    timeout: Seconds = 10
    """Seconds for each attempt."""

    @field_validator("webhook", "link")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(r"https?://[!-~]+", url.strip()):
            raise ValueError("is no URL. It must start with https:// or http://, and hold no spaces.")
        return url and url.strip()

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
