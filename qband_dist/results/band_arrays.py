"""The stored bands of many groups, as one array of points plus offsets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.arrays import Floats, Ints
from qband_dist.arrow_types import convert, kind, single_chunk, working
from qband_dist.results.table_file import read_table
from qband_dist.stats.many_steps import ManySteps
from qband_dist.storage.store import Store
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout


class BandValues(NamedTuple):
    """Arrays of one shape. A side without a bound is infinite."""

    lower: Floats
    upper: Floats
    estimate: Floats


class BandArrays(NamedTuple):
    """Band b has the points from `first_point[b]` up to `first_point[b + 1]`: one or more, in ascending x."""

    keys: list[pa.Array]  # of each band
    gamma: Floats  # of each band
    first_point: Ints
    x: pa.Array  # 0 where the job has no x
    lower: Floats
    upper: Floats
    estimate: Floats

    @property
    def n_bands(self) -> int:
        return len(self.gamma)

    def at(self, band: Ints, x: NDArray[Any], *, points: NDArray[Any], increasing: bool) -> BandValues:
        """As `Steps.at`, for one x in each of these bands. `points` is our own x in a form that compares with it.

        The estimate is that of the nearest point to the left, or of the first.
        """
        steps = ManySteps(self.first_point, points, self.lower, self.upper, increasing)
        left, right = steps.around(band, x)
        return BandValues(
            *steps.between(band, left, right), self.estimate[np.maximum(left, self.first_point[band])]
        )


def read_band_arrays(
    store: Store, names: Sequence[str], layout: Layout, gamma: float | None = None
) -> BandArrays:
    """The bands in some files of the table `bands`: all, or those of one level."""
    parts = [_read_file(store, name, layout, gamma) for name in names]
    stored = pa.concat_tables(parts) if parts else layout.schema(Table.BANDS).empty_table()
    stops = np.flatnonzero(stored["x_next"].is_null().to_numpy()) + 1
    last_rows = stored.select([*layout.keys.names, "gamma"]).take(stops - 1)
    lower, upper, estimate = (stored[name].to_numpy() for name in BandValues._fields)
    return BandArrays(
        keys=[single_chunk(convert(last_rows[key.name], working(key.type))) for key in layout.keys],
        gamma=last_rows["gamma"].to_numpy(),
        first_point=np.append(0, stops),
        x=single_chunk(convert(stored["x"], working(layout.x)))
        if layout.has_x
        else pa.repeat(0.0, len(stored)),
        lower=lower,
        upper=upper,
        estimate=estimate,
    )


def _read_file(store: Store, name: str, layout: Layout, gamma: float | None) -> pa.Table:
    # A key stands in each row of its band, so a long one is read as a dictionary.
    texts = [key.name for key in layout.keys if kind(key.type) in ("text", "bytes")]
    columns = [*layout.keys.names, "gamma", "x", "x_next", *BandValues._fields]
    stored = read_table(store, name, columns=columns, required=columns, as_dictionary=texts)
    return stored if gamma is None else stored.filter(stored["gamma"].to_numpy() == gamma)
