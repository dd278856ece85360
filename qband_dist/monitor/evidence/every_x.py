"""`scope = "every-x"`: the rows in range prove a breach, and a pass needs the band."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qband_dist.arrays import Flags
from qband_dist.monitor.evidence.residuals import GroupLimits, Residuals
from qband_dist.monitor.evidence.verdicts import Finding, judge_bands
from qband_dist.monitor.rules import Rule
from qband_dist.stats.bounds.beyond import Excess
from qband_dist.stats.fit import Fit
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.tables.batch import Batch


def judge_every_x(
    rule: Rule, limits: GroupLimits, residuals: Residuals, batch: Batch, fit: Fit, method: Method
) -> Iterator[tuple[int, Finding]]:
    """The finding of each checked group that has rows and a limit, by the rows of its band alone.

    The rows prove a breach where some interval in range has too few of them within the limit. That rests on
    the same event as the band, so it costs no α, and it needs no monotone curve. The band itself proves none: its
    bound may be carried in from outside the range, and real curves are only nearly monotone.
    """
    groups, x, rows = batch.groups, batch.x_numbers, batch.groups.rows
    proofs = fit.bounds.excess(residuals.values, residuals.first, residuals.stop, upper=rule.side == "min")
    wanted = limits.checked & limits.has_limit & (rows > 0)
    crossed = fit.outcome == OUTCOMES.index("crossed")
    by_band = dict.fromkeys(np.flatnonzero(wanted & crossed).tolist(), Finding("undecided", "crossed"))
    steps = batch.steps(fit, method.increasing)
    by_band.update(judge_bands(rule, limits, steps, groups.first_row, np.flatnonzero(wanted & ~crossed)))
    # A crossed band cannot say how far a breach reaches, so the rows do.
    proofs = _widest(proofs, crossed & (proofs.distance > 0), residuals, fit, upper=rule.side == "min")
    for group, found in by_band.items():
        if (excess := float(proofs.distance[group])) > 0:
            x_from, x_to = x[proofs.first[group]], x[proofs.last[group]]
            if found.verdict == "breach" and (found.excess or 0) >= excess:
                x_from, x_to = found.x_from, found.x_to
            elif found.verdict == "breach":  # the band's stretch is widened to where the excess is proven
                x_from, x_to = min(x_from, found.x_from), max(x_to, found.x_to)
            own_x, ends = x[groups.points(group)], groups.ends(group)
            covered = (ends[own_x.searchsorted(x_to, "right")] - ends[own_x.searchsorted(x_from)]) / ends[-1]
            found = Finding("breach", "beyond-limit", x_from, x_to, rows_covered=covered, excess=excess)
        elif found.reason != "crossed" and residuals.first[group] == residuals.stop[group]:
            found = Finding("undecided", "outside-limit")
        elif found.verdict == "breach":
            found = Finding("undecided", "unproven-in-range")
        yield group, found


def _widest(proofs: Excess, wanted: Flags, residuals: Residuals, fit: Fit, *, upper: bool) -> Excess:
    """The wanted groups' stretches, from the first interval that proves a breach to the last. Found by halving."""
    if not wanted.any():
        return proofs
    first, last = proofs.first.copy(), proofs.last.copy()
    start, stop = residuals.first, np.where(wanted, residuals.stop, residuals.first)
    for from_the_left in (True, False):
        # Numbers of points without a proof, and with one.
        without, holding = np.zeros_like(start), stop - start
        while (is_open := holding - without > 1).any():
            tried = np.where(is_open, (without + holding) // 2, 0)
            low, high = (start, start + tried) if from_the_left else (stop - tried, stop)
            found = fit.bounds.excess(residuals.values, low, high, upper=upper)
            holds = found.distance > 0
            first[holds], last[holds] = (
                np.minimum(first, found.first)[holds],
                np.maximum(last, found.last)[holds],
            )
            without, holding = np.where(is_open & ~holds, tried, without), np.where(holds, tried, holding)
    return proofs._replace(first=first, last=last)


def judge_at_worst(
    rule: Rule, limits: GroupLimits, batch: Batch, wanted: Flags, method: Method, kappas: Kappas
) -> Iterator[tuple[int, Finding]]:
    """The findings of those wanted groups that have rows with an x and no y, if these lay far past the limit.

    Rows outside the range count too, since the band carries their bounds into it.
    """
    rest = batch.left_out
    placed = np.bincount(rest.group[rest.has_x & ~rest.has_y], minlength=len(batch)) + batch.counts.timed_out
    wanted = wanted & (placed > 0)
    if rule.overall or not method.has_x or rule.counts_timeouts or not wanted.any():
        return iter(())
    worst = Batch.of(batch.keys, len(batch), batch.flat_rows(wanted), missing_as=rule.sign * np.inf)
    fit = worst.fit(rule.gamma, method, kappas)
    # Made-up rows say nothing against the curve's direction, so only the bound that proves a pass counts.
    if rule.side == "max":
        fit = replace(fit, lower=np.full_like(fit.lower, -np.inf))
    else:
        fit = replace(fit, upper=np.full_like(fit.upper, np.inf))
    fit = replace(fit, outcome=np.full_like(fit.outcome, OUTCOMES.index("ok")))
    return judge_every_x(rule, limits, Residuals.of(rule, limits, worst), worst, fit, method)
