"""False alarms and power of the permutation test, beside the overlap of bands and a rule on raw quantiles."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from qband_dist.stats.comparison import compare
from qband_dist.stats.fit import fit
from qband_dist.stats.groups import arrange
from qband_dist.stats.kappa.choice import Kappas
from qband_dist.stats.method import Method
from qband_dist.stats.steps import Steps
from tests.support.comparing import pooled_from

from ..page import Section, Share, span, table, text
from . import comparison_cases as cases
from .figures import BLUE, GREY, ORANGE, panels, picture
from .models import seeded

TITLE = "Comparing two sets of rows"
ALPHA, SMALL_ALPHA = 0.05, 0.001
GAMMAS = (0.5, 0.95, 0.99)
GROUPS, GROUPS_AT_ONCE = 2000, 500
NULL_SPLITS, POWER_SPLITS = 8, 1  # of the flights
SIMULATED = {
    "equal arms": cases.equal_arms,
    "arms of 5% and 95%": cases.small_canary,
    "y is a small count": cases.discrete_y,
    "rows split by customer": cases.split_by_customer,
    "another mix of x": cases.another_mix_of_x,
    "rows split at random, the unit a day": cases.days_in_both_arms,
}
FLIGHTS = {"flights split at random": cases.flights_at_random, "flights split by day": cases.flights_by_day}
MINUTES_LATER = (0, 2, 5, 10, 20)
KAPPAS = Kappas()


def by_test(rows, gammas, alpha=ALPHA):
    """By γ and group, whether the test proves a change."""
    pooled = pooled_from(rows.x, rows.y, rows.current, unit=rows.unit, group=rows.group)
    return np.array([compare(pooled, gamma=gamma, alpha=alpha).proven for gamma in gammas])


def bands(rows, inside, gamma):
    """Each group's default band on some of its rows; None where it is crossed."""
    x = rows.x[inside]
    groups, order = arrange(rows.group[inside], int(rows.group.max()) + 1, x, rows.y[inside])
    found, points = fit(groups, None, gamma, Method(alpha=ALPHA), KAPPAS), x[order][groups.first_row[:-1]]
    for group in range(len(groups)):
        at = groups.points(group)
        crossed = found.crossed_at[group] >= 0
        yield None if crossed else Steps(points[at], found.lower[at], found.upper[at], increasing=True)


def are_apart(new, old):
    if new is None or old is None:
        return False
    cuts = np.union1d(new.x, old.x)
    (new_lower, new_upper), (old_lower, old_upper) = new.at(cuts), old.at(cuts)
    return bool(np.any((new_lower > old_upper) | (new_upper < old_lower)))


def by_overlap(rows, gamma):
    pairs = zip(bands(rows, rows.current, gamma), bands(rows, ~rows.current, gamma), strict=True)
    return np.array([are_apart(new, old) for new, old in pairs])


def by_raw_quantile(rows, gamma):
    quantiles = pd.Series(rows.y).groupby([rows.group, rows.current]).quantile(gamma).unstack()
    return ((quantiles[True] - quantiles[False]).abs() > 0.1 * quantiles[False].abs()).to_numpy()


