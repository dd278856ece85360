"""A baseline of other rows of the same input. A change is proven by a permutation test."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags
from qband_dist.monitor.evidence.changes import DoubtLevels, Margin, MissingChange, Shift
from qband_dist.stats.comparison import (
    CHANGES,
    OBSTACLES,
    Claims,
    Comparison,
    FlaggedRows,
    FlaggedUnits,
    Pooled,
    Sample,
    compare,
    pool,
)
from qband_dist.stats.fit import Fit
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch
from qband_dist.tables.flat_rows import FlatRows


class RowBaseline:
    def __init__(self, batch: Batch, method: Method, margin: Margin) -> None:
        assert batch.baseline is not None
        self._current, self._baseline, self._method, self._margin = batch, batch.baseline, method, margin
        self.pooled = pool(_sample(batch), _sample(batch.baseline))
        self._missing = self._compare_missing()

    def shifts(self, fit: Fit, dependent: Flags) -> dict[int, Shift]:
        """Each group's change. `dependent` plays no part, since the test assumes only what `baseline.unit` says."""
        current, baseline = self._current, self._baseline
        as_they_stand = self._compare(self.pooled, fit.gamma)
        tested = as_they_stand.with_claims(self._surviving(as_they_stand.claims, fit.gamma))
        changes = np.array(CHANGES)[tested.change]
        reasons = np.select(
            [as_they_stand.proven, current.too_large | baseline.too_large],
            ["missing-rows", "too-large"],
            np.array(OBSTACLES)[tested.obstacle],
        )
        columns = {
            "change": changes.tolist(),
            "x_from": _where(tested.proven, tested.x_from),
            "x_to": _where(tested.proven, tested.x_to),
            "effect": _where(~np.isnan(tested.effect), tested.effect),
            "shift": _where(~np.isnan(tested.shift), tested.shift),
            "reason": _where(changes == "undecided", reasons),
            "current_units": tested.current_units.tolist(),
            "baseline_units": tested.baseline_units.tolist(),
        }
        found = {
            group: Shift(**{name: columns[name][group] for name in columns}) for group in range(len(current))
        }
        for group in np.flatnonzero(current.counts.rows == 0).tolist():
            found[group] = Shift("no-data")
        for group in np.flatnonzero(baseline.counts.rows == 0).tolist():
            found[group] = Shift("no-baseline" if current.present[group] else "no-data")
        return {group: self._missing.added_to(shift, group) for group, shift in found.items()}

    def _compare(self, pooled: Pooled, gamma: float) -> Comparison:
        method = self._method
        return compare(
            pooled,
            gamma=gamma,
            alpha=method.alpha,
            increasing=method.increasing,
            margin=self._margin,
            seed=method.seed,
        )

    def _compare_missing(self) -> MissingChange:
        """The permutation test on whether a row is missing."""
        current, baseline, level = self._current, self._baseline, self._method.alpha / 2
        wanted = current.present & baseline.present & (current.counts.missing + baseline.counts.missing > 0)
        wanted &= ~(current.too_large | baseline.too_large)
        now, before = current.flat_rows(wanted), baseline.flat_rows(wanted)
        rows = FlatRows.concat([now, before])
        flagged = FlaggedRows(
            group=rows.group,
            is_current=np.arange(len(rows)) < len(now),
            unit=rows.unit,
            flagged=~(rows.has_x & rows.has_y),
        )
        units = FlaggedUnits(flagged, self.pooled.seeds(self._method.seed))
        doubt = DoubtLevels.at(self._method.alpha)
        return MissingChange(
            now=current.counts.missing,
            before=baseline.counts.missing,
            all_now=current.counts.total,
            all_before=baseline.counts.total,
            rose=(rose := units.proven(1.0, level)),
            more_now=rose | units.proven(1.0, doubt.now),
            more_before=units.proven(-1.0, doubt.before),
        )

    def _surviving(self, claims: Claims, gamma: float) -> Claims:
        """Those that also hold with the missing rows of the set that has more put where they hurt the claim most.

        Such a claim is tested again on its own stretch of x alone, which gets all the rows that have no x.
        """
        more_now = self._missing.more_now & (self._current.counts.dropped > 0)
        more_before = self._missing.more_before & (self._baseline.counts.dropped > 0)
        holds, effect = np.ones(len(claims.group), np.bool_), claims.effect.copy()
        for sign, change in ((1.0, "up"), (-1.0, "down")):
            doubted = (claims.sign == sign) & (more_now | more_before)[claims.group]
            if not doubted.any():
                continue
            stretches = _Stretches(claims.filter(doubted), len(self._current))
            current = stretches.at_worst(self._current, more_now, y=-sign * np.inf, x_like=self._baseline)
            baseline = stretches.at_worst(self._baseline, more_before, y=sign * np.inf, x_like=self._current)
            again = self._compare(pool(_sample(current), _sample(baseline)).as_one_stretch(), gamma)
            holds[doubted] = again.change[claims.group[doubted]] == CHANGES.index(change)
            effect[doubted] = np.fmin(effect[doubted], again.effect[claims.group[doubted]])
        return claims._replace(effect=effect).filter(holds)


