"""Bands of columns in memory: what `qb.band` and `qb.bands` compute."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from qband_dist.arrow_types import convert, kind, plain
from qband_dist.job.sections import BandSettings
from qband_dist.rows import KINDS, Roles, Use, check_type
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import band_rows, read_at
from qband_dist.tables.columns import Table
from qband_dist.tables.frames import column_of, roles_in, to_pandas
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.prepare import Preparation, prepare
from qband_dist.tables.schema import Layout
from qband_dist.tables.text import exact_texts
from qband_dist.wording import counted, group_name, quantile

# Simulations are shared by all calls in a process; only ladders are kept, which are small.
_LADDERS: dict[Any, Any] = {}


def process_kappas() -> Kappas:
    return Kappas(ladders=_LADDERS)


class FrameBands(NamedTuple):
    table: pd.DataFrame
    warning: str | None  # about crossed bands


@dataclass(frozen=True, kw_only=True)
class FrameJob:
    """The settings for a frame, or for each partition of one that holds whole groups."""

    roles: Roles
    max_block_rows: int | None = None
    missing_y: str
    band: BandSettings
    at: Any = "steps"

    def method(self, groups: int) -> Method:
        return self.band.method(groups, has_x=self.roles.x is not None)

    def batch(self, frame: Any, where: str = "the frame") -> tuple[Batch, Layout]:
        """A frame's rows, sorted."""
        roles = roles_in(frame, self.roles)
        columns = {name: column_of(frame, name) for name in roles.names}
        types = {name: column.type for name, column in columns.items()}
        for use in roles.uses:
            check_type(use.role, use.role, use.name, types, where)

        def values_of(use: Use) -> Any:
            if kind(types[use.name]) != "null":
                return columns[use.name]
            return convert(columns[use.name], pa.float64() if use.role in KINDS else pa.string())

        key_types = {use.name: values_of(use).type for use in roles.uses if use.role == "by"}
        x_type = next((plain(values_of(use).type) for use in roles.uses if use.role == "x"), None)
        how = Preparation(method=self.method(1), missing_y=self.missing_y, max_block_rows=self.max_block_rows)
        return prepare(roles.table(values_of), how), Layout.of(key_types, x_type)

    def bands(self, frame: Any, groups: int | None = None) -> FrameBands:
        """A frame's `bands` table. `groups` is their number in the whole job, if this frame is a part of it."""
        batch, layout = self.batch(frame)
        method, kappas, at = self.method(groups or len(batch)), process_kappas(), read_at(self.at, layout.x)
        parts, crossed = [layout.keyed(Table.BANDS)], list[tuple[int, float]]()
        for gamma in self.band.gammas:
            fit = batch.fit(gamma, method, kappas)
            parts += band_rows(batch, fit, method, at)
            crossed += [(group, gamma) for group in (fit.outcome == OUTCOMES.index("crossed")).nonzero()[0]]
        table = to_pandas(layout.table(Table.BANDS, KeyedRows.concat(parts)), [*layout.keys.names, "gamma"])
        return FrameBands(table, _about_crossed(crossed, batch, layout, method) if crossed else None)


def _about_crossed(crossed: list[tuple[int, float]], batch: Batch, layout: Layout, method: Method) -> str:
    group, gamma = crossed[0]
    keys = {name: exact_texts(key.take([group]))[0] for name, key in zip(layout.by, batch.keys, strict=True)}
    return (
        f"{counted(len(crossed), 'band')} crossed, such as the {quantile(gamma)} of {group_name(keys)!r}: lower "
        f"exceeds upper somewhere, since no {method.direction} curve fits the rows. Check direction, and whether "
        "the rows are independent. qb.analyze lists each band's outcome."
    )