def unchanged_samples(name):
    rng = seeded("comparison", name)
    if name in FLIGHTS:
        return [FLIGHTS[name](rng) for _ in range(NULL_SPLITS)]
    return [SIMULATED[name](rng, GROUPS_AT_ONCE) for _ in range(GROUPS // GROUPS_AT_ONCE)]


def false_alarms(name):
    """The test's shares at each γ; its share at the small α; and those of three other rules at the middle γ."""
    samples, gamma = unchanged_samples(name), GAMMAS[1]
    usual = np.hstack([by_test(rows, GAMMAS) for rows in samples])
    small = np.hstack([by_test(rows, [gamma], SMALL_ALPHA)[0] for rows in samples])
    few = samples[: len(samples) // 4]
    as_rows = np.hstack([by_test(replace(rows, unit=None), [gamma])[0] for rows in few])
    others = [
        Share.of(np.hstack([rule(rows, gamma) for rows in few])) for rule in (by_overlap, by_raw_quantile)
    ]
    return (
        [Share.of(flags) for flags in usual],
        Share.of(small),
        ["" if few[0].unit is None else Share.of(as_rows), *others],
    )


def power():
    """For each way to split the flights and each γ: by rule, the share of groups with a change at each delay."""
    rules = {
        "the test": lambda rows, gamma: by_test(rows, [gamma])[0],
        "overlap of bands": by_overlap,
        "raw quantile moved by 10%": by_raw_quantile,
    }
    found = {}
    for name, split in FLIGHTS.items():
        rng = seeded("comparison power", name)
        samples = [split(rng) for _ in range(POWER_SPLITS)]
        for gamma in GAMMAS[:2]:
            for rule_name, rule in rules.items():
                found[name, gamma, rule_name] = {
                    minutes: np.mean([rule(rows.later_by(minutes), gamma) for rows in samples])
                    for minutes in MINUTES_LATER
                }
    return found


def drawn(found):
    row = panels(4, sharey=True, height=2.7)
    for axes, (name, gamma) in zip(row, product(FLIGHTS, GAMMAS[:2]), strict=True):
        rules = {rule: shares for (*case, rule), shares in found.items() if case == [name, gamma]}
        for (rule, shares), colour in zip(rules.items(), (BLUE, ORANGE, GREY), strict=True):
            axes.plot(
                list(shares), [100 * share for share in shares.values()], ".-", color=colour, label=rule
            )
        axes.set(title=f"{name.removeprefix('flights split ')}, γ = {gamma}", xlabel="minutes later")
    row[0].set(ylabel="segments with a change, %")
    row[0].figure.legend(
        *row[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return picture(
        "comparison", row, "How often each rule finds a delay that was added to half of the flights"
    )


def section():
    alarms = {name: false_alarms(name) for name in SIMULATED | FLIGHTS}
    usual = [share for shares, _, _ in alarms.values() for share in shares]
    small = [share for _, share, _ in alarms.values()]
    holds = not any(share.clearly_above(ALPHA) for share in usual)
    holds &= not any(share.clearly_above(SMALL_ALPHA) for share in small)
    found = power()
    ours, overlap = (
        found["flights split by day", 0.5, rule][10] for rule in ("the test", "overlap of bands")
    )
    in_sequence = by_test(cases.flights_in_sequence(seeded("in sequence")), GAMMAS[:2])
    alarm_head = [
        "nothing has changed",
        "groups",
        *(f"γ = {gamma}" for gamma in GAMMAS),
        f"α = {SMALL_ALPHA}",
        '`unit = "row"`',
        "overlap of bands",
        "raw quantile moved by 10%",
    ]
    alarm_rows = [
        [name, f"{at_small.trials:,}", *shares, at_small, *others]
        for name, (shares, at_small, others) in alarms.items()
    ]
    power_rows = [
        [*case, *(f"{100 * share:.0f}" for share in shares.values())] for case, shares in found.items()
    ]
    return Section(
        f"""The [permutation test](comparing.md) has {span([share.value for share in usual], ".1%")} false alarms in
        {len(usual)} cases, with errors of about ± {100 * (ALPHA * (1 - ALPHA) / GROUPS) ** 0.5:.1f}.
        {"None" if holds else "**Some**"} of them exceeds α by more than chance explains.
        If the flights of 14 random days are 10 minutes later, it finds
        that at the median in {ours:.0%} of segments, and the overlap of bands in {overlap:.0%}.""",
        [
            drawn(found),
            text(f"""False alarms are counted at γ = {GAMMAS[0]} to {GAMMAS[-1]}, on {GROUPS:,} simulated segments for
                each of {len(SIMULATED)} cases, such as a small canary, a split by customer and another mix of x, and
                on {NULL_SPLITS} splits of {in_sequence.shape[1]} segments of flights: an origin and carrier in four
                weeks. The test spends nearly all of α, so a share counts against it if α would give as many less
                than once in 1,000 times."""),
            text(f"""Days in sequence are not exchangeable, and the weather truly changes: the median of the later
                14 days differs from that of the earlier 14 in {in_sequence[0].mean():.0%} of those segments."""),
        ],
        details=[
            text(f"""A simulated segment has {cases.ROWS:,} rows whose y is log-normal and rises fourfold along x. Its
                {cases.CUSTOMERS} customers differ in speed, and the largest sends a fifth of the rows. In the other
                mix of x, its density rises from zero in one arm and falls to zero in the other. A segment of flights
                has at least {cases.LEAST_FLIGHTS}. The unit is the customer or the day where a line names one."""),
            text(f"""These are the false alarms, in percent of segments. The last four columns are at γ = {GAMMAS[1]},
                and the last three on a quarter of the segments. At α = {SMALL_ALPHA} a bound takes the place of
                shuffles."""),
            table(alarm_head, alarm_rows),
            text("""These are the segments with a change, in percent, if the current flights arrive later. The raw
                rule ignores x, and the median delay is near zero, so it fires whether or not anything has
                changed."""),
            table(["rows", "γ", "rule", *(f"{minutes} min" for minutes in MINUTES_LATER)], power_rows),
        ],
    )
