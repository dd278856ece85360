"""Whether each segment of a canary is safe, worse or neither."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Counts, Flags, Floats, Ints
from qband_dist.job.sections import Gate
from qband_dist.monitor.evidence.changes import Shift
from qband_dist.stats.comparison import Pooled
from qband_dist.stats.gate.levelling import Arm, Levelled, level
from qband_dist.stats.gate.proof import Prover
from qband_dist.stats.method import Method
from qband_dist.tables.batch import Batch


class GateFinding(NamedTuple):
    """Of one segment at one γ. Sizes are in the margin's units: percent, or those of y."""

    gate: str | None = None  # None in a job without one
    worse_at_most: float | None = None
    gate_estimate: float | None = None
    # Why no margin is proven: a key of the obstacles in gate_words.py.
    gate_reason: str | None = None
    gate_units: int | None = None  # the canary's, or its rows
    gate_needed: int | None = None  # about how many of those would decide, or would give a first bound
    baseline_rows: int | None = None  # used or not; of a sampled log, the requests that they stand for


class GateEvidence:
    """For one batch, whose baseline is the control."""

    def __init__(self, gate: Gate, batch: Batch, pooled: Pooled, method: Method, *, alpha: float) -> None:
        """`method` is the comparison's. `alpha` is the job's: all segments must be safe, so they do not share it."""
        assert batch.baseline is not None
        self._gate, self._alpha, self._method = gate, alpha / gate.looks, method
        self._canary, self._control = batch, batch.baseline
        sign, by_unit = 1 if gate.worse == "up" else -1, batch.unit is not None
        canary, control = _arm(batch, pooled.current.place), _arm(batch.baseline, pooled.baseline.place)
        self._units, shares_units = (
            np.bincount(canary.group, minlength=len(batch)),
            np.zeros(len(batch), np.bool_),
        )
        if by_unit:
            canary, control, self._units, shares_units = _by_unit(canary, control, len(batch))
        arms = Levelled(canary, control, has_curve=np.ones(len(batch), np.bool_))
        if method.has_x:
            arms = level(
                canary,
                control,
                seeds=pooled.seeds(method.seed),
                divide=gate.is_relative,
                increasing=method.increasing,
                worse_sign=sign,
                shares_units=shares_units,
            )
        quarters = _quarters(pooled) if method.has_x else None
        self._prover = Prover(
            arms, worse_sign=sign, relative=gate.is_relative, by_unit=by_unit, quarters=quarters
        )

    def findings(self, gamma: float, shifts: dict[int, Shift]) -> dict[int, GateFinding]:
        """`shifts` are the comparison's, for each group."""
        gate, scale = self._gate, 100 if self._gate.is_relative else 1
        proof = self._prover.prove(
            gamma, alpha=self._alpha, margin=gate.size / scale, alpha_of_worse=self._method.alpha
        )
        obstacles = {
            "too-large": self._canary.too_large | self._control.too_large,
            "no-data": ~self._canary.present,
            "no-baseline": ~self._control.present,
            "dependent": self._blocks_were_assigned(gamma),
        }
        reasons = np.select(list(obstacles.values()), list(obstacles), proof.obstacle)
        bounds = np.where(reasons == "too-few", scale * proof.worse_at_most, np.nan)
        numbers = bounds, scale * proof.estimate, proof.growth * self._units
        rows = zip(
            *(each.tolist() for each in (*numbers, self._units, self._control.counts.traffic)), strict=True
        )
        found = {}
        for group, (bound, estimate, needed, units, control_rows) in enumerate(rows):
            shift = shifts[group]
            if shift.change in (gate.worse, "both") or shift.missing_rose:
                decision = "worse"
            else:
                decision = "safe" if bound <= gate.size else "inconclusive"
            can_grow = decision == "inconclusive" and reasons[group] == "too-few"
            found[group] = GateFinding(
                gate=decision,
                worse_at_most=None if np.isnan(bound) else bound,
                gate_estimate=None if np.isnan(estimate) else estimate,
                gate_reason=str(reasons[group]) if np.isnan(bound) else None,
                gate_units=units,
                gate_needed=_rounded_up(needed) if can_grow and needed < 2**62 else None,
                baseline_rows=control_rows,
            )
        return found

    def _blocks_were_assigned(self, gamma: float) -> Flags:
        """Whether the rows refute `unit = "row"`: those of a block are clearly alike, and keep to one arm."""
        canary, control = self._canary, self._control
        if canary.unit is not None or canary.groups.block is None:
            return np.zeros(len(canary), np.bool_)
        ours, theirs = (arm.group_of_row << 32 | np.asarray(arm.groups.block) for arm in (canary, control))
        shared = np.bincount(canary.group_of_row[np.isin(ours, theirs)], minlength=len(canary))
        of_rows = replace(self._method, independent="rows")
        are_alike = canary.dependent_at(gamma, of_rows) | control.dependent_at(gamma, of_rows)
        return np.asarray(are_alike & (2 * shared < canary.groups.rows))


