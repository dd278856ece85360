"""The envelope of all monotone curves of a shape that fit inside a band, without linear programmes.

A curve is convex up to a *knot* and concave from it; convex and concave curves have theirs at an end.
Turning the plot upside down swaps the two envelopes, so only the upper one is computed here.

An S has many possible knots, but the highest curve at a point has one of three: the point itself, the last
possible knot before it at which the convex part can be as low as the band, or the first after it at which the
concave part can be as high as the band. Between two knots of such a kind, that part's extreme values lie on one
line. A curve with its knot there either stays on its side of the line, and then the next of the three serves
it too, or it crosses the line, which then carries it back to the previous one. So the time is linear.
"""

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.jit import inner_kernel, kernel
from qband_dist.stats.method import Shape, Signed


def trim(z: Floats, lower: Floats, upper: Floats, shape: Shape) -> tuple[Floats, Floats] | None:
    """The envelope inside an increasing band that is not crossed; None if no curve fits."""
    finite = np.concatenate([lower[np.isfinite(lower)], upper[np.isfinite(upper)]])
    if lower[-1] == np.inf or upper[0] == -np.inf or not len(finite):
        return lower, upper
    # The bounds are rounded numbers, and a short step can turn their last digit into a steep slope. So the
    # band is first widened by a few digits: rounding may then keep a curve too many, but never lose one.
    padding, band = 1e-15 * np.abs(finite).max(), (lower, upper)
    slack = 1e-10 * np.ptp(finite) + padding
    z, lower, upper = _spread(z), lower - padding, upper + padding
    turned = turn(z), turn(upper), turn(lower)

    least, most = _least_convex(z, lower, upper), turn(_least_convex(*turned))
    fits = np.logical_and.accumulate(least <= upper + slack) & (least <= most + slack)
    fits &= np.logical_and.accumulate((lower <= most + slack)[::-1])[::-1]
    if shape == "convex":
        fits[:-1] = False
    if shape == "concave":
        fits[1:] = False
    if not fits.any():
        return None
    high = _envelope(z, lower, upper, least, most, fits)
    low = turn(_envelope(*turned, turn(most), turn(least), fits[::-1].copy()))
    low, high = np.minimum(low, high) - padding, np.maximum(low, high) + padding
    low, high = np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)
    return np.clip(low, *band), np.clip(high, *band)


def turn(values: Floats) -> Floats:
    """The values of the plot when it is turned upside down."""
    return -values[::-1]


@kernel
def _spread(z: Floats) -> Floats:
    """Integers that are too close to differ as floats, moved apart by the least amount."""
    apart = z.copy()
    for j in range(1, len(z)):
        if apart[j] <= apart[j - 1]:
            apart[j] = np.nextafter(apart[j - 1], np.inf)
    return apart


def _least_convex(z: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least value at each point of an increasing convex curve that fits the band up to there."""
    least = np.empty_like(z)
    _push_up(z, lower, upper, 0.0, np.empty(len(z), np.int64), least)
    return least


@kernel
def _push_up(z: Floats, floor: Floats, ceiling: Floats, slope: float, hull: Ints, least: Floats) -> None:
    """The least value at each point of a convex curve with at least this slope, by the points so far.

    A curve under an earlier ceiling and over a later floor stays above the line through the two.
    While some curve fits, the newest such line that is not under the one before lies above all others.
    """
    anchor, tangent, size = -1, 0, 0
    least_slope = slope
    for j in range(len(z)):
        line = -np.inf if anchor < 0 else floor[anchor] + slope * (z[j] - z[anchor])
        least[j] = max(line, floor[j])
        if floor[j] > line:
            anchor, slope = j, least_slope
            for corner in range(tangent, size):
                through = (floor[j] - ceiling[hull[corner]]) / (z[j] - z[hull[corner]])
                if through >= slope:
                    slope, tangent = through, corner
                elif corner > tangent and slope > least_slope:
                    break
        is_corner = j == 0 or j + 1 == len(z) or ceiling[j] != ceiling[j + 1] or ceiling[j] != ceiling[j - 1]
        if is_corner and ceiling[j] < np.inf:
            size = _add_to_hull(z, ceiling, j, hull, tangent, size)


@inner_kernel
def _add_to_hull(z: Floats, height: Floats, point: int, hull: Ints, first: int, size: int) -> int:
    """Add a point to the lower convex hull `hull[first:size]`, and return its new size."""
    while size - first >= 2:
        a, b = hull[size - 2], hull[size - 1]
        if (height[b] - height[a]) * (z[point] - z[a]) < (height[point] - height[a]) * (z[b] - z[a]):
            break
        size -= 1
    hull[size] = point
    return size + 1


def _envelope(z: Floats, lower: Floats, upper: Floats, least: Floats, most: Floats, fits: Flags) -> Floats:
    """The upper envelope, given each knot's range of values and whether any curve has that knot."""
    envelope = np.where(fits, most, -np.inf)
    _raise_to_convex_parts(z, upper, (fits & (most == upper)).nonzero()[0], envelope)
    _raise_to_concave_parts(z, -upper, -lower, most, (fits & (least == lower)).nonzero()[0], envelope)
    return envelope


@kernel
def _raise_to_convex_parts(z: Floats, upper: Floats, knots: Ints, envelope: Floats) -> None:
    """From each knot back to the one before: the greatest convex curve that is under `upper` up to the knot."""
    hull, size, start = np.empty(len(z), np.int64), 0, 0
    for knot in knots:
        for j in range(start, knot + 1):
            if upper[j] == np.inf:
                envelope[j] = np.inf
            elif j == 0 or j == knot or upper[j] != upper[j + 1]:
                size = _add_to_hull(z, upper, j, hull, Signed(0), size)
        corner = size - 1
        while corner >= 0 and hull[corner] >= start:
            a, b = hull[max(corner - 1, 0)], hull[corner]
            envelope[b] = max(envelope[b], upper[b])
            slope = (upper[b] - upper[a]) / (z[b] - z[a])
            for j in range(max(a + 1, start), b):
                envelope[j] = max(envelope[j], upper[a] + slope * (z[j] - z[a]))
            corner -= 1
        start = knot + 1


@kernel
def _raise_to_concave_parts(
    z: Floats, floor: Floats, ceiling: Floats, most: Floats, knots: Ints, envelope: Floats
) -> None:
    """From each knot up to the next: the greatest values of concave curves. The band is given negated."""
    hull, pushed = np.empty(len(z), np.int64), np.empty(len(z))
    for index, knot in enumerate(knots):
        stop = knots[index + 1] if index + 1 < len(knots) else len(z)
        if stop > knot + 1:
            _push_up(z[knot:stop], floor[knot:stop], ceiling[knot:stop], -np.inf, hull, pushed)
            for j in range(knot + 1, stop):
                envelope[j] = max(envelope[j], min(most[j], -pushed[j - knot]))
