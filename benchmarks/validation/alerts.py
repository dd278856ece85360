"""The life of an alert: what is told of planted incidents, and what is told for nothing."""

import numpy as np

from ..page import Section, table, text
from . import traffic as plan
from .replay import FAST_BURN, by_burn_rate, by_qband

TITLE = "The life of an alert"
BURN_RATE, DEFAULT = "burn rate", "7 days"
SHARED_BY_HOUR = 0.25


def percent(flags):
    return f"{np.mean(flags):.0%}" if len(flags) else ""


def of_incidents(heard, among):
    """By the name of each line of the table, its figure for these segments."""
    paged, is_open = heard.paged[:, among], heard.is_open[:, among]
    first = paged[plan.OUTAGE]
    messages = paged[plan.LASTING].sum(axis=0) + heard.resolved[plan.LASTING][:, among].sum(axis=0)
    lasting = is_open[plan.LASTING]
    noticed = lasting.any(axis=0)
    return {
        "pages in healthy runs": f"{paged[plan.HEALTHY].sum():,}",
        "10 times slower: paged in that run": percent(first),
        "2 times slower": percent(paged[plan.DOUBLED]),
        "1.5 times slower": percent(paged[plan.HALF_SLOWER]),
        "tenfold, paged: resolved within two runs": percent(
            heard.resolved[plan.OUTAGE + 1 : plan.OUTAGE + 3, among].any(axis=0)[first]
        ),
        "tenfold, paged: a second one is announced": percent(paged[plan.SECOND_OUTAGE, first]),
        "lasting breach: announced": percent(noticed),
        "lasting breach, announced: messages": f"{messages[noticed].mean():.1f}" if noticed.any() else "",
        "lasting breach, announced: runs with an open alert": percent(lasting[:, noticed].ravel()),
    }


def of_silence(heard, traffic, among):
    if heard.no_data is None:
        return {}
    told = heard.no_data[list(plan.SILENT)].any(axis=0)
    return {
        "`no-data` in healthy runs": f"{heard.no_data[plan.HEALTHY][:, among].sum():,}",
        "traffic whose silence is announced": f"{np.average(told[among], weights=traffic.size[among]):.0%}",
    }


def quiet_runs(heard, traffic):
    """For each fleet and healthy run, whether none of its segments is paged."""
    pages = heard.paged[plan.HEALTHY]
    return np.concatenate(
        [~pages[:, traffic.fleet == fleet].any(axis=1) for fleet in np.unique(traffic.fleet)]
    )


def of_all(heard, traffic):
    everyone = np.ones(len(traffic.size), bool)
    quiet = {"healthy runs without a page": percent(quiet_runs(heard, traffic))}
    return quiet | of_incidents(heard, everyone) | of_silence(heard, traffic, everyone)


def side_by_side(columns, corner=""):
    """`columns` has each column's figures, by the name of their line."""
    lines = dict.fromkeys(line for figures in columns.values() for line in figures)
    return table(
        [corner, *columns], [[line, *(each.get(line, "") for each in columns.values())] for line in lines]
    )


def by_size(heard, traffic):
    sizes = {f"{size:,}": traffic.size == size for size in plan.SEGMENTS}
    return {
        name: of_incidents(heard, among) | of_silence(heard, traffic, among) for name, among in sizes.items()
    }


def of_requests():
    """By the name of each rule, what it tells and of which traffic."""
    plain, alike = plan.requests(), plan.requests(shared_by_hour=SHARED_BY_HOUR)
    return {
        "1 day": (by_qband(plain, days=1, scope="every-x"), plain),
        "1 day, `overall`": (by_qband(plain, days=1, scope="overall"), plain),
        DEFAULT: (by_qband(plain, days=7, scope="every-x"), plain),
        "7 days, `overall`": (by_qband(plain, days=7, scope="overall"), plain),
        "7 days, blocks": (by_qband(alike, days=7, scope="every-x", block="hour"), alike),
        BURN_RATE: (by_burn_rate(plain), plain),
    }


def of_flights():
    flown, shuffled = plan.flights(), plan.flights(shuffled=True)
    return {
        "1 day": (by_qband(flown, days=1, scope="overall"), flown),
        DEFAULT: (by_qband(flown, days=7, scope="overall"), flown),
        "7 days, shuffled": (by_qband(shuffled, days=7, scope="overall"), shuffled),
        "7 days, a day as the block": (by_qband(flown, days=7, scope="overall", block="day"), flown),
        BURN_RATE: (by_burn_rate(flown), flown),
    }


