"""Which way of bounding a curve the settings ask for."""

from dataclasses import replace

from qband_dist.stats.bounds.base import Bounds
from qband_dist.stats.bounds.independent_blocks import IndependentBlocks
from qband_dist.stats.bounds.independent_rows import IndependentRows
from qband_dist.stats.method import Method


def bounds_for(method: Method) -> Bounds:
    """The band of independent blocks or of independent rows; without x, the plain interval of either."""
    if method.independent == "blocks":
        return IndependentBlocks(method)
    if not method.has_x:
        # One point has one interval, and the simple κ of that is α/2: the classical interval for a quantile.
        method = replace(
            method, family="all", kappa="simple" if isinstance(method.kappa, str) else method.kappa
        )
    return IndependentRows(method)
