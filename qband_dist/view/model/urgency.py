"""The word under which the views show each finding, and the order in which they list them."""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.rules import budget
from qband_dist.monitor.statuses import PROVEN
from qband_dist.results.records import Record
from qband_dist.results.settings import RecordedSettings
from qband_dist.tables.columns import Table

Tone = Literal["grave", "bad", "changed", "odd", "unsure", "healed", "partly", "good", "quiet"]
_TINY = 0.1  # of the rows of the mean segment


class State(NamedTuple):
    tone: Tone  # how it is coloured
    meaning: str


# Worst first. Most are a verdict, a change or an outcome of the tables; `states_of` derives the others.
STATES = {
    "worse breach": State(
        "grave", "An open breach that this run announces again, since it is clearly worse."
    ),
    "breach": State("bad", "The rows prove that the quantile is past its limit."),
    "still open": State("bad", "An earlier breach that this run neither proves again nor resolves."),
    "missing-rows": State("bad", "Provably too many rows lack an x or a y, or more than in the baseline."),
    "blind": State("odd", "An earlier run could judge the segment, and this one cannot."),
    "worse": State("changed", "A proven change from the baseline, in the direction that is watched."),
    "both": State("changed", "Proven higher than the baseline at some x, and lower at others."),
    "up": State("changed", "Proven higher than the baseline."),
    "down": State("changed", "Proven lower than the baseline."),
    "too-large": State("odd", "The segment has too many rows for a band."),
    "crossed": State("odd", "The lower bound exceeds the upper one somewhere: no monotone curve fits."),
    "shape-rejected": State("odd", "No curve of the job's shape fits, so the band is only monotone."),
    "inconclusive": State("unsure", "Neither proven to be within the gate's margin, nor to be past it."),
    "undecided": State("unsure", "The rows prove nothing either way. That is not a pass."),
    "unbounded": State("unsure", "The rows give neither bound."),
    "no-upper": State("unsure", "The rows give no upper bound."),
    "no-lower": State("unsure", "The rows give no lower bound."),
    "no-data": State("odd", "The segment had rows before, or in the baseline, and has no usable one now."),
    "empty": State("odd", "None of the segment's rows is usable."),
    "recovered": State(
        "healed",
        "The alert is resolved, but a window that starts before that proves a breach. That is not a pass.",
    ),
    "better": State("good", "A proven change from the baseline, away from the direction that is watched."),
    "partial pass": State(
        "partly", "The quantile is proven to be within its limit at only some of the checked x."
    ),
    "pass": State("good", "The rows prove that the quantile is within its limit."),
    "safe": State(
        "good", "The rows prove that the quantile is no worse than the baseline's by more than the margin."
    ),
    "none": State("quiet", "No change is proven. That is not the same as unchanged."),
    "no-baseline": State("quiet", "The baseline has no usable row of this segment."),
    "ok": State("quiet", "The band has both bounds."),
}
PROVEN_BREACHES = ("worse breach", "breach")
OPEN_BREACHES = (*PROVEN_BREACHES, "still open")
_ALARMS = (*OPEN_BREACHES, "missing-rows", "blind", "worse", "both", "up", "down")
RANKS = (
    "tier",
    "past_budget",
    "past_limit",
    "is_old_news",
    "busyness",
)  # the columns by which findings are ordered
_CALM = tuple(word for word, state in STATES.items() if state.tone in ("healed", "partly", "good", "quiet"))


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


def recovered(rows: pa.Table) -> Flags:
    """Which rows prove a breach whose alert is resolved."""
    return holds(rows, "status", "breach") & ~_is_set(rows, "breach_open")


def told_now(rows: pa.Table, date: str) -> Flags:
    """Which rows have a breach that the run of this date has told, for the first time or again."""
    told_on = pc.coalesce(rows["breach_told_on"], rows["breach_since"])
    return np.asarray(pc.equal(told_on, date).fill_null(False))


def gone_quiet(rows: pa.Table) -> Flags:
    """Which rows are of a segment that was expected in the run's own period, and has only older rows."""
    return np.asarray(rows["no_data_since"].is_valid()) & (rows["n_rows"].fill_null(0).to_numpy() > 0)


def _is_set(rows: pa.Table, column: str) -> Flags:
    return np.asarray(rows[column].fill_null(False))


