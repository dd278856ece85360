"""What the test proves of each group: a change, where it is, and how large."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.stats.comparison.pooling import Pooled, SortedRows
from qband_dist.stats.comparison.scores import Move, Scored, depths
from qband_dist.stats.comparison.search import Scales, crossing, last_holding
from qband_dist.stats.comparison.stretches import FIRST_QUARTER, STOP_QUARTER, WHOLE
from qband_dist.stats.comparison.trials import Tester
from qband_dist.stats.estimate import isotonic_quantiles

CHANGES = ("undecided", "none", "up", "down", "both")
_UNDECIDED, _NONE, _UP, _DOWN, _BOTH = range(len(CHANGES))

# Why a group is undecided.
OBSTACLES = ("no-common-x", "too-few-units", "infinite")

_CLOSE = 0.1  # `shift` is found to within this share of its standard error
_ROWS_AT_ONCE = 1 << 17  # so that the arrays of a trial stay in the processor's cache


class Claims(NamedTuple):
    """Proven changes, with the meanings of `Comparison`. A group has two entries if it has changed both ways."""

    group: Ints
    sign: Floats
    x_from: NDArray[Any]
    x_to: NDArray[Any]
    effect: Floats
    shift: Floats

    def filter(self, wanted: Flags) -> "Claims":
        return Claims._make(values[wanted] for values in self)


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Each array has a value for each group. For `both`, they describe the direction with the larger effect."""

    change: NDArray[np.int8]  # index into CHANGES
    x_from: NDArray[Any]  # the stretch within which the change is proven; meaningless where none is
    x_to: NDArray[Any]
    effect: Floats  # the largest shift that the test still proves; NaN where no change is proven
    shift: Floats  # the estimated change, with its sign; NaN where the rows do not tell
    obstacle: NDArray[np.int8]  # index into OBSTACLES; meaningless where the test could decide
    current_units: Ints
    baseline_units: Ints
    claims: Claims

    @property
    def proven(self) -> Flags:
        return self.change >= _UP

    def with_claims(self, claims: Claims) -> "Comparison":
        """With these proven changes in place of its own. A group that loses all of its own is undecided."""
        change, effect = np.where(self.proven, _UNDECIDED, self.change), np.full(len(self.change), np.nan)
        x_from, x_to, shift = self.x_from.copy(), self.x_to.copy(), self.shift.copy()
        by_effect = np.argsort(-claims.effect, kind="stable")
        changed, largest, directions = np.unique(
            claims.group[by_effect], return_index=True, return_counts=True
        )
        kept = by_effect[largest]
        change[changed] = np.select([directions == 2, claims.sign[kept] > 0], [_BOTH, _UP], _DOWN)
        x_from[changed], x_to[changed] = claims.x_from[kept], claims.x_to[kept]
        effect[changed], shift[changed] = claims.effect[kept], claims.shift[kept]
        return replace(
            self, change=change, x_from=x_from, x_to=x_to, effect=effect, shift=shift, claims=claims
        )


class _Proofs(NamedTuple):
    """Proven changes. A group has two entries if it has changed both ways."""

    slot: Ints  # the place of its group among those that were scored
    sign: Floats
    stretch: Ints
    unmoved_lead: Floats


