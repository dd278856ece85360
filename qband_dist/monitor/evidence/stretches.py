"""The longest unbroken stretch of x on which something holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.stats.method import Flags
from qband_dist.tables.axis import distance


def longest(cuts: NDArray[Any], holds: Flags, joined: Flags) -> tuple[Any, Any] | None:
    """The ends of the longest stretch; of equally long ones, the first.

    `holds` is for each cut, and `joined` for each pair of neighbours.
    """
    if not holds.any():
        return None
    joined = joined & holds[:-1] & holds[1:]
    starts = cuts[holds & np.concatenate([[True], ~joined])]
    stops = cuts[holds & np.concatenate([~joined, [True]])]
    with np.errstate(invalid="ignore"):
        best = int(np.nan_to_num(distance(stops, starts)).argmax())
    return starts[best], stops[best]
