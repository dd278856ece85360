"""The [output] section of a job file."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from qband_dist.job.sections.base import Location, Options, Partition, Section
from qband_dist.job.spellings import as_list


class OutputSettings(Section):
    """Where the tables go."""

    path: Location
    partition: Partition = Field(default_factory=dict)
    """A run replaces this partition only, such as { day = "{date}" }."""
    at: Literal["steps", "all"] | Annotated[tuple[Any, ...], Field(min_length=1)] = "steps"
    """The rows of `bands`: those that rebuild the band exactly, each distinct x, or a list of x."""
    storage_options: Options = Field(default_factory=dict)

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
