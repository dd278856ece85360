"""The envelope of all monotone curves of a shape that fit inside a band, without linear programmes.

A curve is convex up to a *knot* and concave from it; convex and concave curves have theirs at an end.
Turning the plot upside down swaps the two envelopes, so only the upper one is computed here.
"""

import numpy as np

from qband_dist.stats.jit import kernel
from qband_dist.stats.method import Flags, Floats, Ints, Shape


def refine(z: Floats, lower: Floats, upper: Floats, shape: Shape) -> tuple[Floats, Floats] | None:
    """The envelope inside an increasing band that is not crossed; None if no curve fits."""
    finite = np.concatenate([lower[np.isfinite(lower)], upper[np.isfinite(upper)]])
    if lower[-1] == np.inf or upper[0] == -np.inf or not len(finite):
        return lower, upper
    # The bounds are rounded numbers, and a short step can turn their last digit into a steep slope. So the
    # band is first widened by a few digits: rounding may then keep a curve too many, but never lose one.
    padding, band = 1e-15 * np.abs(finite).max(), (lower, upper)
    slack = 1e-10 * np.ptp(finite) + padding
    z, lower, upper = _spread(z), lower - padding, upper + padding
    turned = _turn(z), _turn(upper), _turn(lower)

    least, most = _least_convex(z, lower, upper), _turn(_least_convex(*turned))
    fits = np.logical_and.accumulate(least <= upper + slack) & (least <= most + slack)
    fits &= np.logical_and.accumulate((lower <= most + slack)[::-1])[::-1]
    if shape == "convex":
        fits[:-1] = False
    if shape == "concave":
        fits[1:] = False
    if not fits.any():
        return None
    high = _envelope(z, lower, upper, least, most, fits)
    low = _turn(_envelope(*turned, _turn(most), _turn(least), fits[::-1].copy()))
    low, high = np.minimum(low, high) - padding, np.maximum(low, high) + padding
    low, high = np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)
    return np.clip(low, *band), np.clip(high, *band)


def _turn(values: Floats) -> Floats:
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
    _push_up(z, lower, upper, 0, upper[0], 0.0, np.empty(len(z), np.int64), least)
    return least


@kernel
def _push_up(
    z: Floats,
    floor: Floats,
    ceiling: Floats,
    first: int,
    first_ceiling: float,
    slope: float,
    hull: Ints,
    least: Floats,
) -> None:
    """From `first` on: the least value of a convex curve with at least this slope, by the points so far.

    A curve under an earlier ceiling and over a later floor stays above the line through the two.
    While some curve fits, the newest such line that is not under the one before lies above all others.
    """
    anchor, tangent, size = -1, 0, 0
    least_slope = slope
    for j in range(first, len(z)):
        line = -np.inf if anchor < 0 else floor[anchor] + slope * (z[j] - z[anchor])
        least[j] = max(line, floor[j])
        if floor[j] > line:
            anchor, slope = j, least_slope
            for corner in range(tangent, size):
                a = hull[corner]
                through = (floor[j] - (first_ceiling if a == first else ceiling[a])) / (z[j] - z[a])
                if through >= slope:
                    slope, tangent = through, corner
                elif corner > tangent and slope > least_slope:
                    break
        height = first_ceiling if j == first else ceiling[j]
        is_corner = j == first or j + 1 == len(z) or height != ceiling[j + 1] or height != ceiling[j - 1]
        if is_corner and height < np.inf:
            while size - tangent >= 2:
                a, b = hull[size - 2], hull[size - 1]
                base = first_ceiling if a == first else ceiling[a]
                if (ceiling[b] - base) * (z[j] - z[a]) < (height - base) * (z[b] - z[a]):
                    break
                size -= 1
            hull[size] = j
            size += 1


@kernel
def _envelope(z: Floats, lower: Floats, upper: Floats, least: Floats, most: Floats, fits: Flags) -> Floats:
    """The upper envelope, given each knot's range of values and whether any curve has that knot."""
    n = len(z)
    envelope, pushed, hull = np.full(n, -np.inf), np.empty(n), np.empty(n, np.int64)
    floor, ceiling = -upper, -lower
    for knot in range(n):
        if not fits[knot]:
            continue
        envelope[knot] = max(envelope[knot], most[knot])
        # Only corners constrain a curve, so a knot between two of them adds nothing at any other point.
        if 0 < knot < n - 1 and lower[knot] == lower[knot - 1] and upper[knot] == upper[knot + 1]:
            continue
        _raise_to_minorant(z, upper, knot, most[knot], hull, envelope)
        _push_up(z, floor, ceiling, knot, -least[knot], -np.inf, hull, pushed)
        for j in range(knot + 1, n):
            envelope[j] = max(envelope[j], min(most[j], -pushed[j]))
    return envelope


@kernel
def _raise_to_minorant(z: Floats, upper: Floats, knot: int, top: float, hull: Ints, envelope: Floats) -> None:
    """Raise the envelope to the greatest convex curve under `upper` that reaches `top` at the knot."""
    size = 0
    for j in range(knot + 1):
        height = min(upper[j], top)
        if height == np.inf:
            envelope[j] = np.inf
        elif j == 0 or j == knot or upper[j] != upper[j + 1]:
            while size >= 2:
                a, b = hull[size - 2], hull[size - 1]
                base = min(upper[a], top)
                if (min(upper[b], top) - base) * (z[j] - z[a]) < (height - base) * (z[b] - z[a]):
                    break
                size -= 1
            hull[size] = j
            size += 1
    for corner in range(size):
        a, b = hull[corner], hull[min(corner + 1, size - 1)]
        base = min(upper[a], top)
        envelope[a] = max(envelope[a], base)
        slope = (min(upper[b], top) - base) / (z[b] - z[a])
        for j in range(a + 1, b):
            envelope[j] = max(envelope[j], base + slope * (z[j] - z[a]))
