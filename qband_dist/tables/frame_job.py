"""Bands of columns in memory: what `qb.band` and `qb.bands` compute."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from qband_dist.arrow_types import convert, kind, plain
from qband_dist.job.sections import BandSettings
from qband_dist.rows import check_type, rows_table
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import band_rows, read_at
from qband_dist.tables.columns import Table
from qband_dist.tables.frames import column_names, column_of, spelled_in, to_pandas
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

    x: str | None
    y: str
    by: tuple[str, ...] = ()
    block: str | None = None
    max_block_rows: int | None = None
    missing_y: str
    band: BandSettings
    at: Any = "steps"

    def method(self, groups: int) -> Method:
        return self.band.method(groups, has_x=self.x is not None)

    def keys_in(self, names: list[str]) -> list[str]:
        """The keys as a frame with these columns spells them."""
        return [spelled_in(names, key, "by") for key in self.by]

    def others_in(self, names: list[str]) -> dict[str, str]:
        """Likewise x, y and the block, by those words, where they are given."""
        given = {"x": self.x, "y": self.y, "block": self.block}
        return {
            setting: spelled_in(names, name, setting) for setting, name in given.items() if name is not None
        }

    def batch(self, frame: Any, where: str = "the frame") -> tuple[Batch, Layout]:
        """A frame's rows, sorted."""
        by, others = self.keys_in(column_names(frame)), self.others_in(column_names(frame))
        columns = {name: column_of(frame, name) for name in (*by, *others.values())}
        types = {name: column.type for name, column in columns.items()}
        for setting, name in [*(("by", key) for key in by), *others.items()]:
            check_type(setting if setting in ("x", "y") else "key", setting, name, types, where)

        def typed(name: str, if_all_null: pa.DataType) -> Any:
            return convert(columns[name], if_all_null) if kind(types[name]) == "null" else columns[name]

        keys = {key: typed(key, pa.string()) for key in by}
        x = typed(others["x"], pa.float64()) if "x" in others else None
        block = typed(others["block"], pa.string()) if "block" in others else None
        rows = rows_table(list(keys.values()), x, columns[others["y"]], block=block)
        layout = Layout.of(
            {name: key.type for name, key in keys.items()}, None if x is None else plain(x.type)
        )
        how = Preparation(method=self.method(1), missing_y=self.missing_y, max_block_rows=self.max_block_rows)
        return prepare(rows, how), layout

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
