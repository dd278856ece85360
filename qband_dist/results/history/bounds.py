"""The bounds of each group at one fixed x, read run by run from the newest."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import kind, working
from qband_dist.errors import JobError
from qband_dist.literals import exact_array
from qband_dist.results.band_arrays import BandArrays, read_band_arrays
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.stats.many_steps import first_after
from qband_dist.storage.store import Store, in_threads
from qband_dist.tables import axis
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.schema import Layout


def threads_for(store: Store) -> int:
    """How many files to read at once. Each thread holds a bucket's bands in memory."""
    return min(pa.cpu_count(), 8) if store.local else 8


def equal_to(column: pa.ChunkedArray, value: Any) -> Flags:
    return np.asarray(pc.equal(column, value), np.bool_)


def fixed_x(value: Any, layout: Layout, setting: str) -> pa.Array | None:
    """The `x` of `read_history`, from what a user gives."""
    if value is None:
        return None
    if not layout.has_x:
        raise JobError(f"This result has no x. Leave out {setting}.")
    return _one_x(value, layout, setting)


def _one_x(value: Any, layout: Layout, setting: str) -> pa.Array:
    x = exact_array([value.item() if isinstance(value, np.number) else value], layout.x, setting)
    if x.null_count or (kind(x.type) == "float" and not np.isfinite(x[0].as_py())):
        raise JobError(f"{setting}: {value!r} is not finite. Give a value that x can have.")
    return x


def stretches_of(checks: pa.Table, latest: Record) -> pa.Table:
    """The x that each verdict is about, those of breaches first. Without a stretch, it is the check's range."""
    rows = checks.select(["group", "run", "x_from", "x_to"])
    is_breach, has_stretch = equal_to(checks["verdict"], "breach"), np.asarray(rows["x_from"].is_valid())
    parts = [rows.filter(is_breach & has_stretch), rows.filter(~is_breach & has_stretch)]
    for name in pc.unique(checks["check_name"]).to_pylist():
        check = latest.settings.check_named(name)
        if check and check.x_range:
            with suppress(JobError):  # an end that x cannot have
                ends = [_one_x(end, latest.table_layout, name)[0] for end in check.x_range]
                others = rows.select(["group", "run"]).filter(
                    equal_to(checks["check_name"], name) & ~has_stretch
                )
                repeated = (pa.repeat(end, len(others)) for end in ends)
                parts.append(pa.table([*others.columns, *repeated], schema=rows.schema))
    return pa.concat_tables(parts)


class FixedX:
    """Reads bounds at one x for each group: the given one, or one of the first band that it meets.

    That is the middle of the band's stored points, or of those that a check's verdict is about. A band holds
    at all x at once, so an x that is chosen from the data costs no confidence.
    """

    def __init__(self, layout: Layout, keys: Sequence[pa.Array], n_groups: int, x: pa.Array | None) -> None:
        self._layout, self._keys, self._hashes = layout, keys, layout.hashes(keys, n_groups)
        self._type = working(layout.x)
        self._x = np.zeros(n_groups, axis.to_numbers(pa.array([], self._type)).dtype)
        self._is_chosen = np.full(n_groups, x is not None)
        if x is not None:
            self._x[:] = axis.to_numbers(x)

    @property
    def x(self) -> pa.Array:
        """Each group's x; null if no run had a band of it, or the job has no x."""
        known = self._is_chosen & self._layout.has_x
        return pc.if_else(known, axis.from_numbers(self._x.tolist(), self._type), None)

    def read(self, run: Published, stretches: pa.Table) -> pa.Table:
        """A row for each of the run's bands: group, gamma, lower, upper and estimate.

        `stretches` are the run's own, from `stretches_of`. Of several for one group, the first counts.
        """
        bucket_of = key_tools.bucket_of(self._hashes, run.record.buckets)

        def of_bucket(bucket: int) -> pa.Table:
            names = [file.name for file in run.files.get(bucket, ()) if file.table == Table.BANDS]
            bands = read_band_arrays(run.store, names, run.layout)
            return self._at_x(run, bands, np.flatnonzero(bucket_of == bucket), stretches)

        # No group is in two buckets, so no two threads choose the same x.
        buckets = np.unique(bucket_of).tolist() or [-1]  # without a group, one that has no files
        return pa.concat_tables(in_threads(of_bucket, buckets, threads_for(run.store)))

    def _at_x(self, run: Published, bands: BandArrays, candidates: Ints, stretches: pa.Table) -> pa.Table:
        theirs = self._layout.adopt_keys(run.layout, bands.keys)
        place = key_tools.match(
            [key.take(candidates) for key in self._keys], len(candidates), theirs, bands.n_bands
        )
        band = np.flatnonzero(place >= 0)
        group, points = candidates[place[band]], axis.to_numbers(bands.x)
        self._choose(group, points, bands.first_point[band], bands.first_point[band + 1], stretches)
        bounds = bands.at(band, self._x[group], points=points, increasing=run.record.settings.band.increasing)
        return pa.table({"group": group, "gamma": bands.gamma[band], **bounds._asdict()})

    def _choose(
        self, group: Ints, points: NDArray[Any], first: Ints, stop: Ints, stretches: pa.Table
    ) -> None:
        """Give an x to each of these bands' groups that has none yet."""
        band = np.unique(group, return_index=True)[1]
        band = band[~self._is_chosen[group[band]]]
        if not len(band):
            return
        group, first, stop = group[band], first[band], stop[band]
        self._x[group], self._is_chosen[group] = points[(first + stop - 1) // 2], True

        stretch = pc.index_in(group, stretches["group"].combine_chunks()).fill_null(-1).to_numpy()
        group, first, stop, stretch = (each[stretch >= 0] for each in (group, first, stop, stretch))
        x_from, x_to = (axis.to_numbers(stretches[name])[stretch] for name in ("x_from", "x_to"))
        start, end = first_after(points, first, stop, x_from), first_after(points, first, stop, x_to)
        self._x[group] = np.where(start < end, points[np.maximum((start + end - 1) // 2, 0)], x_from)
