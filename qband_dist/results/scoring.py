"""The stored bands of one level, evaluated at the rows of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Ints
from qband_dist.arrow_types import single_chunk
from qband_dist.errors import InputError
from qband_dist.results.band_arrays import BandArrays, BandValues, read_band_arrays
from qband_dist.results.published import Published
from qband_dist.rows import find_column, missing_column
from qband_dist.sources.nested import find_path
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.frames import column_names, column_of, row_count, with_columns
from qband_dist.tables.key_index import KeyIndex
from qband_dist.tables.new_x import comparable
from qband_dist.tables.schema import Layout

_ROWS_AT_ONCE = 16_384  # so that the arrays of a search stay in the processor's cache


@dataclass(frozen=True, eq=False, kw_only=True)
class Scorer:
    """Holds all that it needs in memory, so it can be sent to a worker."""

    layout: Layout
    x_name: str | None
    increasing: bool
    prefix: str  # of the new columns
    groups: KeyIndex
    band_of_group: Ints  # a place in `bands`; −1 for a group without one
    bands: BandArrays

    @classmethod
    def read(cls, run: Published, gamma: float, prefix: str) -> "Scorer":
        excerpt = run.excerpt(gammas=[gamma])
        described = excerpt.all_rows(Table.GROUPS)
        groups = described.filter(described["gamma"].to_numpy() == gamma)
        names = [file.name for file in excerpt.files if file.table == Table.BANDS]
        bands = read_band_arrays(run.store, names, run.layout, gamma)
        return cls(
            layout=run.layout,
            x_name=run.record.x,
            increasing=run.record.settings.band.increasing,
            prefix=prefix,
            groups=KeyIndex(groups.keys, len(groups)),
            band_of_group=key_tools.match(bands.keys, bands.n_bands, groups.keys, len(groups)),
            bands=bands,
        )

    def scored(self, frame: Any) -> Any:
        """A copy of a pandas, Polars or Arrow frame, or of a dict, with the columns of `BandValues` added."""
        return with_columns(frame, self._scores(frame))

    def _scores(self, frame: Any) -> dict[str, pa.Array]:
        names, new_names = column_names(frame), [self.prefix + name for name in BandValues._fields]
        if taken := [name for name in new_names if name in names]:
            raise InputError(
                f'The frame already has the column {taken[0]!r}. Drop it, or pass a prefix such as prefix="p95_".'
            )
        if self.x_name is None:
            x = pa.repeat(0.0, row_count(frame))
        else:
            x = single_chunk(_column(frame, [self.x_name], "x"))
        spellings = zip(self.layout.by, self.layout.keys.names, strict=True)
        keys = [_column(frame, either, "by") for either in spellings]
        if any(len(key) != len(x) for key in keys):
            raise InputError("The frame's columns differ in length. Give each row its keys and its x.")

        group = self.groups.groups_of(keys, self.layout.by, len(x))
        lower, upper, estimate = self._at(np.append(self.band_of_group, -1)[group], x)
        columns = (
            pa.array(lower, mask=group < 0),
            pa.array(upper, mask=group < 0),
            pa.array(estimate, from_pandas=True),
        )
        return dict(zip(new_names, columns, strict=True))

    def _at(self, band: Ints, x: pa.Array) -> BandValues:
        """Without a band or an x, the bounds are infinite, as those of `Band.at` are, and the estimate is NaN."""
        found = BandValues(*(np.full(len(x), absent) for absent in (-np.inf, np.inf, np.nan)))
        own_x = self.bands.x
        known, points, new_x = comparable(
            own_x.to_numpy(zero_copy_only=False), own_x.type, x, repr(self.x_name)
        )
        rows, new_x = np.flatnonzero(known & (band >= 0)), new_x[band[known] >= 0]
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            bounds = self.bands.at(band[rows[part]], new_x[part], points=points, increasing=self.increasing)
            for column, values in zip(found, bounds, strict=True):
                column[rows[part]] = values
        return found


def _column(frame: Any, spellings: Sequence[str], setting: str) -> Any:
    """The values under the first of these names that the frame has, or at that path into a struct or a map."""
    names = column_names(frame)
    for wanted in spellings:
        if name := find_column(wanted, names, setting, "the frame"):
            return column_of(frame, name)
    for name in (name for name in names if spellings[0].lower().startswith(f"{name.lower()}.")):
        batch = pa.record_batch({name: single_chunk(column_of(frame, name))})
        if batch[name].null_count == len(batch):  # Python objects show their type only in their values
            return pa.nulls(len(batch))
        if path := find_path(spellings[0], batch.schema, setting, "the frame"):
            return path.values(batch, batch.schema)
    raise missing_column(spellings[0], names, setting, "the frame")
