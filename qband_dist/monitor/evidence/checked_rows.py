"""Every row of a batch under one check, also those that no band holds: past the limit, within it, or missing."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.evidence.residuals import GroupLimits, Residuals, checked_heights
from qband_dist.monitor.rules import Rule
from qband_dist.stats.method import Method
from qband_dist.stats.shares import Shares
from qband_dist.tables.batch import Batch
from qband_dist.tables.flat_rows import FlatRows, Labels


class Placed(NamedTuple):
    """Rows in no order under one check. The fields are those of `CheckedRows`."""

    in_range: Flags
    judged: Flags
    residual: Floats
    missing: Flags

    @classmethod
    def of(cls, rule: Rule, limits: GroupLimits, rows: FlatRows) -> "Placed":
        height = limits.heights[rows.group]
        needs_x = limits.has_line[rows.group] | (rule.x_range is not None)
        height[needs_x | ~limits.checked[rows.group]] = np.nan
        height[rows.has_x] = checked_heights(rule, limits, rows.group[rows.has_x], rows.known_x)
        in_range = ~np.isnan(height)

        y = np.where(rows.has_y, rows.y, np.inf if rule.counts_timeouts else np.nan)
        with np.errstate(over="ignore"):
            residual = y - height
        # A check at every x cannot prove a breach from rows without an x, so it must at least tell of them.
        unplaced = ~rows.has_x & (needs_x | ((not rule.overall) & (rule.sign * residual > 0)))
        missing = (unplaced & (limits.checked & limits.has_limit)[rows.group]) | (in_range & ~rows.has_y)
        return cls(
            in_range=in_range, judged=~np.isnan(residual) & ~unplaced, residual=residual, missing=missing
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedRows:
    """Each array has a value for each row: first for those of the bands, and then for those that are left out."""

    n_groups: int
    group: Ints
    age: NDArray[np.int16]  # see `Window`
    block: Labels | None  # None where rows are independent
    kept: Flags  # by `max_block_rows`
    in_range: Flags  # whether the row is known to be one that the check is about
    judged: Flags  # whether it is held against a limit
    residual: Floats  # y − limit(x) of a judged row
    beyond: Flags  # whether it is judged, and past the limit
    missing: Flags  # whether the check cannot place it. A time-out under a max is both missing and judged

    @classmethod
    def of(
        cls, rule: Rule, limits: GroupLimits, residuals: Residuals, batch: Batch, method: Method
    ) -> "CheckedRows":
        rest = batch.left_out
        placed = Placed.of(rule, limits, rest)
        timed_out = np.zeros(len(residuals.values), np.bool_) if batch.timed_out is None else batch.timed_out
        judged = np.concatenate([residuals.in_range, placed.judged])
        residual = np.concatenate([residuals.values, placed.residual])
        block = None
        if method.independent == "blocks" and batch.groups.block is not None and rest.block is not None:
            block = np.concatenate([batch.groups.block, rest.block])
        return cls(
            n_groups=len(batch),
            group=batch.group_of_any_row,
            age=batch.ages,
            block=block,
            kept=np.concatenate([np.ones(len(residuals.values), np.bool_), ~rest.thinned]),
            in_range=np.concatenate([residuals.in_range, placed.in_range]),
            judged=judged,
            residual=residual,
            beyond=judged & (residual > 0 if rule.side == "max" else residual < 0),
            missing=np.concatenate([residuals.in_range & timed_out, placed.missing]),
        )

    def filter(self, wanted: Flags) -> "CheckedRows":
        rows = np.flatnonzero(wanted)
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays: dict[str, Any] = {
            name: each[rows] for name, each in values.items() if isinstance(each, np.ndarray)
        }
        return replace(self, **arrays)

    def in_windows(self, spans: Sequence[int]) -> list["CheckedRows"]:
        """The rows of the last so many periods, for each of `Window.spans`."""
        windows = [self]
        for span in reversed(spans[:-1]):
            windows.insert(0, windows[0].filter(windows[0].age < span))
        return windows

    def count(self, flags: Flags) -> Ints:
        """For each group."""
        return np.bincount(self.group[flags], minlength=self.n_groups)

    def share(self, flags: Flags, among: Flags) -> Floats:
        """For each group; 0 where it has no such rows."""
        return self.count(flags & among) / np.maximum(self.count(among), 1)

    def shares(self, flags: Flags, among: Flags) -> Shares:
        """Like `share`, but ready for a proof."""
        block = None if self.block is None else self.block[among]
        return Shares.of(self.group[among], self.n_groups, flags[among], block)
