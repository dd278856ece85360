"""What two bands prove about the change from one curve to the other, for many such pairs at once."""

from typing import NamedTuple

import numpy as np

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.monitor.evidence.changes import Margin, Shift
from qband_dist.monitor.evidence.stretches import Stretches, longest
from qband_dist.stats.many_steps import ManySteps
from qband_dist.stats.order import order_within
from qband_dist.stats.steps import corners


class Move(NamedTuple):
    """For each pair of bands, what is proven in one direction."""

    sign: int  # 1 for up, −1 for down
    where: Stretches
    effect: Floats


class Gaps(NamedTuple):
    """Where each new band lies clear of its old one, if neither is crossed."""

    up: Move
    down: Move
    comparable: Flags  # whether the two have the bounds for that at some x

    @classmethod
    def between(cls, new: ManySteps, old: ManySteps, margin: Margin) -> "Gaps":
        """Only the two step functions matter, not the points at which they are stored."""
        from_left, from_right = (new.lower, new.upper) if new.increasing else (new.upper, new.lower)
        new = new.filter(corners(new.first_point, [from_left], from_right))
        (new_first, new_last), (old_first, old_last) = new.ends, old.ends
        new, old = new.cut_at(old.band_of_point, old.x), old.cut_at(new.band_of_point, new.x)

        band = new.band_of_point
        shared = (new.x >= np.maximum(new_first, old_first)[band]) & (
            new.x <= np.minimum(new_last, old_last)[band]
        )
        could_rise = np.isfinite(new.lower) & np.isfinite(old.upper)
        could_fall = np.isfinite(new.upper) & np.isfinite(old.lower)
        return cls(
            up=_move(1, new, above=new.lower, below=old.upper, margin=margin),
            down=_move(-1, new, above=-new.upper, below=-old.lower, margin=margin),
            comparable=new.any_point(shared & (could_rise | could_fall)),
        )

    def shifts(self, is_up: Flags, is_down: Flags) -> list[Shift]:
        """The change of each band, given which of its moves hold whatever the missing rows were."""
        found = [Shift("none" if flag else "undecided") for flag in self.comparable.tolist()]
        for place in np.flatnonzero(self.up.where.found | self.down.where.found).tolist():
            moves = [move for move, holds in ((self.up, is_up), (self.down, is_down)) if holds[place]]
            if not moves:
                found[place] = Shift("undecided", reason="missing-rows")
                continue
            move = max(moves, key=lambda move: move.effect[place])
            change = "both" if len(moves) == 2 else "up" if move.sign > 0 else "down"
            found[place] = Shift(
                change, move.where.x_from[place], move.where.x_to[place], float(move.effect[place])
            )
        return found


def _move(sign: int, cuts: ManySteps, *, above: Floats, below: Floats, margin: Margin) -> Move:
    gap, proven = _gap(above, below, margin)
    # Between two cuts each bound is the weaker of its two values.
    _, joined = _gap(np.minimum(above[:-1], above[1:]), np.maximum(below[:-1], below[1:]), margin)
    effect = np.maximum.reduceat(np.where(proven, gap, -np.inf), cuts.first_point[:-1])
    return Move(sign, longest(cuts, proven, joined), effect)


def _gap(new: Floats, old: Floats, margin: Margin) -> tuple[Floats, Flags]:
    """How far a new bound lies above an old one, and whether that exceeds the margin."""
    with np.errstate(invalid="ignore", over="ignore"):
        gap = new - old
        return gap, gap > margin_at(old, margin)


def margin_at(old: Floats, margin: Margin) -> Floats:
    """`min_effect` in units of y, at these old bounds."""
    return margin[0] + margin[1] * np.abs(np.where(np.isinf(old), 0, old))


def estimated_shifts(
    new: ManySteps, new_estimate: Floats, rows: Ints, old: ManySteps, old_estimate: Floats
) -> Floats:
    """The median change of each estimate, over the new `rows` at each x within the old band's range; else NaN."""
    # Runs of new points on which neither estimate changes, and which the old range does not split.
    starts_run = np.append(True, new_estimate[1:] != new_estimate[:-1])
    left, right = new.around(old.band_of_point, old.x)
    starts_run[np.concatenate([new.first_point, left + 1, right]).clip(max=len(rows) - 1)] = True
    runs = np.flatnonzero(starts_run)
    band, rows = new.first_point.searchsorted(runs, side="right") - 1, np.add.reduceat(rows, runs)

    left, right = old.around(band, new.x[runs])
    with np.errstate(invalid="ignore"):
        change = new_estimate[runs] - old_estimate[left]
    known = (left >= old.first_point[band]) & (right < old.first_point[band + 1]) & ~np.isnan(change)
    return _weighted_medians(band[known], new.n_bands, change[known], rows[known])


def _weighted_medians(band: Ints, n_bands: int, values: Floats, weights: Ints) -> Floats:
    order = order_within(band, n_bands, values)[0]
    totals = np.bincount(band, weights, n_bands)
    middle = weights[order].cumsum().searchsorted(totals.cumsum() - totals / 2)
    return np.where(totals > 0, np.append(values[order], np.nan)[middle], np.nan)
