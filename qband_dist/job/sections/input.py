"""The [input] section of a job file."""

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
    types: dict[str, str] = Field(default_factory=dict)
    """Types of partition keys, where a guess from the folder names would be wrong."""
    storage_options: Options = Field(default_factory=dict)

    @field_validator("path", "by")
    @classmethod
    def _each_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if "" in names:
            raise ValueError("holds an empty name. Fill it in or take it out.")
        return tuple(dict.fromkeys(names))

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
