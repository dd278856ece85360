"""The [[check]] section of a job file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from qband_dist.job.sections.base import Gamma, Location, Section
from qband_dist.job.spellings import as_list

Limit = Annotated[float, Field(allow_inf_nan=False)]
Line = Annotated[tuple[tuple[Any, Limit], ...], Field(min_length=2)]
KeyValues = Annotated[
    tuple[Any, ...], Field(min_length=1), BeforeValidator(as_list, json_schema_input_type=Any)
]
Scope = Literal["every-x", "overall"]


class Check(Section):
    """An objective that each segment's rows may prove or disprove."""

    name: Annotated[str, Field(min_length=1)]
    gamma: Gamma | None = None
    """One of band.gammas; may be left out where there is only one."""
    max: Limit | Line | None = None
    """A number, or a line through [x, limit] points that is not extended."""
    min: Limit | Line | None = None
    """Likewise."""
    x_range: tuple[Any, Any] | None = None
    """[from, to]. None: the segment's own range."""
    max_dropped_fraction: Annotated[float, Field(ge=0, le=1)] = 0
    """Missing rows up to this share of a segment's are left out. More all count as past the limit."""
    where: dict[str, KeyValues] = Field(default_factory=dict)
    """Keys of input.by, each with a value or a list. Other segments are not checked."""
    limits: Location | None = None
    """A CSV or Parquet table of some keys of input.by, and max or min. The check's own limit is the fallback."""
    scope: Scope = "every-x"
    """"overall" holds the quantile of all rows in range against the limit, whatever the curve does."""

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if (self.max is not None and self.min is not None) or (self.limit is None and not self.limits):
            raise ValueError(f"{self.name!r} needs either max or min. For both, write two checks.")
        return self

    @property
    def limit(self) -> float | tuple[tuple[Any, float], ...] | None:
        """The check's own max or min."""
        return self.min if self.max is None else self.max