def about_bad_days(heard, flown):
    rows, beyond = (counts[-plan.RUNS :] for counts in (flown.count(), flown.count(flown.is_beyond)))
    share = beyond / np.maximum(rows, 1)
    paged = share[plan.HEALTHY][heard.paged[plan.HEALTHY]]
    good_days = share[plan.LASTING][rows[plan.LASTING] > 0] <= 1 - plan.GAMMA
    return text(f"""Flights of one day are alike, which breaks the assumption of independent rows. A segment that is
        healthy over the year has bad days, and those are paged: with 7 days, {paged.min():.0%} or more of the paged
        day's flights were past the limit, and {np.median(paged):.0%} in the median. Likewise, {percent(good_days)} of
        the days of a lasting breach are within budget, so its alert closes and opens again. *Shuffled* deals each
        segment's delays out to random days, which makes its flights independent. With a day as the block,
        a single day proves nothing, whether it is a storm or an outage.""")


def section():
    requests, flights = of_requests(), of_flights()
    sizes = {rule: by_size(*found) for rule, found in requests.items()}
    simulated, flown = (
        {rule: of_all(*found) for rule, found in each.items()} for each in (requests, flights)
    )
    simulated_pages, burn_pages = (simulated[rule]["pages in healthy runs"] for rule in (DEFAULT, BURN_RATE))
    tenfold = {size: each["10 times slower: paged in that run"] for size, each in sizes[DEFAULT].items()}
    segments = ", ".join(f"{count} of {size:,}" for size, count in plan.SEGMENTS.items())
    routes = flights[DEFAULT][1].size
    return Section(
        f"""On simulated traffic, a window of 7 days sends {simulated_pages} pages in {len(plan.HEALTHY)} healthy runs,
        where a burn-rate rule sends {burn_pages}. It pages a tenfold outage of one day in that run for {tenfold["20"]}
        of segments with 20 rows a day, and for {tenfold["5"]} of those with 5. The burn-rate rule finds more of the
        mild slowdowns in small segments.""",
        [
            text(f"""Each column is {plan.RUNS} daily calls of `qb.run`, with a check on p95 and the
                [rules for alerts](alerts.md#the-life-of-an-alert). A healthy segment has
                {plan.HEALTHY_SHARE:.0%} of its rows past the limit, of a budget of {1 - plan.GAMMA:.0%}. After
                {len(plan.HEALTHY)} healthy runs, every segment has a day without rows; a day that is 10 times
                slower, and another {plan.SECOND_OUTAGE - plan.OUTAGE} days later; one 2 and one 1.5 times slower;
                and a lasting breach of {len(plan.LASTING)} days with {plan.LASTING_SHARE:.0%} past the limit."""),
            text(f"""A *page* is an alert that is `new`, so one that stays open does not page again. *Messages* are a
                segment's pages and resolutions, as a mean. Each segment is one trial of each incident. The burn-rate
                rule is open while a day has over {FAST_BURN} times the budget, or both the day and the week are over
                the budget."""),
            "### Simulated requests",
            text(f"""The job has {sum(plan.SEGMENTS.values())} segments: {segments} rows a day. Their traffic varies by
                about a third from day to day. The noise is log-normal with σ = {plan.SIGMA}, and the limit is a line
                in x. For *blocks*, the rows of an hour share {SHARED_BY_HOUR:.0%} of the variance, and the hour is
                the block."""),
            side_by_side(simulated),
            "Most of those segments are small. Here they are by rows a day, as 7 days → burn rate:",
            side_by_side(
                {
                    size: {
                        line: f"{ours} → {sizes[BURN_RATE][size][line]}"
                        if line in sizes[BURN_RATE][size]
                        else ours
                        for line, ours in figures.items()
                    }
                    for size, figures in sizes[DEFAULT].items()
                }
            ),
            "### Flights",
            text(f"""A segment is one of {len(routes) // plan.STRETCHES} origins and carriers, with
                {routes.min():.0f} to {routes.max():.0f} flights a day. One job holds {plan.STRETCHES} copies of them,
                which start {len(plan.HEALTHY)} days apart in the year, and a healthy run is counted for each copy. y is
                {plan.JOURNEY} minutes plus the arrival delay, with no x and no cancelled flights. Limits are set on the
                whole year, and the scope is `overall`."""),
            side_by_side(flown),
            about_bad_days(*flights[DEFAULT]),
        ],
        details=[side_by_side(figures, corner=rule) for rule, figures in sizes.items()],
    )
