"""A band as the step functions that it is: its value anywhere, and the points that define it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints


class Steps(NamedTuple):
    """One band at ascending points, of any type that can be ordered."""

    x: NDArray[Any]
    lower: Floats
    upper: Floats
    increasing: bool

    def at(self, new_x: NDArray[Any]) -> tuple[Floats, Floats]:
        """A bound reaches only in the direction in which monotonicity carries it: never interpolate."""
        return self.between(
            self.x.searchsorted(new_x, side="right") - 1, self.x.searchsorted(new_x, side="left")
        )

    def between(self, left: Ints, right: Ints) -> tuple[Floats, Floats]:
        """The bounds, given the last point at or before each x (or −1) and the first at or after it."""
        low, high = (left, right) if self.increasing else (right, left)
        return np.append(self.lower, -np.inf)[low], np.append(self.upper, np.inf)[high]


def corners(first_point: Ints, from_left: list[Floats], from_right: Floats) -> Flags:
    """The points that rebuild each group's steps: its ends, and where a value is first or last seen."""
    keep = np.zeros(len(from_right), np.bool_)
    for values in from_left:
        keep[1:] |= values[1:] != values[:-1]
    keep[:-1] |= from_right[1:] != from_right[:-1]
    filled = first_point[1:] > first_point[:-1]
    keep[first_point[:-1][filled]] = keep[first_point[1:][filled] - 1] = True
    return keep


def spans(lower: Floats, upper: Floats, is_last: Flags, increasing: bool) -> tuple[Floats, Floats]:
    """The bounds from each point up to its group's next; after the last, the open side is infinite."""
    if increasing:
        return lower, np.where(is_last, np.inf, np.roll(upper, -1))
    return np.where(is_last, -np.inf, np.roll(lower, -1)), upper
