"""The [output] section of a job file."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from qband_dist.job.sections.base import Duration, Location, Options, Partition, Section
from qband_dist.job.spellings import as_list
from qband_dist.job.templates import has_date, tells_hours_apart
from qband_dist.period import Schedule, duration


class OutputSettings(Section):
    """Where the tables go."""

    path: Location
    partition: Partition = Field(default_factory=dict)
    """A run replaces this partition only, such as { day = "{date}" }."""
    at: Literal["steps", "all"] | Annotated[tuple[Any, ...], Field(min_length=1)] = "steps"
    """The rows of `bands`: those that rebuild the band exactly, each distinct x, or a list of x."""
    keep: Duration | None = None
    """A run removes the partitions of its series that are older than this, such as "90d". By default all stay."""
    storage_options: Options = Field(default_factory=dict)

    @property
    def keep_for(self) -> timedelta | None:
        return duration(self.keep) if self.keep else None

    def for_each_period(self, schedule: Schedule) -> Self:
        """These settings with the keys `day` and `hour`, where periods would otherwise replace each other."""
        partition = self.partition or ({} if has_date(self.path) else {"day": "{date}"})
        place = "/".join([self.path, *partition.values()])
        lacks_hour = (
            has_date(place) and not tells_hours_apart(place) and "hour" not in map(str.lower, partition)
        )
        if schedule.is_hourly and lacks_hour:
            partition = partition | {"hour": "{date:%H}"}
        return self.model_copy(update={"partition": partition})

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