class _Stretches:
    """The stretch of x of one claim in each of some groups."""

    def __init__(self, claims: Claims, n_groups: int) -> None:
        self._wanted = np.zeros(n_groups, np.bool_)
        self._x_from, self._x_to = (np.zeros(n_groups, claims.x_from.dtype) for _ in range(2))
        self._wanted[claims.group] = True
        self._x_from[claims.group], self._x_to[claims.group] = claims.x_from, claims.x_to

    def at_worst(self, batch: Batch, has_more: Flags, *, y: float, x_like: Batch) -> Batch:
        """One set's rows on the stretches. In the groups where it has more missing rows, those get this y."""
        rows = batch.flat_rows(self._wanted)
        rows = rows.filter(~rows.thinned)
        if batch.timed_out is not None:
            rows = replace(rows, y=np.where(rows.has_y | ~rows.has_x, rows.y, np.inf))
        filled = replace(rows, y=np.where(has_more[rows.group] & ~(rows.has_x & rows.has_y), y, rows.y))
        parts = [
            filled.filter(rows.within(self._x_from, self._x_to)),
            self._spread(filled.filter(has_more[rows.group] & ~rows.has_x), x_like),
        ]
        return Batch.of(batch.keys, len(batch), FlatRows.concat(parts))

    def _spread(self, rows: FlatRows, x_like: Batch) -> FlatRows:
        """Rows without an x, at evenly spaced x among those that the other set has on the stretch."""
        rows = rows.take(np.lexsort((rows.group,) if rows.unit is None else (rows.unit, rows.group)))
        groups, owner = x_like.groups, np.repeat(np.arange(len(x_like)), x_like.groups.distinct)

        def rows_up_to(is_passed: Flags) -> NDArray[np.int64]:
            return groups.first_row[
                groups.first_point[:-1] + np.bincount(owner[is_passed], minlength=len(x_like))
            ]

        first = rows_up_to(x_like.x_numbers < self._x_from[owner])[rows.group]
        stop = rows_up_to(x_like.x_numbers <= self._x_to[owner])[rows.group]
        rank = np.arange(len(rows)) - rows.group.searchsorted(rows.group)
        model = first + (2 * rank + 1) * (stop - first) // (2 * np.bincount(rows.group)[rows.group])
        return replace(rows, x=x_like.x.take(groups.first_row.searchsorted(model, "right") - 1))


def _sample(batch: Batch) -> Sample:
    return Sample(batch.groups, batch.x_numbers, None if batch.unit is None else batch.unit.astype(np.int64))


def _where(known: Any, values: Any) -> list[Any]:
    return [
        value if is_known else None for is_known, value in zip(known.tolist(), values.tolist(), strict=True)
    ]
