"""The block band by the definitions of docs/internals/bands.md, in plain Python. It shares no code with the package.

A row is a tuple (x, y, block).
"""

from collections import Counter
from itertools import count
from math import ceil, exp, fsum, inf, log, sqrt

STAKE = 0.99


def has_hope(blocks, share, p, alpha):
    return blocks * log(1 / (1 - p)) >= log(10 / (alpha * share))


def tests(rows, p, alpha):
    """The level of each interval of a lower bound that reaches to the right, by its (first x, last x)."""
    xs, n, candidates = sorted(x for x, _, _ in rows), len(rows), set()
    for scale in count():
        length = ceil(n / 2**scale)
        steps = ceil(3 * (n - length) / length)
        for step in range(steps + 1):
            last = xs[length + (n - length) * step // max(steps, 1) - 1]
            candidates.add(([x for x in xs if x <= last][-length], last))
        if length == 1 or not has_hope(length, length / n, p, alpha):
            break
    kept = {}
    for first, last in candidates:
        sizes = Counter(block for x, _, block in rows if first <= x <= last).values()
        m = sum(sizes)
        if m == n or has_hope(m * m / sum(size * size for size in sizes), m / n, p, alpha):
            kept[first, last] = m
    return {interval: alpha * m / sum(kept.values()) for interval, m in kept.items()}


def overhang(bet, size, p):
    return max(0, bet * (1 - p) * size - STAKE)


def log_factor(bet, size, under, p):
    t, plain = overhang(bet, size, p), 1 + bet * (p * size - under)
    return log(max(1e-4, min(plain, (plain + t) * (1 - t + t**2 / 2 - t**3 / 6))))


def bets(sizes, p, level):
    def best_for(variance):
        return sqrt(2 * log(1 / level) / (p * (1 - p) * variance))

    def shortfall_needed(bet):
        costs, gains = [log(1 / level)], []
        for m in sizes:
            t = overhang(bet, m, p)
            costs += [
                3 * t * t / (6 + 4 * t),
                (bet / (1 + t)) ** 2 * p * (1 - p) * (m + m * (m - 1) / 10) / 2,
            ]
            gains.append(bet * m / (1 + t))
        return fsum(costs) / fsum(gains)

    ceiling = best_for(sum(sizes))
    safe = min(ceiling, STAKE / ((1 - p) * max(sizes)))
    placed = [
        min((bet for bet in (safe, safe * 2**0.25, safe * 2**0.5) if bet <= ceiling), key=shortfall_needed)
    ]
    while placed[-1] > sqrt(2.5) * best_for(sum(size * size for size in sizes)):
        placed.append(placed[-1] / 2.5)
    return placed


def refutes(inside, candidate, p, level):
    """Whether the mean wealth of the bets on these rows reaches 1 / level."""
    level *= exp(-1e-7)
    sizes = Counter(block for _, _, block in inside)
    under = Counter(block for _, y, block in inside if y <= candidate)
    wealths = []
    for bet in bets(list(sizes.values()), p, level):
        logarithm = fsum(log_factor(bet, size, under[block], p) for block, size in sizes.items())
        wealths.append(exp(min(logarithm, 700)))
    return sum(wealths) / len(wealths) >= 1 / level


def least_unrefuted(inside, p, level):
    candidates = sorted({-inf, *(y for _, y, _ in inside)})
    return next(candidate for candidate in candidates if not refutes(inside, candidate, p, level))


def interval_bounds(rows, gamma, alpha, increasing, upper):
    """What each interval of one side proves about the curve: a bound on y, by its (least x, greatest x)."""
    y_sign, p = (-1, 1 - gamma) if upper else (1, gamma)
    x_sign = y_sign if increasing else -y_sign
    mirrored = [(x_sign * x, y_sign * y, block) for x, y, block in rows]
    found = {}
    for (first, last), level in tests(mirrored, p, alpha / 2).items():
        inside = [row for row in mirrored if first <= row[0] <= last]
        found[tuple(sorted([x_sign * first, x_sign * last]))] = y_sign * least_unrefuted(inside, p, level)
    return found


def band(rows, gamma, alpha, increasing):
    """The lower and the upper bound at each distinct x."""
    from_below = interval_bounds(rows, gamma, alpha, increasing, upper=False)
    from_above = interval_bounds(rows, gamma, alpha, increasing, upper=True)

    def reaching(bounds, point, rightwards):
        return [y for (first, last), y in bounds.items() if (last <= point if rightwards else point <= first)]

    points = sorted({x for x, _, _ in rows})
    lower = [max(reaching(from_below, point, increasing), default=-inf) for point in points]
    upper = [min(reaching(from_above, point, not increasing), default=inf) for point in points]
    return lower, upper
