"""The method by its definitions, in plain Python. It shares no code with the package."""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import accumulate, count, takewhile
from math import ceil, comb, inf, sqrt

import numpy as np
from scipy.optimize import linprog


def family_sizes(family, distinct):
    if isinstance(family, list | tuple):
        return [size for size in range(1, distinct + 1) if size in family]
    largest = distinct if family in ("all", "multiscale") else ceil(distinct / 2)
    term = {
        "all": lambda k: k + 1,
        "dyadic": lambda k: 2**k,
        "fibonacci": lambda k: round(((1 + sqrt(5)) / 2) ** (k + 2) / sqrt(5)),
    }.get(family, lambda k: 1 + k * (k + 1) // 2)
    return list(takewhile(lambda size: size <= largest, map(term, count())))


@cache
def binomial_cdf(m, p):
    return list(accumulate(comb(m, k) * p**k * (1 - p) ** (m - k) for k in range(m + 1)))


@cache
def critical(m, p, kappa, family):
    if m == 0:
        return 0
    level = min(kappa * sqrt(m), 0.5) if family == "multiscale" else kappa
    least = next(k for k, value in enumerate(binomial_cdf(m, p)) if value >= level * (1 - 1e-9))
    return min(least, critical(m - 1, p, kappa, family) + 1)


def intervals(x, family):
    """(first x, last x) of each."""
    z = sorted(set(x))
    return [
        (z[i], z[i + size - 1]) for size in family_sizes(family, len(z)) for i in range(len(z) - size + 1)
    ]


def bounds(x, y, gamma, kappa, family, direction, at):
    """Lower and upper bounds at each value of `at`."""
    family = tuple(family) if isinstance(family, list) else family
    lower, upper = [-inf] * len(at), [inf] * len(at)
    for first, last in intervals(x, family):
        inside = sorted(value for place, value in zip(x, y, strict=True) if first <= place <= last)
        below, above = (critical(len(inside), p, kappa, family) for p in (gamma, 1 - gamma))
        for i, point in enumerate(at):
            after, before = last <= point, point <= first
            if below and (after if direction == "increasing" else before):
                lower[i] = max(lower[i], inside[below - 1])
            if above and (before if direction == "increasing" else after):
                upper[i] = min(upper[i], inside[-above])
    return lower, upper


def least_estimate(x, y, gamma, direction):
    """The max-min formula of isotonic regression."""
    z = sorted(set(x), reverse=direction == "decreasing")

    def quantile(points):
        inside = sorted(value for place, value in zip(x, y, strict=True) if place in points)
        return inside[ceil(Fraction(str(gamma)) * len(inside)) - 1]

    pooled = {(a, b): quantile(set(z[a : b + 1])) for a in range(len(z)) for b in range(a, len(z))}
    fitted = [max(min(pooled[a, b] for b in range(j, len(z))) for a in range(j + 1)) for j in range(len(z))]
    return fitted if direction == "increasing" else fitted[::-1]


def union_bound(x, gamma, kappa, family):
    lengths = Counter(sum(first <= place <= last for place in x) for first, last in intervals(x, family))
    tails = ((m, p, critical(m, p, kappa, family)) for m in lengths for p in (gamma, 1 - gamma))
    return sum(lengths[m] * binomial_cdf(m, p)[c - 1] for m, p, c in tails if c)


def worst_levels(ends, sums, p, family):
    """Each walk's Monte Carlo statistic. `sums` has a row for each of `ends` and a column for each walk."""
    worst = np.full(sums.shape[1], inf)
    for size in family_sizes(family, len(ends) - 1):
        for first in range(len(ends) - size):
            m, total = int(ends[first + size] - ends[first]), sums[first + size] - sums[first]
            level = np.minimum(
                np.array(binomial_cdf(m, p))[total], np.array(binomial_cdf(m, 1 - p))[m - total]
            )
            worst = np.minimum(worst, level / sqrt(m) if family == "multiscale" else level)
    return worst


def envelope(z, lower, upper, shape, direction):
    """By linear programmes in a curve's first value and its slopes; None if no curve fits."""
    n, sign = len(z), 1 if direction == "increasing" else -1
    value = np.array([[1.0] + [z[k + 1] - z[k] if k < j else 0.0 for k in range(n - 1)] for j in range(n)])
    limits = [(row, top) for row, top in zip([*value, *-value], [*upper, *-lower], strict=True) if top < inf]
    slope = np.eye(n)[1:]
    bendings = {
        "convex": [[1] * n],
        "concave": [[-1] * n],
        "s-shaped": [[sign * np.sign(knot - j) for j in range(n)] for knot in range(n)],
    }[shape]
    found = []
    for bending in bendings:
        rules = [*limits, (np.zeros(n), 0), *((-sign * row, 0) for row in slope)]
        rules += [(bending[j] * (slope[j - 1] - slope[j]), 0) for j in range(1, n - 1)]
        problem = {"A_ub": [r for r, _ in rules], "b_ub": [t for _, t in rules], "bounds": (None, None)}
        if linprog(np.zeros(n), **problem).status == 0:
            solved = [linprog(cost, **problem, options={"presolve": False}) for cost in (*value, *-value)]
            found.append([result.fun if result.status == 0 else -inf for result in solved])
    least = np.min(found, axis=0) if found else None
    return None if least is None else (least[:n], -least[n:])
