"""Narrowing the bands of a batch with their shape."""

import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.groups import Groups
from qband_dist.stats.method import Method
from qband_dist.stats.shapes.envelope import trim
from qband_dist.stats.shapes.rounds import narrow_by_rows


def refine(
    groups: Groups,
    z: Floats,
    lower: Floats,
    upper: Floats,
    *,
    wanted: Ints,
    gamma: float,
    kappa: Floats,
    method: Method,
) -> list[int]:
    """Narrow the wanted groups' bounds in place, and list those that reject the shape, whose bounds stay."""
    rejected = []
    for group in wanted.tolist():
        at = groups.points(group)
        own_z, low, high = _ascending(z[at], lower[at], upper[at], method)
        narrowed = trim(own_z, low, high, method.shape)
        if narrowed is not None and method.refine == "rows":
            band = own_z, *narrowed
            narrowed = narrow_by_rows(
                groups, group, band, gamma=gamma, kappa=float(kappa[group]), method=method
            )
        if narrowed is None:
            rejected.append(group)
        else:
            low[:], high[:] = narrowed
    return rejected


def trim_in_place(z: Floats, lower: Floats, upper: Floats, method: Method) -> None:
    """Narrow one band that has not rejected its shape to its envelope at these ascending z."""
    z, low, high = _ascending(z, lower, upper, method)
    if (narrowed := trim(z, low, high, method.shape)) is not None:
        low[:], high[:] = narrowed


def _ascending(z: Floats, lower: Floats, upper: Floats, method: Method) -> tuple[Floats, Floats, Floats]:
    """A band in the order in which its curve increases. The bounds are views."""
    return (z, lower, upper) if method.increasing else (np.negative(z[::-1]), lower[::-1], upper[::-1])
