"""A baseline that another run has stored. A change is proven where the two bands do not overlap."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.evidence.changes import DoubtLevels, Margin, MissingChange, Shift
from qband_dist.monitor.evidence.shifts import Gaps, Move, estimated_shifts, margin_at
from qband_dist.results.published import StoredBand
from qband_dist.stats.fit import Fit
from qband_dist.stats.many_steps import ManySteps
from qband_dist.stats.method import OUTCOMES, Method
from qband_dist.stats.shares import Shares
from qband_dist.stats.stored_shares import differ, upper_bound
from qband_dist.tables import axis
from qband_dist.tables.batch import Batch
from qband_dist.tables.build import outcomes
from qband_dist.tables.flat_rows import FlatRows
from qband_dist.tables.keyed import KeyedRows


class StoredGroup(NamedTuple):
    """What the other run says of one band."""

    outcome: str = "empty"
    rows: int = 0  # all of them, used or not
    dropped: int = 0
    timed_out: int | None = None  # None if the run did not note them
    largest_block_share: float | None = None
    dependent: bool = False

    @classmethod
    def of_each(cls, groups: KeyedRows) -> list["StoredGroup"]:
        """From rows of the table `groups`."""
        used = ["outcome", "n_rows", "n_dropped", "n_thinned", "largest_block_share", "dependent"]
        return [
            cls(
                outcome=row["outcome"],
                rows=row["n_rows"] + row["n_dropped"] + (row["n_thinned"] or 0),
                dropped=row["n_dropped"],
                largest_block_share=row["largest_block_share"],
                dependent=bool(row["dependent"]),
            )
            for row in groups.columns.select(used).to_pylist()
        ]


class _Lost(NamedTuple):
    """For each group, the rows that a band lacks, where its run has clearly more missing rows than the other."""

    now: Flags
    before: Floats  # their share; else 0


class StoredBaseline:
    def __init__(
        self,
        batch: Batch,
        *,
        bands: Mapping[tuple[int, float], StoredBand],
        groups: Mapping[tuple[int, float], StoredGroup],
        method: Method,
        margin: Margin,
    ) -> None:
        """Both are by group and γ. `groups` may number further ones, which the batch does not have."""
        self._batch, self._bands, self._groups = batch, bands, groups
        self._method, self._margin = method, margin

    def shifts(self, fit: Fit, dependent: Flags) -> dict[int, Shift]:
        """The change of each group that has rows now or in the baseline, at the fit's γ."""
        batch, codes = self._batch, outcomes(self._batch, fit)
        now = {group: OUTCOMES[codes[group]] for group in np.flatnonzero(batch.present).tolist()}
        then = {group: stored for (group, gamma), stored in self._groups.items() if gamma == fit.gamma}
        stored = [then.get(group, StoredGroup()) for group in range(len(batch))]
        missing = self._compare_missing(stored)
        lost = _Lost(
            now=missing.more_now & (batch.counts.dropped > 0),
            before=missing.more_before * np.array([old.dropped / max(old.rows, 1) for old in stored]),
        )
        found, crossed = {}, {}  # the latter for the groups that have two bands
        for group in sorted(now.keys() | then.keys()):
            new, old = now.get(group), then.get(group, StoredGroup()).outcome
            if old == "empty":
                if new is not None:
                    found[group] = Shift("no-baseline")
            elif new in (None, "empty"):
                found[group] = Shift("no-data")
            elif "too-large" in (new, old):
                found[group] = Shift("undecided", reason="too-large")
            else:
                crossed[group] = "crossed" in (new, old)
        if crossed:
            for group, shift in zip(crossed, self._compare(fit, np.array(list(crossed)), lost), strict=True):
                in_doubt = bool(dependent[group]) or then[group].dependent
                found[group] = Shift("undecided", shift=shift.shift) if crossed[group] else shift
                found[group] = found[group]._replace(in_doubt=in_doubt)
        for group in now:
            timed_out = int(batch.counts.timed_out[group])
            found[group] = missing.added_to(found[group], group)._replace(rows_timed_out=timed_out)
        return dict(sorted(found.items()))

    def _compare_missing(self, stored: list[StoredGroup]) -> MissingChange:
        """A rise is proven where this run's share is over the other's upper bound. Each has half of the level."""
        counts, level = self._batch.counts, self._method.alpha / 4
        with_timeouts = np.array([old.timed_out is not None for old in stored], np.bool_)
        now, all_now = counts.dropped + counts.timed_out * with_timeouts, counts.total
        before = np.array([old.dropped + (old.timed_out or 0) for old in stored], np.int64)
        all_before = np.array([old.rows for old in stored], np.int64)
        share_now, share_before = now / np.maximum(all_now, 1), before / np.maximum(all_before, 1)

        worth = all_before.astype(np.float64)
        if self._method.independent == "blocks":
            worth = np.array(
                [1 / old.largest_block_share if old.largest_block_share else old.rows for old in stored]
            )
        ceiling = upper_bound(share_before, worth, level)
        rows = self._batch.flat_rows(share_now > ceiling)
        counts_without_y = with_timeouts[rows.group] | (self._batch.timed_out is None)
        is_missing = ~rows.has_x | (~rows.has_y & counts_without_y)
        rose = self._shares(rows, is_missing).proven_over(ceiling, level)

        differs = partial(differ, share_now, all_now, share_before, all_before)
        doubt = DoubtLevels.at(self._method.alpha)
        return MissingChange(
            now=now,
            before=before,
            all_now=all_now,
            all_before=all_before,
            rose=rose,
            more_now=rose | (differs(doubt.now) & (share_now > share_before)),
            more_before=differs(doubt.before) & (share_now < share_before),
        )

    def _compare(self, fit: Fit, groups: Ints, lost: _Lost) -> list[Shift]:
        new, points = self._batch.steps(fit, self._method.increasing).take(groups)
        bands = (self._bands[group, fit.gamma] for group in groups.tolist())
        x, lower, upper, estimate = zip(*bands, strict=True)
        old = ManySteps(
            first_point=np.cumsum([0, *map(len, x)]),
            x=axis.to_numbers(pa.concat_arrays(x)),
            lower=np.concatenate(lower),
            upper=np.concatenate(upper),
            increasing=self._method.increasing,
        )
        rows = np.diff(self._batch.groups.first_row)[points]
        new_estimate, old_estimate = fit.estimate[points], np.concatenate(estimate)
        estimated = estimated_shifts(new, new_estimate, rows, old, old_estimate).tolist()
        infinite = _mostly_infinite(new, new_estimate) | _mostly_infinite(old, old_estimate)
        gaps = Gaps.between(new, old, self._margin)
        up, down = (self._survives(move, old, groups, fit.gamma, lost) for move in (gaps.up, gaps.down))
        found = []
        for proven, shift, is_infinite in zip(gaps.shifts(up, down), estimated, infinite, strict=True):
            reason = proven.reason or ("infinite" if proven.change == "undecided" and is_infinite else None)
            found.append(proven._replace(shift=None if np.isnan(shift) else shift, reason=reason))
        return found

    def _survives(self, move: Move, old: ManySteps, groups: Ints, gamma: float, lost: _Lost) -> Flags:
        """For each band, whether its move also holds with the missing rows of the run that has more at their worst.

        The other run's rows are gone, so the test is a count. On the move's stretch, a larger share of this run's
        rows must lie past the old bound than the old run can have had there.
        """
        batch, holds = self._batch, move.where.found.copy()
        if not (doubted := holds & (lost.now | (lost.before > 0))[groups]).any():
            return holds
        place = np.full(len(batch), -1)  # of each doubted group among the bands
        place[groups[doubted]] = np.flatnonzero(doubted)
        rows = batch.flat_rows(place >= 0)
        rows = rows.filter(~rows.thinned)
        on_stretch = rows.within(move.where.x_from[place], move.where.x_to[place])
        usable = on_stretch & (rows.has_y | (batch.timed_out is not None))
        counted = usable | (lost.now[rows.group] & (on_stretch | ~rows.has_x))

        used, past = rows.filter(usable), np.zeros(len(rows), np.bool_)
        lower, upper = old.between(place[used.group], *old.around(place[used.group], used.known_x))
        bound = upper if move.sign > 0 else -lower
        y = np.where(used.has_y, used.y, np.inf)
        past[usable] = move.sign * y > bound + margin_at(bound, self._margin)

        # Every missing row of the old run may have lain on the stretch, and past the bound.
        tail = 1 - gamma if move.sign > 0 else gamma
        part = np.bincount(used.group, minlength=len(batch)) / np.maximum(batch.counts.rows, 1)
        lost_there = lost.before / np.maximum(lost.before + (1 - lost.before) * part, 1e-300)
        shares = self._shares(rows.filter(counted), past[counted])
        proven = shares.proven_over(tail + (1 - tail) * lost_there, self._method.alpha / 2)
        holds[doubted] = (proven & (lost.before < tail))[groups[doubted]]
        return holds

    def _shares(self, rows: FlatRows, flagged: Flags) -> Shares:
        block = rows.block if self._method.independent == "blocks" else None
        return Shares.of(rows.group, len(self._batch), flagged, block)


def _mostly_infinite(bands: ManySteps, estimate: Floats) -> Flags:
    """For each band, whether its estimate is infinite at half of its points or more."""
    return np.bincount(bands.band_of_point, np.isinf(estimate)) >= np.diff(bands.first_point) / 2
