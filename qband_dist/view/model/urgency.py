"""The word under which the views show each finding, and the order in which they list them."""

from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.monitor.statuses import PROVEN
from qband_dist.results.settings import RecordedSettings
from qband_dist.tables.columns import Table

Tone = Literal["bad", "changed", "odd", "unsure", "good", "quiet"]
_TINY = 0.1  # of the rows of the mean segment


class State(NamedTuple):
    tone: Tone  # how it is coloured
    meaning: str


# Worst first. Most are a verdict, a change or an outcome of the tables; `states_of` derives the others.
STATES = {
    "breach": State("bad", "The rows prove that the quantile is past its limit."),
    "still open": State("bad", "An earlier breach that this run neither proves again nor closes."),
    "missing-rows": State("bad", "Provably too many rows lack an x or a y, or more than in the baseline."),
    "blind": State("odd", "An earlier run could judge the segment, and this one cannot."),
    "worse": State("changed", "A proven change from the baseline, in the direction that is watched."),
    "both": State("changed", "Proven higher than the baseline at some x, and lower at others."),
    "up": State("changed", "Proven higher than the baseline."),
    "down": State("changed", "Proven lower than the baseline."),
    "too-large": State("odd", "The segment has too many rows for a band."),
    "crossed": State("odd", "The lower bound exceeds the upper one somewhere: no monotone curve fits."),
    "shape-rejected": State("odd", "No curve of the job's shape fits, so the band is only monotone."),
    "undecided": State("unsure", "The rows prove nothing either way. That is not a pass."),
    "unbounded": State("unsure", "The rows give neither bound."),
    "no-upper": State("unsure", "The rows give no upper bound."),
    "no-lower": State("unsure", "The rows give no lower bound."),
    "no-data": State("odd", "The segment had rows before, or in the baseline, and has no usable one now."),
    "empty": State("odd", "None of the segment's rows is usable."),
    "better": State("good", "A proven change from the baseline, away from the direction that is watched."),
    "partial pass": State(
        "good", "The quantile is proven to be within its limit at only some of the checked x."
    ),
    "pass": State("good", "The rows prove that the quantile is within its limit."),
    "none": State("quiet", "No change is proven. That is not the same as unchanged."),
    "no-baseline": State("quiet", "The baseline has no usable row of this segment."),
    "ok": State("quiet", "The band has both bounds."),
}
_ALARMS = ("breach", "still open", "missing-rows", "blind", "worse", "both", "up", "down")
_CALM = tuple(word for word, state in STATES.items() if state.tone in ("good", "quiet"))


def holds(rows: pa.Table, column: str, *words: str) -> Flags:
    """Which rows have one of these words in a column."""
    return np.asarray(pc.is_in(rows[column], pa.array(words, pa.string())))


def main_table(settings: RecordedSettings) -> str:
    """The table that answers the job's question. Of the others, only a proven change needs attention."""
    return Table.CHECKS if settings.check else Table.GROUPS if settings.baseline is None else Table.CHANGES


def blind(rows: pa.Table) -> Flags:
    """Which rows are of a check that an earlier run could judge, and this one cannot."""
    return np.asarray(rows["blind_since"].is_valid()) & holds(rows, "status", "undecided")


def missing_rows(rows: pa.Table) -> Flags:
    """Which rows have that alert of a check open, or a proven rise in missing rows."""
    return np.asarray(pc.coalesce(rows["missing_rose"], rows["missing_since"].is_valid()))


def states_of(rows: pa.Table, settings: RecordedSettings) -> pa.Array:
    """Each finding's word of STATES."""
    state = rows["status"].combine_chunks()
    ways = change_states(rows, settings)
    more_urgent = ["breach", *(change for change in PROVEN if ways.get(change) != "better")]
    derived = [(np.asarray(rows["partial"].fill_null(False)), "partial pass"), (blind(rows), "blind")]
    derived += [(holds(rows, "status", change), word) for change, word in ways.items()]
    is_open = np.asarray(rows["breach_open"].fill_null(False))
    derived += [
        (missing_rows(rows) & ~holds(rows, "status", *more_urgent), "missing-rows"),
        (is_open & ~holds(rows, "status", "breach"), "still open"),
    ]
    for applies, word in derived:
        state = pc.if_else(applies, word, state)
    return state


def change_states(rows: pa.Table, settings: RecordedSettings) -> dict[str, str]:
    """Which proven changes are "better" and "worse", if `alert.on` or the checks' limits tell."""
    watched = {"up", "down"} & set((settings.alert or {}).get("on", ()))
    if len(watched) != 1:
        sides = set(rows["side"].drop_null().unique().to_pylist())
        for check in settings.check:  # also those that no segment of this run falls under
            if check.limit is not None:
                sides.add(check.side)
        watched = {"up" if side == "max" else "down" for side in sides}
    if len(watched) != 1:
        return {}
    return {"up": "better", "down": "better", "both": "worse"} | dict.fromkeys(watched, "worse")


def needs_attention(rows: pa.Table, settings: RecordedSettings) -> Flags:
    """Alarms, and whatever keeps the job's question from an answer."""
    asked = holds(rows, "table", main_table(settings))
    return holds(rows, "state", *_ALARMS) | (asked & ~holds(rows, "state", *_CALM))


def worst_first(rows: pa.Table, settings: RecordedSettings, natural_place: Ints) -> Ints:
    """The order of the findings. Within a tier: new breaches, then the busiest segment, then the keys."""
    traffic, group = rows["traffic"].to_numpy(), rows["group"].to_numpy()
    sizes = traffic[np.unique(group, return_index=True)[1]]
    present, attention = traffic > 0, rows["attention"].to_numpy()
    busy = present & (traffic >= _TINY * sizes.sum() / max(np.count_nonzero(sizes), 1))
    broken, alarm = holds(rows, "state", "breach", "still open"), holds(rows, "state", *_ALARMS)
    tiers = [
        broken & busy,
        alarm & busy,
        broken & present,
        alarm & present,
        attention & busy,
        broken,
        attention & ~present,
        attention,
        holds(rows, "state", "better") & (main_table(settings) == Table.CHANGES),
        holds(rows, "table", main_table(settings)),
    ]
    tier = np.select(tiers, range(len(tiers)), len(tiers))
    state = pc.index_in(rows["state"], pa.array(list(STATES))).to_numpy()
    new = holds(rows, "state", "breach") & holds(rows, "alert_state", "new")
    return np.lexsort((rows["gamma"].to_numpy(), state, natural_place[group], -traffic, ~new, tier))
