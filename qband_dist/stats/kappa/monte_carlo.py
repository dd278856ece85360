"""The paper's Monte Carlo κ on one design, in chunks of walks that can run anywhere."""

from collections.abc import Iterable
from math import sqrt

import numpy as np

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.critical import cdf
from qband_dist.stats.intrinsics import LANES
from qband_dist.stats.kappa.bonferroni import simple_kappa
from qband_dist.stats.kappa.corridors import corridors
from qband_dist.stats.kappa.scan import Scan
from qband_dist.stats.kappa.walks import Sums, draw
from qband_dist.stats.method import Family, Method

_CANDIDATES = 32


def kappa(ends: Ints, p: float, method: Method) -> float:
    """The whole simulation, in this process."""
    return kappa_from([lowest_levels(ends, p, method, chunks(int(ends[-1]), method))], method)


def chunks(rows: int, method: Method) -> list[range]:
    """The blocks of walks, in sets that fit in memory together."""
    blocks = -(-method.simulations // LANES)
    at_once = min(max(2**18 // rows, 1), 32)
    return [range(first, min(first + at_once, blocks)) for first in range(0, blocks, at_once)]


def lowest_levels(ends: Ints, p: float, method: Method, blocks: Iterable[range]) -> Floats:
    """The smallest of these walks' worst levels, ascending: as many as could hold κ."""
    rows, distinct = int(ends[-1]), len(ends) - 1
    smallest = simple_kappa(np.array([rows]), np.array([distinct]), method.alpha, method.weighted)[0]
    kappas = np.geomspace(0.5, smallest / 2, _CANDIDATES).tolist()
    corridor = corridors(rows, p, kappas, method.weighted)
    levels = []
    for chunk in blocks:
        walks = min(chunk.stop * LANES, method.simulations) - chunk.start * LANES
        # Only a chunk's low end can hold κ. The rest is reported at a level below its own, which can
        # only lower κ, and does so only if the chunk is off by seven standard deviations.
        expected = method.alpha * walks
        wanted = (
            int(min(expected + 7 * sqrt(expected) + 8, method.monte_carlo_rank)) + len(chunk) * LANES - walks
        )
        sums = draw(p, method.seed, chunk, rows).at(ends)
        step, misses = _list_misses(sums, ends, p, method.family, corridor, wanted)
        worst = np.full(len(chunk) * LANES, kappas[max(step - 1, 0)])
        np.minimum.at(worst, misses[:, 0], _levels(misses, p, method.weighted))
        levels.append(worst[:walks])
    return np.sort(np.concatenate(levels))[: method.monte_carlo_rank]


def kappa_from(parts: Iterable[Floats], method: Method) -> float:
    """Join the results of `lowest_levels` for all the chunks."""
    return float(np.sort(np.concatenate(list(parts)))[method.monte_carlo_rank - 1])


def _list_misses(
    sums: Sums, ends: Ints, p: float, family: Family, corridor: Sums, wanted: int
) -> tuple[int, Ints]:
    """The first candidate at which fewer than `wanted` walks miss, and the misses at the one above it."""
    stops = np.unique(np.ceil((len(ends) - 1) / 4.0 ** np.arange(8))).astype(np.int64)
    room = 16 * LANES * len(sums)
    while True:
        scan = Scan(sums, ends, p=p, family=family, corridor=corridor, allowed=wanted, room=room)
        for stop in stops.tolist():
            scan.advance(stop)
        if scan.misses is not None and scan.recorded <= room:
            return scan.step, scan.misses[: scan.recorded]
        room = scan.recorded


def _levels(misses: Ints, p: float, weighted: bool) -> Floats:
    pairs, which = np.unique(misses[:, 1] << 32 | misses[:, 2], return_inverse=True)
    m, total = pairs >> 32, pairs & 0xFFFFFFFF
    level = np.minimum(cdf(m, p, total), cdf(m, 1 - p, m - total))
    return (level / np.sqrt(m) if weighted else level)[which]
