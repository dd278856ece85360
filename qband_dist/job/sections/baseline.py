"""The [baseline] section of a job file."""

import math
from contextlib import suppress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from qband_dist.job.sections.base import Duration, Filters, Location, Options, Partition, Section


def as_effect(effect: float | str) -> float | str:
    text = str(effect).strip()
    with suppress(ValueError):
        if 0 <= float(text.removesuffix("%")) < math.inf:
            return text if text.endswith("%") else float(text)
    raise ValueError(
        f'{effect!r} is no size of an effect. Write a number from 0 up, or a share such as "10%".'
    )


Effect = Annotated[float | str, AfterValidator(as_effect)]


def margin_of(effect: float | str) -> tuple[float, float]:
    """An `Effect` as (units of y, share of the old value)."""
    return (0.0, float(effect[:-1]) / 100) if isinstance(effect, str) else (effect, 0.0)


class Baseline(Section):
    """What to compare with: the bands of another run, or other rows of the input."""

    path: Location | None = None
    """The output of a run. None: that of this job."""
    partition: Partition = Field(default_factory=dict)
    """Such as { day = "{date-7d}" }. None: the previous run."""
    filters: Filters = ()
    """The baseline is these rows of the input, read in place of input.filters."""
    before: Duration | None = None
    """The baseline is the rows of so long a stretch before the window, such as "7d", under the same filters."""
    unit: Annotated[str, Field(min_length=1)] | None = None
    """Required with filters or before: what was assigned to the two sets. A column, such as the day, or "row"."""
    min_effect: Effect = 0.0
    """In units of y, or as "10%" of the old bound's absolute value."""
    storage_options: Options = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.filters and self.before:
            raise ValueError("filters and before each choose the baseline's rows. Keep one of the two.")
        if self.is_rows and (self.path or self.partition):
            raise ValueError(
                f"{'before takes' if self.before else 'filters take'} the baseline from this run's input, and path "
                "or partition from a stored run. Keep one of the two."
            )
        if self.unit and not self.is_rows:
            raise ValueError(
                "unit only applies to a baseline of rows. Add filters or before, or take it out."
            )
        if self.is_rows and not self.unit:
            raise ValueError(
                "unit is missing. Say what was assigned to the two sets: a column such as the customer, the host or "
                'the day, or "row" if each row went to one of them by itself.'
            )
        return self

    @property
    def is_rows(self) -> bool:
        """Whether it is other rows of the input, and no stored run."""
        return bool(self.filters or self.before)

    @property
    def margin(self) -> tuple[float, float]:
        """`min_effect` as (units of y, share of the old bound)."""
        return margin_of(self.min_effect)
