"""A bound on how far one set's quantile lies above another's, for two independent sets of independent rows.

Two binomial tests say how unlikely a pair of true quantiles is: one that the canary's is so high, and one that the
control's is so low. Their p-values are independent, so a weighted product of them has a known law, as Fisher's has.
The pairs that it does not refute hold the true one with a chance of 1 − α. The bound is the widest gap among them.
"""

import numpy as np
from scipy.special import rel_entr

from qband_dist.arrays import Floats, Ints
from qband_dist.stats.jit import inner_kernel, kernel

_LEAST_WEIGHT = 0.2  # of one set, beside 1 for the other


def widest_gaps(
    canary: Floats,
    canary_starts: Ints,
    control: Floats,
    control_starts: Ints,
    *,
    p: float,
    alpha: float,
    sign: int,
) -> Floats:
    """For each group, an upper bound on `_gap` between the p-quantiles; not finite where there is none.

    The values ascend within each group. Its rows start at its place in the starts, which have one more.
    """
    weights = _weights(np.diff(canary_starts), np.diff(control_starts))
    bar = bar_for(weights.min(axis=0), alpha)
    return _widest_gaps(canary, canary_starts, control, control_starts, weights, bar, p, sign)


def rows_for_a_bound(
    canary_rows: Ints, control_rows: Ints, *, p: float, alpha: float, infinite: Floats | float = 0.0
) -> Floats:
    """The fewest rows of the canary, with the control's in proportion, that can give a finite bound.

    It is exact unless a share of the canary's values is `infinite`, and then errs on the high side.
    """
    weights = _weights(canary_rows, control_rows)
    bar = bar_for(weights.min(axis=0), alpha)
    evidence_of_a_row = rel_entr(infinite, 1 - p) + rel_entr(1 - infinite, p)
    with np.errstate(divide="ignore"):
        of_canary, of_control = bar / weights[0] / evidence_of_a_row, bar / weights[1] / -np.log1p(-p)
    return np.asarray(np.maximum(of_canary, of_control * canary_rows / np.maximum(control_rows, 1)))


def _weights(canary_rows: Ints, control_rows: Ints) -> Floats:
    """Of each set, by the standard error of its quantile. The larger is 1. They owe nothing to y."""
    errors = 1 / np.sqrt(np.maximum([canary_rows, control_rows], 1))
    return np.asarray(np.maximum(errors / errors.max(axis=0), _LEAST_WEIGHT))


def bar_for(weight: Floats, alpha: float) -> Floats:
    """What E + weight × E' exceeds with a chance of α, for two standard exponentials, as −log p is at most."""
    weight = np.minimum(weight, 1 - 1e-6)  # which the last line makes up for
    low, high = np.zeros(len(weight)), np.full(len(weight), 2 * np.log(2 / alpha))
    for _ in range(40):
        middle = (low + high) / 2
        chance = (np.exp(-middle) - weight * np.exp(-middle / weight)) / (1 - weight)
        low, high = np.where(chance > alpha, middle, low), np.where(chance > alpha, high, middle)
    return np.asarray(high * (1 + 2e-6))


@kernel
def gaps(upper: Floats, lower: Floats, sign: int) -> Floats:
    """`_gap` for each pair."""
    found = np.empty(len(upper))
    for place in range(len(upper)):
        found[place] = _gap(upper[place], lower[place], sign)
    return found


@inner_kernel
def _gap(upper: float, lower: float, sign: int) -> float:
    """The most by which a value up to `upper` exceeds one from `lower` up; infinite if nothing bounds that.

    With a `sign` of 0 it is their difference. Otherwise it is a share of the second, and both should have that sign.
    """
    if not (upper < np.inf and lower > -np.inf):
        return np.inf
    if sign == 0 or lower == np.inf:
        return upper - lower
    if sign > 0:
        return max(upper / lower - 1, -1.0) if lower > 0 else np.inf
    return 1 - upper / lower if lower < 0 and upper <= 0 else np.inf


@kernel
def _widest_gaps(
    canary: Floats,
    canary_starts: Ints,
    control: Floats,
    control_starts: Ints,
    weights: Floats,
    bar: Floats,
    p: float,
    sign: int,
) -> Floats:
    widest = np.full(len(bar), -np.inf)
    for group in range(len(bar)):
        ours = canary[canary_starts[group] : canary_starts[group + 1]]
        theirs = control[control_starts[group] : control_starts[group + 1]]
        # The chances of at most so many canary rows at or over its quantile, and control rows at or under its own.
        so_few_over, so_few_under = _at_most(len(ours), 1 - p), _at_most(len(theirs), p)
        under = len(theirs)
        for over in range(len(ours) + 1):
            is_last = so_few_over[over] > 1 - 1e-9  # it stands for all further ones, with a p-value of 1
            left = bar[group] + weights[0, group] * (0.0 if is_last else np.log(so_few_over[over]))
            if left > 0:
                least = np.exp(-left / weights[1, group])
                while under > 0 and so_few_under[under - 1] > least:
                    under -= 1
                upper = ours[len(ours) - over] if over else np.inf
                widest[group] = max(widest[group], _gap(upper, theirs[under - 1] if under else -np.inf, sign))
            if is_last:
                break
    return widest


@inner_kernel
def _at_most(rows: int, p: float) -> Floats:
    """The binomial distribution function, from the masses outwards of the mode until they vanish."""
    mode, odds, masses = min(int((rows + 1) * p), rows), p / (1 - p), np.zeros(rows + 1)
    masses[mode] = 1.0
    for count in range(mode, rows):
        masses[count + 1] = masses[count] * odds * (rows - count) / (count + 1)
        if masses[count + 1] < 1e-290:
            break
    for count in range(mode, 0, -1):
        masses[count - 1] = masses[count] / odds * count / (rows - count + 1)
        if masses[count - 1] < 1e-290:
            break
    for count in range(rows):
        masses[count + 1] += masses[count]
    return masses / masses[rows]
