"""About how many rows would give a group the bound that it lacks."""

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.families import halved, largest_sizes
from qband_dist.stats.groups import Designs
from qband_dist.stats.method import OUTCOMES, Method


def rows_needed(
    designs: Designs, gamma: float, kappa: Floats, outcome: NDArray[np.int8], method: Method
) -> Ints:
    """The n at which the longest interval has so many rows m that p**m is under its level; −1 if none is needed."""
    chance = {"no-upper": gamma, "no-lower": 1 - gamma, "unbounded": max(gamma, 1 - gamma)}
    p = np.array([chance.get(name, 0) for name in OUTCOMES])[outcome]
    short = p > 0
    p, rows, distinct, kappa = p[short], designs.rows[short], designs.distinct[short], kappa[short]

    def level(kappa: Floats, m: Floats) -> Floats:
        return np.minimum(kappa * np.sqrt(m), 0.5) if method.weighted else kappa

    share = np.maximum(largest_sizes(method.family, distinct), 1) / distinct
    longest = np.ceil(rows * share)
    # Where rows were enough, it is infinite y that left no bound, and more of them would not help.
    enough = p**longest < level(kappa, longest)

    # New rows bring new x, and so more intervals and a smaller κ, unless the x are mostly tied already.
    growing = (2 * distinct > rows) & isinstance(method.family, str) & method.has_x
    share = np.where(growing, 0.5 if halved(method.family) else 1.0, share)
    power = growing * {"simple": 2.0, "bonferroni": 1.5, "auto": 1.0, "monte-carlo": 1.0}.get(
        str(method.kappa), 0.0
    )
    n = rows.astype(np.float64)
    for _ in range(8):
        at_n = kappa
        if isinstance(method.kappa, str):
            # So few rows can hardly miss, which gives them an unusually large κ.
            usual = method.alpha / (
                2 * distinct * (np.sqrt(n / distinct) if method.weighted else 1) ** ~growing
            )
            at_n = np.minimum(kappa, usual) * (rows / n) ** power
        n = np.maximum(np.log(level(at_n, n * share)) / np.log(p) / share, rows)
    needed = np.full(len(outcome), -1, np.int64)
    needed[short] = np.where(enough, -1, np.maximum(np.ceil(n), rows + 1))
    return needed
