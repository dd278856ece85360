"""A true upper bound on the permutation tail, for levels that are too small to shuffle for.

The level is divided among the stretches. On one of them, K units have scores aᵢ, and the k current ones sum to t.
Pick each unit independently, with log odds λ aᵢ + μ for any λ ≥ 0 and any μ. Then, by Chernoff's argument,

    (labellings with a sum of t or more) ≤ exp(−λ t − μ k) × Π (1 + exp(λ aᵢ + μ)) × P(k units are picked).

The number picked has some variance V, and its characteristic function shows that no value of it has a probability
over exp(−V) I₀(V). Newton's method looks for the best λ and μ, and the bound holds wherever it stops.

Where one set's units are busier than the other's, the sum varies as for that set's share p of the rows, and not as for
its share u of the units. So t is first divided by √(p(1 − p) / (u(1 − u))), if that makes it smaller.
"""

import numpy as np

from qband_dist.arrays import Floats
from qband_dist.stats.binomial import log_choose
from qband_dist.stats.comparison.stretches import (
    FIRST_QUARTER,
    QUARTERS,
    SHARES,
    STOP_QUARTER,
    STRETCHES,
    Kinds,
    Standardised,
    by_stretch,
)
from qband_dist.stats.jit import kernel

_ROUNDING = 1e-6  # added to the logarithm of a bound
_CLOSE = 0.01  # Newton's method stops when it expects to gain less than this in the logarithm
_MOST_STEPS = 60


@kernel
def bound_test(
    kinds: Kinds, standardised: Standardised, sign: Floats, level: float, any_proof: bool
) -> Floats:
    """By group and stretch, the lead of the evidence over what a proof takes, in about standard deviations.

    A change up (sign 1) or down (−1) is proven where the lead is at least 0. With `any_proof`, a group is left as
    soon as it has one.
    """
    lead = np.full((len(sign), STRETCHES), -np.inf)
    for group in range(len(sign)):
        first, stop = kinds.first_kind[group], kinds.first_kind[group + 1]
        values, units = np.empty(stop - first), np.empty(stop - first)
        shares = _shares(kinds, first, stop)
        for stretch in range(STRETCHES):
            z = sign[group] * standardised.z[group, stretch]
            if shares[stretch] == 0 or np.isnan(z):
                continue
            needed = -np.log(level) - np.log(shares[stretch])
            present, current, observed = 0, 0, 0.0
            all_rows, current_rows = 0.0, 0.0
            for kind in range(first, stop):
                score, rows = by_stretch(kinds.scores, kind)[stretch], by_stretch(kinds.rows, kind)[stretch]
                if rows > 0 and kinds.units[kind] > 0:
                    values[present] = sign[group] * (score - rows * standardised.mean[group, stretch])
                    units[present] = kinds.units[kind]
                    current += kinds.current_units[kind]
                    observed += kinds.current_units[kind] * values[present]
                    all_rows += kinds.units[kind] * rows
                    current_rows += kinds.current_units[kind] * rows
                    present += 1
            of_rows, of_units = current_rows / all_rows, current / units[:present].sum()
            observed /= np.sqrt(max(1.0, of_rows * (1 - of_rows) / (of_units * (1 - of_units))))
            enough = needed if any_proof else np.inf
            evidence = -log_tail_bound(values[:present], units[:present], current, observed, needed, enough)
            reached = np.sqrt(2 * evidence) if evidence > 0 else min(z, np.sqrt(needed))
            lead[group, stretch] = reached - np.sqrt(2 * needed)
            if any_proof and lead[group, stretch] >= 0:
                break
    return lead


@kernel
def _shares(kinds: Kinds, first: int, stop: int) -> Floats:
    """Each stretch's share of the level. Of stretches with the same rows, the widest takes all their shares."""
    rows = np.zeros(QUARTERS)
    for kind in range(first, stop):
        for quarter in range(QUARTERS):
            rows[quarter] += kinds.units[kind] * kinds.rows[kind, quarter]
    shares = np.zeros(STRETCHES)
    for stretch in range(STRETCHES):
        low, high = FIRST_QUARTER[stretch], STOP_QUARTER[stretch]
        own = rows[low:high].sum()
        for wider in range(stretch + 1 if own > 0 else 0):
            around = FIRST_QUARTER[wider] <= low and high <= STOP_QUARTER[wider]
            if around and rows[FIRST_QUARTER[wider] : STOP_QUARTER[wider]].sum() == own:
                shares[wider] += SHARES[stretch]
                break
    return shares / shares.sum()


@kernel
def log_tail_bound(
    values: Floats, units: Floats, current: int, observed: float, needed: float, enough: float
) -> float:
    """A bound on the log of the chance that `current` random units have a sum of `observed` or more.

    `units` counts those with each value, and all values sum to 0. The result is 0 where it is plain that no bound
    would be under −`needed`, and it is not improved once it is under −`enough`.
    """
    total, squares, lowest, highest = 0.0, 0.0, 0.0, 0.0
    for kind in range(len(values)):
        total, squares = total + units[kind], squares + units[kind] * values[kind] ** 2
        lowest, highest = min(lowest, values[kind]), max(highest, values[kind])
    if observed <= 0:
        return 0.0
    # If picking units with the chances `part` + `slope` × value is possible, Chernoff's exponent is at most χ².
    part, slope = current / total, observed / squares
    chi_squared = slope * observed / (part * (1 - part))
    if chi_squared < needed - 1 and part + slope * lowest >= 0 and part + slope * highest <= 1:
        return 0.0

    log_labellings = log_choose(int(total), current)
    tilt, odds = min(slope / (part * (1 - part)), 4 / (highest - lowest)), np.log(part / (1 - part))
    best_tilt, best_odds, best, variance = 0.0, odds, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        exponent = -tilt * observed - odds * current
        by_tilt, by_odds, spread, cross, curvature = -observed, -float(current), 0.0, 0.0, 0.0
        for kind in range(len(values)):
            value, count = values[kind], units[kind]
            log_odds = tilt * value + odds
            small = np.exp(-abs(log_odds))
            picked, wobble = (1.0 if log_odds > 0 else small) / (1 + small), small / (1 + small) ** 2
            exponent += count * (max(log_odds, 0.0) + np.log1p(small))
            by_tilt, by_odds = by_tilt + count * picked * value, by_odds + count * picked
            spread, cross = spread + count * wobble, cross + count * wobble * value
            curvature += count * wobble * value**2
        if not exponent < best:
            tilt, odds = (tilt + 3 * best_tilt) / 4, (odds + 3 * best_odds) / 4
            continue
        best_tilt, best_odds, best, variance = tilt, odds, exponent, spread
        determinant = curvature * spread - cross**2
        if not determinant > 0 or best - log_labellings < -enough - 1:
            break
        tilt_step = (cross * by_odds - spread * by_tilt) / determinant
        odds_step = (cross * by_tilt - curvature * by_odds) / determinant
        if -(tilt_step * by_tilt + odds_step * by_odds) < _CLOSE:
            break
        damping = min(
            1.0, (4 + tilt * (highest - lowest)) / (abs(tilt_step) * (highest - lowest) + abs(odds_step))
        )
        tilt, odds = max(tilt + damping * tilt_step, 0.0), odds + damping * odds_step
    return float(min(best + np.log(peak_bound(variance)) - log_labellings + _ROUNDING, 0.0))


@kernel
def peak_bound(variance: float) -> float:
    """At least exp(−V) I₀(V): the most probability that a sum of independent coins has on one value."""
    return float(min(1.0, (1 + 0.25 / variance) / np.sqrt(2 * np.pi * variance)))