def compare(
    pooled: Pooled,
    *,
    gamma: float,
    alpha: float,
    increasing: bool = True,
    margin: tuple[float, float] = (0.0, 0.0),
    seed: int = 0,
) -> Comparison:
    """Test whether each group's γ-quantile curve has moved by more than `margin`: (units of y, share of |y|).

    Where a group's units are exchangeable between the two sets, it has a false change with probability at most α.
    Its result depends on its own rows and on these settings, and on nothing else.
    """
    count, no_x, nothing = len(pooled), pooled.x[:0], np.empty(0)
    result = Comparison(
        change=np.full(count, _UNDECIDED, np.int8),
        x_from=np.zeros(count, pooled.x.dtype),
        x_to=np.zeros(count, pooled.x.dtype),
        effect=np.full(count, np.nan),
        shift=np.full(count, np.nan),
        obstacle=np.full(count, OBSTACLES.index("no-common-x"), np.int8),
        current_units=pooled.current_units,
        baseline_units=pooled.baseline_units,
        claims=Claims(np.empty(0, np.int64), nothing, no_x, no_x, nothing, nothing),
    )
    tester = Tester(pooled=pooled, gamma=gamma, increasing=increasing, level=alpha / 2, seed=seed)
    margins = _Margins(tester, *margin)
    groups = pooled.overlap.nonzero()[0]
    rows_before = pooled.rows.first_row[pooled.rows.first_point[groups]]
    claims = [result.claims]
    for some in np.split(groups, np.diff(rows_before // _ROWS_AT_ONCE).nonzero()[0] + 1):
        if len(some):
            claims += _compare_some(tester, some, margins, result)
    return result.with_claims(Claims(*map(np.concatenate, zip(*claims, strict=True))))


class _Margins:
    """How far `min_effect` moves each group's baseline, up and down. Ties then count against the change."""

    def __init__(self, tester: Tester, units: float, share: float) -> None:
        pooled = tester.pooled
        self.units, self.share = float(units), float(share)
        self._up, self._down = np.full(len(pooled), self.units), np.full(len(pooled), self.units)
        if share > 1:
            # Carrying y past zero would reverse its order. So y stops there, and the rest becomes one offset.
            baseline = pooled.baseline_groups
            curve = isotonic_quantiles(baseline, tester.gamma, tester.increasing)
            owner = np.repeat(np.arange(len(pooled)), baseline.distinct)
            rest = (share - 1) * np.where(np.isfinite(curve), curve, 0.0)
            np.maximum.at(self._up, owner, self.units - rest)
            np.maximum.at(self._down, owner, self.units + rest)

    def score(self, tester: Tester, groups: Ints, sign: Floats) -> Scored:
        offset = np.where(sign > 0, self._up[groups], -self._down[groups])
        return tester.score_moved(groups, Move(offset, share=sign * self.share, ties=sign))


def _compare_some(tester: Tester, groups: Ints, margins: _Margins, result: Comparison) -> list[Claims]:
    """Returns the proven changes of these groups, which have rows in both sets, and fills in the others' result."""
    unmoved = tester.score(groups, np.zeros(len(groups)))
    scales = _scales(tester, unmoved)
    proofs = _prove(tester, unmoved, margins)
    slots = np.setdiff1d(np.arange(len(groups)), proofs.slot)
    result.change[groups[slots[_could_prove(tester, groups[slots])]]] = _NONE
    quantiles = [
        _quantile(rows, groups, tester.gamma) for rows in (tester.pooled.current, tester.pooled.baseline)
    ]
    result.obstacle[groups] = np.where(
        np.isinf(quantiles).any(axis=0), OBSTACLES.index("infinite"), OBSTACLES.index("too-few-units")
    )
    z = np.nan_to_num(unmoved.standardised.z[slots, WHOLE])
    result.shift[groups[slots]] = _estimate(
        tester,
        groups[slots],
        sign=np.where(z < 0, -1.0, 1.0),
        stretch=np.full(len(slots), WHOLE),
        start=np.zeros(len(slots)),
        start_z=np.abs(z),
        scales=_take(scales, slots),
    )
    return [_claims(tester, unmoved, proofs, scales, margins.units)] if len(proofs.slot) else []


def _scales(tester: Tester, unmoved: Scored) -> Scales:
    pooled, groups, depth = tester.pooled, unmoved.groups, depths(unmoved.fitted, tester.gamma)
    precision = 1 / _rows(pooled.current, groups) + 1 / _rows(pooled.baseline, groups)
    beyond = pooled.beyond[groups]
    depth = np.where(depth > 0, depth, beyond / 100)
    error = 1.4 * depth * np.sqrt(precision / min(tester.gamma, 1 - tester.gamma))
    return Scales(error=error, least_gap=pooled.least_gap[groups], beyond=beyond)


def _rows(rows: SortedRows, groups: Ints) -> Ints:
    return rows.start[groups + 1] - rows.start[groups]


def _take(scales: Scales, places: Ints) -> Scales:
    return Scales(*(values[places] for values in scales))


def _prove(tester: Tester, unmoved: Scored, margins: _Margins) -> _Proofs:
    """The changes that are proven as the rows stand, and still are with the baseline moved by the margin."""
    count = len(unmoved.groups)
    up, down = tester.test(unmoved, np.full(count, 1.0)), tester.test(unmoved, np.full(count, -1.0))
    is_down, slot = np.nonzero([up.proven, down.proven])
    sign = np.where(is_down, -1.0, 1.0)
    lead = np.where(is_down, down.lead[slot], up.lead[slot])
    moved = tester.test(margins.score(tester, unmoved.groups[slot], sign), sign)
    kept = moved.proven
    return _Proofs(slot[kept], sign[kept], moved.stretch[kept], lead[kept])


def _claims(tester: Tester, unmoved: Scored, proofs: _Proofs, scales: Scales, least_effect: float) -> Claims:
    """Where each proven change is, and how large."""
    groups, sign, scales = unmoved.groups[proofs.slot], proofs.sign, _take(scales, proofs.slot)
    # The evidence at the largest shift that is proven so far.
    last_stretch, last_z = proofs.stretch.copy(), sign[:, None] * unmoved.standardised.z[proofs.slot]

    def probe(places: Ints, shifts: Floats) -> tuple[Flags, Floats]:
        scored = tester.score(groups[places], sign[places] * shifts)
        trial = tester.test(scored, sign[places])
        held = places[trial.proven]
        last_stretch[held] = trial.stretch[trial.proven]
        last_z[held] = sign[held, None] * scored.standardised.z[trial.proven]
        return trial.proven, trial.lead

    effect = last_holding(probe, np.zeros(len(groups)), proofs.unmoved_lead, scales)

    # Where the curve has moved much more on one stretch, the effect is that stretch's, and so is the estimate.
    entries = np.arange(len(groups))
    stretch = np.where(last_z[entries, proofs.stretch] > 0, proofs.stretch, last_stretch)
    start_z = np.nan_to_num(last_z[entries, stretch])
    shift = _estimate(
        tester, groups, sign=sign, stretch=stretch, start=effect, start_z=start_z, scales=scales
    )
    effect = np.maximum(effect, least_effect)
    shift = sign * np.fmax(sign * shift, effect)

    edges = tester.pooled.rows.quarter_points
    first = edges[groups, np.minimum(FIRST_QUARTER[stretch], FIRST_QUARTER[proofs.stretch])]
    stop = edges[groups, np.maximum(STOP_QUARTER[stretch], STOP_QUARTER[proofs.stretch])]
    x = tester.pooled.x
    return Claims(group=groups, sign=sign, x_from=x[first], x_to=x[stop - 1], effect=effect, shift=shift)


def _estimate(
    tester: Tester,
    groups: Ints,
    *,
    sign: Floats,
    stretch: Ints,
    start: Floats,
    start_z: Floats,
    scales: Scales,
) -> Floats:
    """The shift of the baseline that leaves the current rows no surplus of scores on the stretch.

    It is sought in the direction `sign`, from `start` on. With one x it is the difference of the two quantiles.
    """
    pooled = tester.pooled
    one_point = pooled.rows.first_point[groups + 1] - pooled.rows.first_point[groups] == 1

    def probe(places: Ints, shifts: Floats) -> tuple[Flags, Floats]:
        z = tester.score(groups[places], sign[places] * shifts).standardised.z
        lead = sign[places] * np.nan_to_num(z[np.arange(len(places)), stretch[places]])
        return lead > 0, lead

    shift = sign * crossing(probe, start, np.where(one_point, 0.0, start_z), scales, _CLOSE)
    with np.errstate(invalid="ignore"):  # both quantiles may be infinite
        now, before = (_quantile(rows, groups, tester.gamma) for rows in (pooled.current, pooled.baseline))
        return np.where(one_point, now - before, shift) + 0.0


def _quantile(rows: SortedRows, groups: Ints, gamma: float) -> Floats:
    rank = np.maximum(np.ceil(gamma * _rows(rows, groups) - 1e-9).astype(np.int64), 1)
    return rows.y[rows.start[groups] + rank - 1]


def _could_prove(tester: Tester, groups: Ints) -> Flags:
    """Whether the test would prove a change if one set lay wholly above the other."""
    could = np.zeros(len(groups), np.bool_)
    # A small set shows most by filling the thin side of the curve.
    is_smaller = tester.pooled.current_units[groups] <= tester.pooled.baseline_units[groups]
    likelier = np.where(is_smaller == (tester.gamma >= 0.5), 1.0, -1.0)
    for signs in (likelier, -likelier):
        places = (~could).nonzero()[0]
        sign = signs[places]
        scored = tester.score(groups[places], -sign * tester.pooled.beyond[groups[places]])
        could[places] = tester.provable(scored, sign)
    return could
