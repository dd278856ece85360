"""The [input] section of a job file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from qband_dist.job.sections.base import Filters, Names, Options, Section


class Input(Section):
    """Which rows to read."""

    path: Names = ()
    """A file, folder, glob, Delta or Iceberg table, or a list of them; local, or s3:// and other URLs."""
    catalog: Annotated[str | dict[str, Any] | None, Field(repr=False)] = None
    """The Iceberg catalog of `table`: a name in pyiceberg's configuration, or a table of its properties."""
    table: Annotated[str, Field(min_length=1)] | None = None
    """An Iceberg table of `catalog`, such as "logs.requests", in place of `path`."""
    x: str | None = None
    """The column along which the quantile is monotone. None: one interval for each segment."""
    y: str
    """The column whose quantile is bounded."""
    by: Names = ()
    """Columns, partition keys or paths such as "attributes.tenant" that make a segment."""
    columns: dict[Annotated[str, Field(min_length=1)], str] = Field(default_factory=dict)
    """SQL expressions of one row, by name; usable wherever a column is."""
    filters: Filters = ()
    """[[column, operator, value], ...], all of which must hold; or a list of such lists, one of which must."""
    missing_y: Literal["drop", "inf"] = "drop"
    """"inf" counts a row without a y as a time-out."""
    block: str | None = None
    """A column whose rows may be alike, such as the day: measures their dependence."""
    max_block_rows: Annotated[int, Field(ge=1, lt=2**63, strict=True)] | None = None
    """Keep at most so many rows of a block in each segment."""
    count: str | None = None
    """A column of whole numbers: each row stands for so many."""
    sample_rate: str | None = None
    """A column: the row was kept with a chance of 1 in this many."""
    max_sample_rate: Annotated[float | str | None, Field(union_mode="left_to_right")] = None
    """Required beside `sample_rate`: the largest rate, or a column of it that depends only on the keys and x."""
    types: dict[str, str] = Field(default_factory=dict)
    """Types of partition keys, where a guess from the folder names would be wrong."""
    storage_options: Options = Field(default_factory=dict)

    @field_validator("path", "by")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if "" in names:
            raise ValueError("holds an empty name. Fill it in or take it out.")
        return tuple(dict.fromkeys(names))

    @property
    def largest_rate(self) -> float | None:
        """`max_sample_rate`, if that is a number."""
        return None if isinstance(self.max_sample_rate, str) else self.max_sample_rate

    @model_validator(mode="after")
    def _rates_are_declared(self) -> Self:
        if self.sample_rate and self.max_sample_rate is None:
            raise ValueError(
                "sample_rate needs max_sample_rate, the largest rate that the sampler may use, such as 100. "
                "The rows cannot tell it: a small segment may have kept none of that rate."
            )
        if self.max_sample_rate is not None and not self.sample_rate:
            raise ValueError("max_sample_rate needs sample_rate. Name the column of each row's rate.")
        if self.largest_rate is not None and not 1 <= self.largest_rate < math.inf:
            raise ValueError(
                "max_sample_rate is the n of 1 in n, and so at least 1. For a chance of 1%, write 100."
            )
        weights = [
            name.lower()
            for name in (self.count, self.sample_rate, self.max_sample_rate)
            if isinstance(name, str)
        ]
        if len(set(weights)) < len(weights):
            raise ValueError(
                "count, sample_rate and max_sample_rate each need a column of their own. "
                "A rate is no count, and the largest rate must be that of the sampler, not of the row."
            )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.path and (self.table or self.catalog is not None):
            raise ValueError("path and an Iceberg catalog's table each name the input. Keep one of the two.")
        if self.catalog is not None and not self.table:
            raise ValueError('catalog needs a table. Add one, such as table = "logs.requests".')
        if not (self.path or self.table):
            raise ValueError("path is missing. Add it, or an Iceberg catalog and table.")
        if self.max_block_rows and not self.block:
            raise ValueError("max_block_rows needs a block. Name its column with block, or take it out.")
        return self
