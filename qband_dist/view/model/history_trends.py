"""What became of each group over a history: for each check, and for each level that has none. Worst first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.statuses import VERDICTS
from qband_dist.results.band_arrays import BandValues
from qband_dist.results.history.history import SeriesHistory
from qband_dist.stats.stored_shares import differ
from qband_dist.view.model.run_states import CheckRuns

# Worst first. Without a check nothing says which way is worse, so such a level has "rose" and "fell".
TRENDS = (
    *("new-breach", "old-breach", "worse", "rose", "fell", "no-data"),
    *("recovered", "resolved", "better", "unproven"),
)


class Drift(NamedTuple):
    """For each group, how its last band lies against its first. A gap is a move, unless one of them has failed."""

    size: Floats  # the gap between them: positive for a rise, negative for a fall, and 0 if they overlap
    relative: Floats  # the gap as a share of the first band's bound
    reference: Ints  # the first run with a finite bound on that side
    since: Ints  # the first run that proves the gap, after the last whose estimate was not past that bound


class Dropped(NamedTuple):
    """For each group, its share of rows without an x or a y, in the two runs of its drift."""

    then: Floats
    now: Floats
    differs: Flags  # beyond chance, so that the drift may come from that alone


@dataclass(frozen=True, eq=False, kw_only=True)
class Trends:
    """One check or level. Arrays are of [group] or [group, run], and `order` has the groups that it concerns."""

    check_name: str | None
    gamma: float
    order: Ints  # worst first
    trend: Ints  # places in TRENDS
    bounds: BandValues
    n_rows: Ints
    runs: CheckRuns
    states: NDArray[np.int8]  # as `CheckRuns.states`
    drift: Drift
    dropped: Dropped
    breach_since: list[str | None]  # the date on which the open breach began, if the last run has that
    last_seen: Ints  # the last run that had rows of the group; −1 if none had
    gone_quiet: Flags  # whether the last run misses the group in its own period, whatever older rows it has

    @property
    def subject(self) -> str | float:
        """The check's name, or else the level."""
        return self.check_name or self.gamma


def trends(history: SeriesHistory) -> list[Trends]:
    """The checks in the order of the job, with those that it no longer has last; then the other levels."""
    gammas, settings = history.check_gammas, history.records[-1].settings

    def place_in_job(name: str) -> int:
        check = settings.check_named(name)
        return settings.check.index(check) if check else len(settings.check)

    found = [_trends(history, name, gammas[name]) for name in sorted(gammas, key=place_in_job)]
    for gamma in history.gammas:
        checked = [each.order for each in found if each.check_name and each.gamma == gamma]
        level = _trends(history, None, gamma, without=np.concatenate([np.empty(0, np.int64), *checked]))
        if len(level.order):
            found.append(level)
    return found


