"""The step functions of many bands at once, as one array of points plus offsets."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints


class ManySteps(NamedTuple):
    """Band b has the points from `first_point[b]` up to `first_point[b + 1]`, in ascending x.

    Methods that take `band` and `x` look at one x in each of those bands, none of which may be empty.
    """

    first_point: Ints
    x: NDArray[Any]
    lower: Floats
    upper: Floats
    increasing: bool

    @property
    def n_bands(self) -> int:
        return len(self.first_point) - 1

    @property
    def band_of_point(self) -> Ints:
        return np.repeat(np.arange(self.n_bands), np.diff(self.first_point))

    @property
    def ends(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each band's first and last x."""
        return self.x[self.first_point[:-1]], self.x[self.first_point[1:] - 1]

    def around(self, band: Ints, x: NDArray[Any]) -> tuple[Ints, Ints]:
        """The last point at or before each x, and the first at or after it; one beyond the band if none is."""
        first = self.first_point[band]
        after = first_after(self.x, first, self.first_point[band + 1], x)
        return after - 1, after - (self.x[np.maximum(after - 1, first)] == x)

    def between(self, band: Ints, left: Ints, right: Ints) -> tuple[Floats, Floats]:
        """As `Steps.between`, for the points of `around`."""
        first, stop = self.first_point[band], self.first_point[band + 1]
        sides = (np.maximum(left, first), left >= first), (np.minimum(right, stop - 1), right < stop)
        (low, has_lower), (high, has_upper) = sides if self.increasing else sides[::-1]
        return np.where(has_lower, self.lower[low], -np.inf), np.where(has_upper, self.upper[high], np.inf)

    def cut_at(self, band: Ints, x: NDArray[Any]) -> "ManySteps":
        """The same step functions with these points too, which ascend by band and then by x."""
        left, right = self.around(band, x)
        is_new = left != right
        is_new[1:] &= (band[1:] != band[:-1]) | (x[1:] != x[:-1])
        band, x, left, right = band[is_new], x[is_new], left[is_new], right[is_new]
        lower, upper = self.between(band, left, right)
        return self._replace(
            first_point=self.first_point + band.searchsorted(np.arange(self.n_bands + 1)),
            x=np.insert(self.x, right, x),
            lower=np.insert(self.lower, right, lower),
            upper=np.insert(self.upper, right, upper),
        )

    def filter(self, wanted: Flags) -> "ManySteps":
        """With only the wanted points."""
        if wanted.all():
            return self
        points = np.flatnonzero(wanted)
        return self._with(points.searchsorted(self.first_point), points)

    def take(self, bands: Ints) -> tuple["ManySteps", Ints]:
        """These bands, and the place that each of their points has here."""
        lengths = np.diff(self.first_point)[bands]
        first_point = np.append(0, lengths.cumsum())
        points = np.arange(first_point[-1]) + np.repeat(self.first_point[bands] - first_point[:-1], lengths)
        return self._with(first_point, points), points

    def any_point(self, flags: Flags) -> Flags:
        """For each band, whether the flag of any of its points is set."""
        return np.logical_or.reduceat(flags, self.first_point[:-1])

    def _with(self, first_point: Ints, points: Ints) -> "ManySteps":
        return ManySteps(first_point, self.x[points], self.lower[points], self.upper[points], self.increasing)


def first_after(points: NDArray[Any], first: Ints, stop: Ints, x: NDArray[Any]) -> Ints:
    """For one x in each stretch of ascending `points`, the first point above it; `stop` if there is none."""
    last_not_above, last = first - 1, stop - 1
    for power in reversed(range(int((stop - first).max(initial=0)).bit_length())):
        probe = np.minimum(last_not_above + (1 << power), last)
        last_not_above += (probe - last_not_above) * (points.take(probe) <= x)
    return last_not_above + 1
