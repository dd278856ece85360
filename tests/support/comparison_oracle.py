"""The comparison by its definition: every labelling of the units, one by one. It shares no code with the product."""

from fractions import Fraction
from itertools import combinations
from math import inf, isinf, log, sqrt

import numpy as np

from tests.support.oracle import least_estimate

# Each stretch as its quarters of the rows, with its share of the attention.
STRETCHES = {(0, 1, 2, 3): 0.5, (0, 1): 0.15, (2, 3): 0.15, (0,): 0.05, (1,): 0.05, (2,): 0.05, (3,): 0.05}


def rank_scores(x, y, gamma, direction):
    """1 above the pooled estimate, 0 below it, and on it what gives each of its steps a mean of 1 − γ."""
    curve = dict(zip(sorted(set(x)), least_estimate(x, y, gamma, direction), strict=True))
    scores = []
    for place, value in zip(x, y, strict=True):
        level = curve[place]
        step = [other for where, other in zip(x, y, strict=True) if curve[where] == level]
        owed = (1 - Fraction(str(gamma))) * len(step) - sum(other > level for other in step)
        scores.append(float(owed / step.count(level) if value == level else value > level))
    return scores


def quarters(x):
    """For each row, the quarter of all rows that holds the middle of those with its x."""
    before = [sum(other < place for other in x) for place in x]
    return [
        int((rows + Fraction(x.count(place), 2)) * 4 / len(x)) for rows, place in zip(before, x, strict=True)
    ]


def moved(y, current, sign, margin):
    """y, with the baseline's finite values moved by the margin."""
    units, share = margin
    return [
        value
        if is_current or isinf(value)
        else value * (1 + (sign if value > 0 else -sign) * share) + sign * units
        for value, is_current in zip(y, current, strict=True)
    ]


def ties_against(y, current, sign):
    """The ranks of y, if the baseline wins every tie against a change up (sign 1), and loses it against one down."""
    keys = [(value, 0 if is_current else sign) for value, is_current in zip(y, current, strict=True)]
    return [float(sorted(set(keys)).index(key)) for key in keys]


def p_value(x, y, current, unit, *, gamma, sign, direction="increasing"):
    """The share of all labellings that look as much like a change up (sign 1) or down (−1) as the true one."""
    scores, quarter = np.array(rank_scores(x, y, gamma, direction)), np.array(quarters(x))
    owners = list(zip(unit, current, strict=True))
    units = sorted(set(owners))
    member = np.array([[owner == one for owner in owners] for one in units], float)  # by unit and row
    truth = tuple(place for place, (_, is_current) in enumerate(units) if is_current)
    choices = list(combinations(range(len(units)), len(truth)))
    labellings = np.zeros((len(choices), len(units)))
    np.put_along_axis(labellings, np.array(choices), 1, axis=1)

    statistic = np.full(len(choices), -inf)
    for stretch, share in STRETCHES.items():
        inside = np.isin(quarter, stretch)
        if not inside.any():
            continue
        centred = member @ ((scores - scores[inside].mean()) * inside)
        part = labellings @ (member @ inside) / inside.sum()
        variance = part * (1 - part) * np.sum(centred**2)
        usable = variance > 1e-14
        z = sign * (labellings @ centred)[usable] / np.sqrt(variance[usable])
        statistic[usable] = np.maximum(statistic[usable], z - sqrt(-2 * log(0.05 * share)))
    return float(np.mean(statistic >= statistic[choices.index(truth)] - 1e-7))


def directions(x, y, current, unit, *, gamma, alpha, margin=(0, 0), direction="increasing", strictly=True):
    """The signs of the changes that are proven, both as the rows stand and with the baseline moved by the margin.

    `strictly` asks for more than the margin, and so counts ties against the change.
    """
    now = [place for place, is_current in zip(x, current, strict=True) if is_current]
    before = [place for place, is_current in zip(x, current, strict=True) if not is_current]
    if min(now) > max(before) or min(before) > max(now):
        return set()
    found = set()
    for sign in (1, -1):
        shifted = moved(y, current, sign, margin)
        p_values = [
            p_value(x, values, current, unit, gamma=gamma, sign=sign, direction=direction)
            for values in (y, ties_against(shifted, current, sign) if strictly else shifted)
        ]
        if max(p_values) <= alpha / 2 + 1e-12:
            found.add(sign)
    return found
