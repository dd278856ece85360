"""The totals that are no miss, for several candidates for κ and every interval length."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qband_dist.stats.critical import build, capacity
from qband_dist.stats.kappa import grid
from qband_dist.stats.kappa.walks import Sums, sum_type

OFF_GRID = 30 * grid.STEPS_PER_HALVING  # the step that stands for "smaller than any that walks can show"


def corridors(rows: int, p: float, kappas: Sequence[float], weighted: bool) -> Sums:
    """By candidate and m: the least and the greatest sum of m draws that is no miss."""
    table = np.empty((len(kappas), rows + 1, 2), sum_type(rows))
    for sides, kappa in zip(table, kappas, strict=True):
        sides[:, 0] = least = build(rows, p, kappa, weighted).count
        sides[:, 1] = np.arange(rows + 1) - (least if p == 0.5 else build(rows, 1 - p, kappa, weighted).count)
    return table


def grid_corridors(rows: int, p: float, weighted: bool, first: int, stop: int) -> Sums:
    """`corridors` for these steps of the grid and at least so many rows. Do not write to them."""
    held, rows = _held(p, weighted), capacity(rows)
    if rows not in held:  # a step takes memory only once it is built
        held[rows] = np.empty((OFF_GRID, rows + 1, 2), sum_type(rows)), [False] * OFF_GRID
    table, built = held[rows]
    if not all(built[first:stop]):
        for step in (step for step in range(first, stop) if not built[step]):
            table[step] = corridors(rows, p, [grid.kappa_at(step)], weighted)[0]
            built[step] = True
    return table[first:stop]


@lru_cache(maxsize=6)  # up to 63 MB each, and mostly a tenth of that
def _held(p: float, weighted: bool) -> dict[int, tuple[Sums, list[bool]]]:
    return {}
