"""Rules on their way to tasks. A table of limits goes through storage, and not through the scheduler with each."""

from dataclasses import replace
from typing import NamedTuple

from qband_dist.monitor.rules import Rule
from qband_dist.storage import ipc
from qband_dist.storage.store import Store


class StagedRule(NamedTuple):
    rule: Rule  # whose table has no rows
    file: str
    offsets: list[int]

    @classmethod
    def stage(cls, staging: Store, place: int, rule: Rule) -> "StagedRule":
        if rule.table is None:
            return cls(rule, "", [])
        file, rows = f"limits/{place}.arrow", rule.table.rows
        hollow = replace(rule, table=replace(rule.table, rows=rows.schema.empty_table()))
        return cls(hollow, file, ipc.write_tables(staging, file, [rows]))

    def load(self, staging: Store) -> Rule:
        if self.rule.table is None:
            return self.rule
        (rows,) = ipc.read_tables(staging, self.file, self.offsets)
        return replace(self.rule, table=replace(self.rule.table, rows=rows))
