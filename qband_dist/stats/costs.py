"""What a group would cost, so that one that cannot be done is named at once. The rates are measured, and rough."""

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.families import interval_counts
from qband_dist.stats.method import Method

MOST_SECONDS = 24 * 3600.0  # of one core, for one band
MOST_ROWS = 2**31 - 2**20  # the kernels count in 32 bits


def seconds(rows: Ints, distinct: Ints, method: Method) -> Floats:
    """About the time of one core for one band."""
    n, points = rows.astype(np.float64), distinct.astype(np.float64)
    intervals = interval_counts(method.family, distinct).astype(np.float64)
    # A size is looked at about once in as many rows as its standard deviation.
    looks = np.minimum(intervals, 8 * n * np.sqrt(points) if method.family == "all" else 40 * n)
    total = 5e-7 * n + 2e-8 * looks
    if method.simulates_each_design:
        total += method.simulations * (5e-9 * n + 1e-9 * looks + 1e-11 * intervals * (rows > distinct))
    if method.kappa == "bonferroni":
        total += 2e-9 * intervals * (rows > distinct)
    if method.refine == "rows":
        total += 5e-6 * n
    return total


def simulation_bytes(rows: Ints, distinct: Ints, method: Method) -> Floats:
    """The memory that a group's own simulation takes."""
    return (600.0 * rows + 512.0 * distinct) * method.simulates_each_design


def too_large(rows: Ints, distinct: Ints, method: Method, memory: float) -> Flags:
    return (seconds(rows, distinct, method) > MOST_SECONDS) | (
        simulation_bytes(rows, distinct, method) > memory
    )
