"""The bets that the block band places on one interval, and the wealth that they bring.

A block of m rows, S of them at or under a candidate for a p-quantile, has the *shortfall* D = p m − S. A bet λ
multiplies its wealth by 1 + λ D for each block. A block so large that this could lose more than the stake has
an *overhang* t, and its factor stays under (1 + t + λ D) e^(−t) too. Both are tangents to e^(λ D), so a factor's
mean is at most e^(λ E D): every row weighs the same. docs/internals/bands.md has the proof.
"""

import numpy as np

from qband_dist.arrays import Counts, Floats, Ints
from qband_dist.stats.jit import inner_kernel, kernel
from qband_dist.stats.method import U

STAKE = 0.99  # the greatest share of its wealth that a bet can lose on a block without an overhang
BET_RATIO = 2.5  # of each bet to the next
TYPICAL_CORRELATION = 0.1  # of two rows of a block, as the choice of the boldest bet supposes

# The boldest bet is one of these multiples of the boldest that leaves no overhang. Larger ones would be valid
# and a little narrower, but miss more often where the size of a block goes with its y.
BOLDNESS = (1.0, 2**0.25, 2**0.5)
# The proof needs this to be at most (1 − STAKE) e^(−t) at the largest overhang, which is 0.0066.
LEAST_FACTOR = 1e-4

MOST_BETS = 32  # more than any interval has


@kernel
def overhang(bet: float, size: int, p: float) -> float:
    """By how much the worst loss on a block of this size exceeds the stake."""
    return max(bet * (1 - p) * size - STAKE, 0.0)


@kernel
def factor(bet: float, size: int, above: int, p: float) -> float:
    """What a block with so many of its rows above the candidate multiplies the wealth by."""
    plain, over = 1 + bet * (above - (1 - p) * size), overhang(bet, size, p)
    discount = 1 - over * (1 - over * (1 / 2 - over * (1 / 6)))  # just under e^(−t), and far quicker
    return max(min(plain, (plain + over) * discount), LEAST_FACTOR)


@kernel
def log_wealth(bet: float, sizes: Counts, above: Counts, p: float) -> float:
    """The logarithm of a bet's wealth after all blocks."""
    logarithm, product = 0.0, 1.0
    for block in range(len(sizes)):
        product *= factor(bet, sizes[block], above[block], p)
        if not 1e-200 < product < 1e200:
            logarithm, product = logarithm + np.log(product), 1.0
    return float(logarithm + np.log(product))


@kernel
def bet_for_independent_rows(rows: float, p: float, log_goal: float) -> float:
    """The bet that reaches the goal on the least shortfall, if rows are independent. No bet is bolder."""
    return float(np.sqrt(2 * log_goal / (p * (1 - p) * rows)))


@inner_kernel
def fewest_above(rows: int, p: float, log_goal: float) -> float:
    """With fewer of so many rows above the candidate, no bet reaches the goal, whatever the blocks."""
    boldest = bet_for_independent_rows(float(rows), p, log_goal)
    # No wealth exceeds exp(λ × shortfall), nor (1 + λ p) to the power of the rows above.
    return float(max((1 - p) * rows + log_goal / boldest, log_goal / np.log1p(boldest * p)))


@inner_kernel
def is_hopeless(shortfall: float, squares: float, greatest: float, boldest: float, log_goal: float) -> bool:
    """Whether no bet up to the boldest reaches the goal, from the sum, squares and greatest of the shortfalls.

    For u up to some u₀ ≥ 0, log(1 + u) ≤ u − u² / (2 + 4 u₀ / 3). So a parabola in λ lies above the log wealth.
    """
    curvature = squares / (2 + 4 * boldest * greatest / 3)
    bet = min(shortfall / (2 * curvature), boldest)
    return bet * (shortfall - bet * curvature) < log_goal * (1 - 1e-9)


@kernel
def place_bets(sizes: Counts, p: float, log_goal: float, of_size: Counts, bets: Floats) -> int:
    """Write the descending bets for blocks of these sizes, and return their number.

    They reach from the boldest that pays down to the best one for blocks of identical rows.
    `of_size` is working space for counting blocks. It is longer than any size, and holds zeros before and after.
    """
    rows, squares, largest = 0, 0, 0
    for size in sizes:
        rows += size
        squares += np.int64(size) * size
        largest = max(largest, size)
    ceiling = bet_for_independent_rows(float(rows), p, log_goal)
    boldest = safe = min(ceiling, STAKE / ((1 - p) * largest))

    if safe * BOLDNESS[1] <= ceiling:
        for size in sizes:
            of_size[U(size)] += 1
        least_needed = np.inf
        for multiple in BOLDNESS:
            needed = _shortfall_needed(safe * multiple, of_size, largest, p, log_goal)
            if safe * multiple <= ceiling and needed < least_needed:
                boldest, least_needed = safe * multiple, needed
        for size in range(largest + 1):
            of_size[size] = 0

    shyest, count = bet_for_independent_rows(float(squares), p, log_goal), 1
    bets[0] = boldest
    while bets[count - 1] > shyest * np.sqrt(BET_RATIO):
        bets[count] = bets[count - 1] / BET_RATIO
        count += 1
    return count


@kernel
def _shortfall_needed(bet: float, of_size: Counts, largest: int, p: float, log_goal: float) -> float:
    """About what shortfall for each row takes a bet to the goal, with `of_size[m]` blocks of m rows."""
    to_win, gain = log_goal, 0.0
    for size in range(1, largest + 1):
        if of_size[U(size)]:
            over = overhang(bet, size, p)
            slope = bet / (1 + over)
            variance = p * (1 - p) * size * (1 + TYPICAL_CORRELATION * (size - 1))
            # The first term is close to t − log(1 + t), which is what an overhang costs.
            to_win += of_size[U(size)] * (over**2 / (2 + 4 * over / 3) + slope**2 * variance / 2)
            gain += of_size[U(size)] * slope * size
    return to_win / gain


@kernel
def best_cases(first_block: Ints, sizes: Counts, wanted: Ints, p: float) -> Floats:
    """For each wanted group, the most log wealth that a bet on all its rows can bring."""
    best = np.zeros(len(wanted))
    for index, group in enumerate(wanted):
        own_sizes, largest = sizes[first_block[group] : first_block[group + 1]], 0
        for size in own_sizes:
            largest = max(largest, size)
        for multiple in BOLDNESS:
            bet = multiple * STAKE / ((1 - p) * largest)
            best[index] = max(best[index], log_wealth(bet, own_sizes, own_sizes, p))
    return best
