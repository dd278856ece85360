"""Whether the block band covers where rows come in blocks, and what it costs in width."""

from itertools import product

import numpy as np

from tests.support.batches import fitted, one_group
from tests.support.whole_blocks import SIMULATED, flights, misses, simulated, year_of_flights

from ..page import Section, Share, span, table, text
from .figures import BLUE, GREY, ORANGE, panels, picture
from .models import seeded

TITLE = "Block bands"
SETTINGS = list(product((30, 365), (0.5, 0.9)))  # blocks, and γ
FLIGHT_SAMPLES, SIMULATED_SAMPLES = {30: 200, 365: 100}, {30: 400, 365: 200}  # by blocks
GAMMAS = (0.5, 0.9, 0.95)
ROWS = 20_000


def miss_shares(population, samples, has_x=True):
    """For each setting, the share of misses of each kind of band."""
    found = [misses(population, blocks, gamma, samples[blocks], has_x=has_x) for blocks, gamma in SETTINGS]
    return [{kind: Share.of(flags) for kind, flags in missed.items()} for missed in found]


def whole_days():
    cases = {origin: year_of_flights(origin) for origin in ("EWR", "JFK", "LGA")}
    cases |= {f"JFK, {carrier}": year_of_flights("JFK", carrier) for carrier in ("B6", "AA")}
    cases["JFK, y in whole minutes"] = year_of_flights("JFK", tied_y=True)
    found = {name: miss_shares(population, FLIGHT_SAMPLES) for name, population in cases.items()}
    found["JFK, no x"] = miss_shares(year_of_flights("JFK", has_x=False), FLIGHT_SAMPLES, has_x=False)
    return found


def miss_table(found, unit):
    head = ["data", *(f"{blocks} {unit}, γ = {gamma}" for blocks, gamma in SETTINGS)]
    rows = []
    for name, settings in found.items():
        rows.append([name, *(f"{100 * each['rows'].value:.0f} → {each['blocks']}" for each in settings)])
    return table(head, rows)


def values(found, kind):
    return [each[kind].value for settings in found.values() for each in settings]


def unseen_blocks():
    """The share of block bands that miss if the highest 5% of blocks are ten times as large as the others."""
    rare = simulated(lambda rng, effect: np.where(effect > 1.6449, 50, 5), noise=0)
    # Small blocks hold 4.75 of every 7.25 rows, so the median of all rows is the blocks' quantile at 0.725.
    rare = rare._replace(curve=lambda gamma, at: 0.5978)
    found = [misses(rare, blocks, 0.5, SIMULATED_SAMPLES[blocks], has_x=False) for blocks in (30, 365)]
    return [Share.of(missed["blocks"]) for missed in found]


def width_ratio(groups, gamma):
    """The block band's mean width over that of independent rows, and the share of rows at which it is finite."""
    blocks, rows = (fitted(groups, gamma, independent=kind) for kind in ("blocks", "rows"))
    ours, theirs, weights = blocks.upper - blocks.lower, rows.upper - rows.lower, np.diff(groups.first_row)
    both = np.isfinite(ours) & np.isfinite(theirs)
    ratio = ours[both] @ weights[both] / (theirs[both] @ weights[both]) if both.any() else np.nan
    return ratio, np.average(np.isfinite(ours), weights=weights)


def width_row(name, segments):
    cells = []
    for gamma in GAMMAS:
        ratios, bounded = np.transpose([width_ratio(groups, gamma) for groups in segments])
        mostly = bounded > 0.5
        ratio = f"{np.median(ratios[mostly]):.2f}" if mostly.any() else "no bound"
        cells.append(
            ratio if mostly.all() or not mostly.any() else f"{ratio} ({mostly.sum()} of {len(mostly)})"
        )
    return [name, *cells]


def widths():
    rng = seeded("block widths")
    for blocks in (ROWS, 2000, 200, 30):
        segments = []
        for slope in np.linspace(0, 4, 15):
            x, block = (
                rng.random(ROWS),
                np.arange(ROWS) if blocks == ROWS else rng.integers(blocks, size=ROWS),
            )
            segments.append(one_group(x, slope * x + rng.normal(size=ROWS), block))
        yield width_row(f"{blocks:,} blocks", segments)
    year, month = flights(), flights()[flights().month == "2013-04"]
    for name, rows in (("the year", year), ("April", month)):
        parts = [part for _, part in rows.groupby(["origin", "carrier"]) if len(part) > 100]
        segments = [one_group(part.dep_delay, part.arr_delay, part.day) for part in parts]
        yield width_row(f"flights of {name}", segments)


def drawn(days, made):
    row = panels(2, sharex=True, height=3)
    for axes, found, title in zip(
        row, (days, made), ("Whole days of flights", "Simulated blocks"), strict=True
    ):
        for kind, colour in (("rows", ORANGE), ("blocks", BLUE)):
            missed = 100 * np.array(values(found, kind))
            axes.scatter(
                missed, np.repeat(list(found), len(SETTINGS)), s=14, color=colour, label=f"independent {kind}"
            )
        axes.axvline(5, color=GREY, linestyle="--")
        axes.set(title=title, xlabel="bands that miss, %")
        axes.invert_yaxis()
    row[0].figure.legend(
        *row[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return picture("blocks", row, "Misses of both kinds of band, beside the 5% that are allowed")


def section():
    days = whole_days()
    made = {name: miss_shares(population, SIMULATED_SAMPLES) for name, population in SIMULATED.items()}
    for name in ("identical rows, blocks of 10", "large blocks have high y"):
        made[f"{name}, no x"] = miss_shares(SIMULATED[name], SIMULATED_SAMPLES, has_x=False)
    worst, worst_made = max(values(days, "blocks")), max(values(made, "blocks"))
    few, many = unseen_blocks()
    return Section(
        f"""On whole days of flights, bands of independent rows miss in {span(values(days, "rows"), ".0%")} of samples,
        and block bands in at most {worst:.1%}. On simulated blocks they miss in at most {worst_made:.1%}.""",
        [
            drawn(days, made),
            text(f"""The flights of 2013 are the population, with x the delay at departure and y that at arrival,
                moved at random within its minute since ties flatter any band. A sample is 30 or 365 days, drawn
                with replacement, and it misses if the year's own curve at γ = 0.5 or 0.9 leaves its band anywhere.
                That curve is the inverse of the distribution functions that scipy's isotonic regression fits.
                Each dot has {span([*FLIGHT_SAMPLES.values(), *SIMULATED_SAMPLES.values()], ",")} samples."""),
            text(f"""Blocks whose size goes with their y are outside the proof, and no band can allow for a kind of
                block that its sample lacks. If the highest 5% of blocks are ten times as large as the others, the
                interval for the median of all rows misses in {few}% of samples of 30 blocks, and in {many}% with
                365."""),
            "### What blocks cost in width",
            text(f"""This is the block band's mean width over that of independent rows: the median over segments that
                have both bounds for most rows, counted in brackets unless all do. Simulated segments have {ROWS:,}
                independent rows. Flights are by origin and carrier in blocks of a day, and there part of the ratio
                is width that the other band wrongly lacks."""),
            table(["data", *(f"γ = {gamma}" for gamma in GAMMAS)], widths()),
        ],
        details=[
            'Misses in percent, with `independent = "rows"` → `"blocks"`:',
            miss_table(days, "days"),
            text("""The simulated curves are flat. Where size goes with y, a block's mean size doubles with each
                standard deviation of its effect, and the curve is the quantile of all rows."""),
            miss_table(made, "blocks"),
        ],
    )