def _trends(history: SeriesHistory, name: str | None, gamma: float, without: Ints | None = None) -> Trends:
    bounds, n_rows, n_runs = history.bounds(gamma), history.n_rows(gamma), len(history.records)
    drift, last_seen = _drift(bounds), _last(n_rows > 0)
    dropped = _dropped(history, gamma, drift.reference)
    runs = CheckRuns.without_check(history) if name is None else CheckRuns.of(history, name)
    is_breach, is_open = runs.verdict == VERDICTS.index("breach"), runs.breach_open
    gone_quiet = runs.no_data[:, -1] | (history.change_codes(gamma, ["no-data"])[:, -1] == 0)
    holds = {"no-data": (last_seen < n_runs - 1) | gone_quiet}
    if name is None:
        since = list[str | None]([None] * history.n_groups)
        concerned: Flags = np.zeros(history.n_groups, np.bool_)
        concerned[history.bands["group"].to_numpy()[history.bands["gamma"].to_numpy() == gamma]] = True
        concerned[without] = False
        holds |= {"rose": drift.size > 0, "fell": drift.size < 0}
        badness = np.abs(drift.relative)
    else:
        rows = history.checks.select(["group", "run", "side", "breach_since"])
        rows = rows.filter(pc.equal(history.checks["check_name"], name))
        concerned, since = _last(runs.verdict >= 0) >= 0, _breach_since(history, rows)
        badness = drift.relative * _worse_way(history, rows)
        holds |= {
            "new-breach": is_open[:, -1] & ~is_open.all(axis=1),
            "old-breach": is_open[:, -1],
            "worse": (badness > 0) & ~is_breach[:, -1],  # the band of a recovered group has the breach's rows
            "recovered": is_breach[:, -1],
            "resolved": (is_open | is_breach | (runs.resolved_as >= 0)).any(axis=1)
            & (runs.verdict[:, -1] >= 0),
            "better": (badness < 0) & ~(dropped.differs & (dropped.now > dropped.then)),
        }
    in_order = [word for word in TRENDS if word in holds]
    trend = np.select([holds[word] for word in in_order], list(map(TRENDS.index, in_order)), len(TRENDS) - 1)
    breaches = (is_breach & is_open).sum(axis=1)
    # A group that is gone does not push a busy one down.
    order = np.lexsort(
        (-n_rows.sum(axis=1), -breaches, -badness, ~runs.worse[:, -1], holds["no-data"], trend)
    )
    return Trends(
        check_name=name,
        gamma=gamma,
        order=order[concerned[order]],
        trend=trend,
        bounds=bounds,
        n_rows=n_rows,
        runs=runs,
        states=runs.states(),
        drift=drift,
        dropped=dropped,
        breach_since=since,
        last_seen=last_seen,
        gone_quiet=gone_quiet,
    )


def _last(flags: Flags) -> Ints:
    """The last run for which each group's flag is set; −1 if there is none."""
    return np.where(flags.any(axis=1), flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1), -1)


def _dropped(history: SeriesHistory, gamma: float, reference: Ints) -> Dropped:
    dropped = history.n_rows(gamma, "n_dropped")
    rows = history.n_rows(gamma) + history.n_rows(gamma, "n_thinned") + dropped
    share, first = dropped / np.maximum(rows, 1), (np.arange(len(rows)), reference)
    then, now = share[first], share[:, -1]
    return Dropped(then=then, now=now, differs=differ(then, rows[first], now, rows[:, -1]))


def _drift(bounds: BandValues) -> Drift:
    rise = _rise(bounds)
    fall = _rise(BandValues(lower=-bounds.upper, upper=-bounds.lower, estimate=-bounds.estimate))
    fall = fall._replace(size=-fall.size, relative=-fall.relative)
    return Drift(*(np.where(rise.size > 0, up, down) for up, down in zip(rise, fall, strict=True)))


def _rise(bounds: BandValues) -> Drift:
    reference = np.isfinite(bounds.upper).argmax(axis=1)
    ceiling = np.take_along_axis(bounds.upper, reference[:, None], axis=1)
    runs, is_proven = np.arange(bounds.upper.shape[1]), bounds.lower > ceiling
    not_before = np.maximum(_last((bounds.estimate <= ceiling) & ~is_proven), reference)
    with np.errstate(all="ignore"):  # of infinite bounds, and of a bound at 0
        size = np.where(is_proven[:, -1], bounds.lower[:, -1] - ceiling[:, 0], 0)
        relative = np.where(size > 0, size / np.abs(ceiling[:, 0]), 0)
    since = (is_proven & (runs > not_before[:, None])).argmax(axis=1)
    return Drift(size=size, relative=relative, reference=reference, since=since)


def _worse_way(history: SeriesHistory, rows: pa.Table) -> Ints:
    """For each group, 1 if the check's limit is a max and −1 if it is a min."""
    way = np.ones(history.n_groups, np.int64)
    way[rows["group"].to_numpy()] = np.where(pc.equal(rows["side"], "min"), -1, 1)
    return way


def _breach_since(history: SeriesHistory, rows: pa.Table) -> list[str | None]:
    """For each group, `breach_since` of the last run."""
    last = rows.filter(pc.field("run") == len(history.records) - 1)
    dates = dict(zip(last["group"].to_pylist(), last["breach_since"].to_pylist(), strict=True))
    return [dates.get(group) for group in range(history.n_groups)]
