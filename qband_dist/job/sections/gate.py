"""The [gate] section of a job file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qband_dist.job.sections.base import Section
from qband_dist.job.sections.baseline import Effect, margin_of
from qband_dist.wording import number


class Gate(Section):
    """A proof that the current rows are no worse than the baseline's by more than a margin."""

    margin: Effect
    """In units of y, or a share such as "10%". It is the comparison's min_effect."""
    worse: Literal["up", "down"] = "up"
    """The way in which y gets worse. The other never alerts."""
    coverage: Annotated[float, Field(gt=0, le=1)] = 0.9
    """The share of the baseline's rows whose segments must be safe, the busiest first."""
    looks: Annotated[int, Field(ge=1, le=1_000_000, strict=True)] = 1
    """How often the job will run on a growing window."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.worse == "down" and margin_of(self.margin)[1] >= 1:
            raise ValueError(f"A fall of {self.margin} would leave nothing. Choose a margin under 100%.")
        return self

    @property
    def is_relative(self) -> bool:
        """Whether the margin is in percent."""
        return isinstance(self.margin, str)

    @property
    def size(self) -> float:
        """The margin as a number: in percent, or in units of y."""
        return float(str(self.margin).removesuffix("%"))

    @property
    def margin_text(self) -> str:
        """The margin as sentences give it."""
        return f"{number(self.size, 12)}{'%' if self.is_relative else ''}"

    @property
    def way(self) -> str:
        """The word for y that is worse."""
        return "higher" if self.worse == "up" else "lower"