def states_of(rows: pa.Table, date: str, ways: Mapping[str, str]) -> pa.Array:
    """Each finding's word of STATES. `ways` is from `change_states`."""
    is_breach, is_open = holds(rows, "status", "breach"), _is_set(rows, "breach_open")
    bad_changes = [change for change in PROVEN if ways.get(change) != "better"]
    derived = [  # the last that applies is taken
        (_is_set(rows, "partial"), "partial pass"),
        (blind(rows), "blind"),
        *((holds(rows, "status", change), word) for change, word in ways.items()),
        *((holds(rows, "gate", word), word) for word in ("safe", "inconclusive")),
        (recovered(rows), "recovered"),
        (recovered(rows) & gone_quiet(rows), "no-data"),
        (missing_rows(rows) & ~holds(rows, "status", *bad_changes), "missing-rows"),
        (is_open, "still open"),
        (is_open & is_breach, "breach"),
        (told_now(rows, date) & _is_set(rows, "worse"), "worse breach"),
    ]
    state = rows["status"].combine_chunks()
    for applies, word in derived:
        state = pc.if_else(applies, word, state)
    return state


def change_states(sides_in_run: Collection[str], settings: RecordedSettings) -> dict[str, str]:
    """Which proven changes are "better" and "worse", if the gate, `alert.on` or the checks' limits tell."""
    watched = {"up", "down"} & set(
        [settings.gate.worse] if settings.gate else (settings.alert or {}).get("on", ())
    )
    if len(watched) != 1:
        sides = set(sides_in_run)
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
    return _alarms(rows) | holds(rows, "state", "inconclusive") | (asked & ~holds(rows, "state", *_CALM))


def _alarms(rows: pa.Table) -> Flags:
    return holds(rows, "state", *_ALARMS) | (holds(rows, "state", "no-data") & gone_quiet(rows))


def budgets(rows: pa.Table) -> Floats:
    """For the row of a check, the share of its rows that may be past the limit."""
    gammas, place = np.unique(rows["gamma"].to_numpy(), return_inverse=True)
    of_min, of_max = (np.array([budget(gamma, side) for gamma in gammas.tolist()]) for side in ("min", "max"))
    return np.where(holds(rows, "side", "min"), of_min[place], of_max[place])


def rows_past(rows: pa.Table) -> tuple[Floats, Floats]:
    """For the row of a check: the segment's rows that are past the limit, and how many of them are past the budget.

    Outside a breach, the missing rows that stand in the way of a pass count as past the limit.
    """
    judged, missing, share = (
        rows[name].fill_null(0).to_numpy() for name in ("rows_judged", "rows_missing", "share_beyond")
    )
    at_worst = rows["share_at_worst"].fill_null(0).to_numpy()
    with_missing = (at_worst > share) & ~holds(rows, "status", "breach")
    among, share = judged + missing * with_missing, np.where(with_missing, at_worst, share)
    return share * among, np.maximum((share - budgets(rows)) * among, 0).round(6)


def ranks(rows: pa.Table, record: Record) -> dict[str, np.ndarray]:
    """The columns of RANKS, in which less is worse. Within a tier: by the rows past the budget, then the busiest."""
    traffic, summary = rows["traffic"].to_numpy(), record.summary
    present, attention = traffic > 0, rows["attention"].to_numpy()
    mean_traffic = (summary.rows + summary.rows_dropped + summary.rows_thinned) / max(summary.groups, 1)
    busy = present & (traffic >= _TINY * mean_traffic)
    broken, (past_limit, past_budget) = holds(rows, "state", *OPEN_BREACHES), rows_past(rows)
    tiers = [
        broken & present,
        _alarms(rows) & present,
        attention & busy,
        broken,
        attention & ~present,
        attention,
        holds(rows, "state", "recovered"),
        holds(rows, "drift", "worsening"),
        holds(rows, "state", "better") & (main_table(record.settings) == Table.CHANGES),
        holds(rows, "table", main_table(record.settings)),
    ]
    # A segment that has gone counts with the rows that it last had.
    last_rows = np.maximum(traffic, rows["last_rows"].fill_null(0).to_numpy())
    in_turn = [
        np.select(tiers, range(len(tiers)), len(tiers)).astype(np.int8),
        -past_budget * attention,
        -past_limit * broken,  # a breach at a rare x is within the budget of all rows
        ~told_now(rows, record.date),
        -last_rows,
    ]
    return dict(zip(RANKS, in_turn, strict=True))


def worst_first(rows: pa.Table, natural_place: Ints) -> Ints:
    """The order of the findings: by their ranks, and then by their groups' places."""
    in_turn = [
        *(rows[name].to_numpy() for name in RANKS),
        natural_place[rows["group"].to_numpy()],
        pc.index_in(rows["state"], pa.array(list(STATES))).to_numpy(),
        rows["gamma"].to_numpy(),
    ]
    return np.lexsort(in_turn[::-1])
