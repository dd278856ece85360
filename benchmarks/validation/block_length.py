"""What blocks of a day, a week and a month make of the flights, whose neighbouring days are alike."""

import numpy as np
import pandas as pd

import qband_dist as qb
from tests.support.whole_blocks import FLIGHTS, misses, year_of_flights

from ..page import Section, Share, table, text

TITLE = "Days, weeks or months"
GAMMAS = (0.5, 0.9, 0.95)
PERIODS = {"day": "D", "week": "W", "month": "M"}
RUNS, SAMPLES = (7, 28), 100  # of days in sequence; and for each run and γ


def with_blocks_of(period, flights):
    """The blocks of the largest group, the bands that are flagged, and at each γ those with both bounds."""
    rows = flights.assign(block=pd.to_datetime(flights.date).dt.to_period(period).dt.start_time)
    settings = {"gammas": GAMMAS, "block": "block", "independent": "blocks"}
    groups = qb.analyze(rows, "dep_delay", "arr_delay", ["origin", "carrier"], **settings).groups
    bounded = (groups.outcome == "ok").groupby(groups.gamma).sum()
    return [groups.n_blocks.max(), f"{groups.dependent.sum()} of {len(groups)}", *bounded]


def missed_with_days(run):
    """The largest share of bands with blocks of a day that miss, if days are drawn in runs of this length."""
    year = year_of_flights("LGA", run=run)
    found = [Share.of(misses(year, 365, gamma, SAMPLES, kinds=["blocks"])["blocks"]) for gamma in GAMMAS[:2]]
    return found[np.argmax([share.count for share in found])]


def section():
    flights = pd.read_parquet(FLIGHTS)
    rows = [[name, *with_blocks_of(period, flights)] for name, period in PERIODS.items()]
    by_weeks, by_months = map(missed_with_days, RUNS)
    return Section(
        f"""Neighbouring days of flights are alike. If a year is drawn in runs of {RUNS[0]} days, bands with blocks of
        a day miss in {by_weeks.count} of {SAMPLES} samples, and with runs of {RUNS[1]} days in
        {by_months.count}, at the worse of γ = {GAMMAS[0]} and {GAMMAS[1]}.""",
        [
            text("""That is the study above on the flights from LGA. Longer blocks ask less of the data, and leave
                fewer of the year's origins and carriers with both bounds:"""),
            table(["block", "blocks", "bands flagged", *(f"bounded, γ = {gamma}" for gamma in GAMMAS)], rows),
        ],
    )
