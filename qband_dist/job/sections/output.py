"""The [output] section of a job file."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from qband_dist.job.sections.base import Location, Options, Partition, Section
from qband_dist.job.spellings import as_list

_AGE = re.compile(r"(0*[1-9]\d{0,4}) ?(h|d|w|hours?|days?|weeks?)", re.IGNORECASE)
_UNITS = {"h": timedelta(hours=1), "d": timedelta(days=1), "w": timedelta(weeks=1)}


class OutputSettings(Section):
    """Where the tables go."""

    path: Location
    partition: Partition = Field(default_factory=dict)
    """A run replaces this partition only, such as { day = "{date}" }."""
    at: Literal["steps", "all"] | Annotated[tuple[Any, ...], Field(min_length=1)] = "steps"
    """The rows of `bands`: those that rebuild the band exactly, each distinct x, or a list of x."""
    keep: str | None = None
    """A run removes the partitions of its series that are older than this, such as "90d". By default all stay."""
    storage_options: Options = Field(default_factory=dict)

    @property
    def keep_for(self) -> timedelta | None:
        found = _AGE.fullmatch(self.keep or "")
        return int(found[1]) * _UNITS[found[2][0].lower()] if found else None

    @field_validator("keep", mode="before")
    @classmethod
    def _age(cls, keep: Any) -> str | None:
        if keep is not None and not _AGE.fullmatch(str(keep).strip()):
            raise ValueError(
                f'{keep!r} is no age. Write a number of days or weeks from 1 up, such as "90d" or "8w".'
            )
        return keep and keep.strip()

    @field_validator("at", mode="before")
    @classmethod
    def _values(cls, at: Any) -> Any:
        if isinstance(at, str):
            return at
        is_times = hasattr(at, "dtype") and at.dtype.kind in "mM"  # `tolist` would make integers of them
        return [*at] if is_times else as_list(at)

    @field_validator("partition")
    @classmethod
    def _folder_names(cls, partition: dict[str, str]) -> dict[str, str]:
        for key, value in partition.items():
            if not re.fullmatch(r"[^\W_][\w-]*", key) or not value:
                raise ValueError(
                    f"{key!r} needs a name of letters, digits and _, and a value that is not empty."
                )
        return partition
