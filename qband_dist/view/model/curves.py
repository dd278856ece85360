"""The stored bands of chosen groups, and those of their baseline."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Floats, Ints
from qband_dist.errors import QbandError
from qband_dist.results.output import Output
from qband_dist.results.paths import partition_id
from qband_dist.results.published import Published
from qband_dist.stats.steps import Steps
from qband_dist.storage.store import Store
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.view.model.coordinates import coordinates, on_scale
from qband_dist.view.model.findings import Findings

_MOST_POINTS, _FEWEST_POINTS = 2000, 32  # of a band that is read; the former is finer than any picture
_POINTS_IN_MEMORY = 4_000_000


class Curve(NamedTuple):
    """A band at the coordinates of its x. Without an x, it has one point."""

    x: Floats
    lower: Floats
    upper: Floats
    estimate: Floats
    increasing: bool
    stored_x: pa.Array | None = None  # in its own type
    is_coarsened: bool = False

    @property
    def steps(self) -> Steps:
        return Steps(self.x, self.lower, self.upper, self.increasing)

    @property
    def crossed(self) -> bool:
        return bool((self.lower > self.upper).any())

    def take(self, points: Ints) -> "Curve":
        """Fewer points give a band that is wider, and still valid."""
        return self._replace(
            x=self.x[points],
            lower=self.lower[points],
            upper=self.upper[points],
            estimate=self.estimate[points],
            stored_x=None if self.stored_x is None else self.stored_x.take(points),
            is_coarsened=True,
        )

    def coarsened(self, most: int, keep_near: Any = ()) -> "Curve":
        """About `most` points, spread by place and by x; the worst crossing; and those around some x."""
        count = len(self.x)
        if count <= most:
            return self
        with np.errstate(invalid="ignore", over="ignore"):
            worst = np.fmax(self.lower - self.upper, -np.inf).argmax()
        even = np.arange(most // 2) / (most // 2 - 1)
        kept = [
            (even * (count - 1)).round().astype(np.int64),
            self.x.searchsorted(self.x[0] + even * (self.x[-1] - self.x[0])),
            self.x.searchsorted(keep_near),
            self.x.searchsorted(keep_near, "right") - 1,
            [worst],
        ]
        return self.take(np.unique(np.minimum(np.maximum(np.concatenate(kept), 0), count - 1)))

    def within(self, low: float, high: float) -> "Curve":
        """The same band from edge to edge, and nothing outside that would stretch the y axis."""
        if not len(self.x):
            return self
        x = np.unique(np.append(self.x.clip(low, high), [low, high]))
        estimate = self.estimate[self.x.searchsorted(x, "right") - 1]
        estimate = np.where((x < self.x[0]) | (x > self.x[-1]), np.nan, estimate)
        lower, upper = self.steps.at(x)
        return Curve(x=x, lower=lower, upper=upper, estimate=estimate, increasing=self.increasing)

    def under(self, ceiling: float) -> "Curve":
        """With the values that are off the scale as infinite."""
        lower, upper, estimate = (on_scale(y, ceiling) for y in (self.lower, self.upper, self.estimate))
        return self._replace(lower=lower, upper=upper, estimate=estimate)


NO_CURVE = Curve(x=np.empty(0), lower=np.empty(0), upper=np.empty(0), estimate=np.empty(0), increasing=True)
Curves: TypeAlias = dict[tuple[int, float], Curve]  # by group and γ


def read_curves(
    findings: Findings, groups: Iterable[int], source: Published, table: Table = Table.BANDS
) -> Curves:
    """The bands of some groups, coarsened as they are read if they are long. `source` may be a baseline."""
    wanted, band = np.array(sorted(set(groups)), np.int64), source.record.settings.band
    most = _POINTS_IN_MEMORY // max(len(wanted) * len(band.gammas), 1)
    most = min(max(most, _FEWEST_POINTS), _MOST_POINTS)
    hashes = findings.layout.hashes([key.take(wanted) for key in findings.keys], len(wanted))
    bucket_of, curves = key_tools.bucket_of(hashes, source.record.buckets), {}
    for bucket in np.unique(bucket_of):
        some = wanted[bucket_of == bucket]
        stored = source.bands(findings.layout, [key.take(some) for key in findings.keys], len(some), table)
        for (place, gamma), points in stored.items():
            curve = Curve(
                x=coordinates(points.x),
                lower=points.lower,
                upper=points.upper,
                estimate=points.estimate,
                increasing=band.increasing,
                stored_x=points.x,
            )
            if len(curve.x) <= most:  # a copy, since its arrays would keep all of the bucket's in memory
                curve = curve.take(np.arange(len(curve.x)))._replace(is_coarsened=False)
            curves[int(some[place]), gamma] = curve.coarsened(most)
    return curves


def baseline_curves(findings: Findings, groups: Iterable[int]) -> Curves | None:
    """The baseline's bands of those groups; None if the run had a baseline that can no longer be read."""
    noted = findings.record.baseline
    if noted is None:
        return read_curves(findings, groups, findings.published, Table.BASELINE_BANDS)
    output = Output(findings.published.store if noted.path is None else Store(noted.path))
    try:
        record = output.record(partition_id(noted.partition), noted.number)
        # An output that was removed and begun again has other runs under the same numbers.
        same = record.date == noted.date and record.finished <= findings.record.finished
        source = output.locate(record) if same else None
        return read_curves(findings, groups, source) if source else None
    except (QbandError, pa.ArrowInvalid):
        return None
