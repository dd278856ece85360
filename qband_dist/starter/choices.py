"""What a starter job has chosen so far, each setting with its reason."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qband_dist.rows import find_column, missing_column
from qband_dist.starter.columns import Column, Reading


class Setting(NamedTuple):
    value: Any  # None where the job goes without
    why: str


@dataclass(kw_only=True)
class Choices:
    columns: dict[str, Column]
    rows: int  # of the whole input
    settings: dict[str, Setting] = field(default_factory=dict)  # by keys such as "input.y"
    derived: dict[str, str] = field(default_factory=dict)  # the job's [input.columns]
    taken: set[str] = field(default_factory=set)  # the columns that have a role

    def free(self) -> list[Column]:
        """The columns that have no role yet."""
        return [column for column in self.columns.values() if column.name not in self.taken]

    def named(self, wanted: str, flag: str) -> Column:
        """The column that a flag of the command names."""
        name = find_column(wanted, self.columns, flag, "the input")
        if name is None:
            raise missing_column(wanted, self.columns, flag, "the input")
        return self.columns[name]

    def use(self, key: str, column: Column, reading: Reading, reasons: Iterable[str]) -> None:
        """Give a column a role. Where it has to be derived, the derived one hides it."""
        self.taken.add(column.name)
        if reading.is_derived:
            self.derived[column.name] = reading.sql
        self.settings[key] = Setting(column.name, "; ".join(reasons))

    def derive(self, name: str, expression: str) -> str:
        """Add a derived column, and return its name, which hides no stored one."""
        while name in map(str.lower, self.columns):
            name += "_of_row"
        self.derived[name] = expression
        return name