def _quarters(pooled: Pooled) -> Floats:
    """For each group, the x at which its second, third and fourth quarter start; infinite for an empty one."""
    starts, stop = pooled.rows.quarter_points[:, 1:-1], pooled.rows.quarter_points[:, -1:]
    return np.where(starts < stop, np.append(pooled.x.astype(np.float64), np.inf)[starts], np.inf)


def _arm(batch: Batch, place: Counts) -> Arm:
    """All of a set's rows. `place` numbers those of its bands.

    Those that `max_block_rows` left out count too: it thins the busier arm more, and hides harm to a large block.
    """
    others, x = batch.left_out, np.full(len(batch.left_out), np.nan)
    x[others.has_x] = others.known_x
    if batch.timed_out is None:
        x[~others.has_y] = np.nan
    y = np.where(others.has_x, others.y, np.nan)
    if batch.unit is None or others.unit is None:
        unit = np.concatenate([place, -1 - _ranks_within(others.group, x, y)], dtype=np.int64)
    else:
        unit = np.concatenate([batch.unit, others.unit], dtype=np.int64)
    own_y = batch.groups.y if batch.timed_out is None else np.where(batch.timed_out, np.nan, batch.groups.y)
    return Arm(
        group=batch.group_of_any_row.astype(np.int64, copy=False),
        x=np.concatenate([batch.x_numbers.astype(np.float64)[batch.point_of_row], x]),
        y=np.concatenate([own_y, y]),
        unit=unit,
    )


def _ranks_within(group: Ints, x: Floats, y: Floats) -> Ints:
    """Numbers for the rows of each group, from 0, that owe nothing to the order of the input."""
    order, ranks = np.lexsort((y, x, group)), np.empty(len(group), np.int64)
    ranks[order] = np.arange(len(group)) - group[order].searchsorted(group[order])
    return ranks


class _ByUnit(NamedTuple):
    canary: Arm
    control: Arm
    canary_units: Ints  # for each group
    shares_units: Flags  # for each group, whether a unit has rows in both arms


def _by_unit(canary: Arm, control: Arm, count: int) -> _ByUnit:
    """A unit's label is its rank in the whole batch. Its rank within its group owes nothing to other groups."""
    group, split = np.concatenate([canary.group, control.group]), len(canary.group)
    pairs, number = np.unique(group << 32 | np.concatenate([canary.unit, control.unit]), return_inverse=True)
    in_canary, in_control = (
        np.bincount(each, minlength=len(pairs)) > 0 for each in np.split(number, [split])
    )
    number -= pairs.searchsorted(np.arange(count) << 32)[group]
    return _ByUnit(
        canary=canary._replace(unit=number[:split]),
        control=control._replace(unit=number[split:]),
        canary_units=np.bincount(pairs[in_canary] >> 32, minlength=count),
        shares_units=np.bincount(pairs[in_canary & in_control] >> 32, minlength=count) > 0,
    )


def _rounded_up(count: float) -> int:
    """To two digits."""
    step = 10 ** max(len(str(int(count))) - 2, 0)
    return int(-(-count // step)) * step
