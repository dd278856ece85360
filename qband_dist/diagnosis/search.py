"""Finding the values that hold the rows beyond: name the most surprising one, take its rows out, and repeat."""

from collections.abc import Iterator, Sequence
from math import log
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.diagnosis.aspects import Aspect, Coded
from qband_dist.diagnosis.questions import Question
from qband_dist.diagnosis.sample import Sample
from qband_dist.stats.surprise import log_tail, stands_out

_MOST_SUSPECTS = 5
_ALL_EDGES, _QUANTILES = 200, 50  # ranges end at any of so many values; among more, at so many quantiles
# With many rows any difference is surprising. One that is named also has:
_FEWEST_BEYOND = 3  # rows: one row would be named by whatever tells it from the others, such as its id
_LEAST_ODDS = 2  # times those of the other rows
# Near 100%, twice the odds is next to nothing.
_LEAST_RATIO = 1.5  # times their share beyond, unless that is allowed
_LEAST_EXCESS = 0.05  # of the rows that are to be explained, which it has more than its share
_MOST_ROWS = 0.8  # as a share
_LEAST_GAIN = 0.2  # of the rows beyond. A change that gains fewer is not searched any more finely


class Suspect(NamedTuple):
    """One value of an aspect, or a range of them."""

    aspect: Aspect
    value: pa.Array | None  # of one element, which may be null. None for a range
    low: pa.Array | None = None  # likewise. None for an end that is open
    high: pa.Array | None = None

    def holds(self, of_column: Any) -> Flags:
        values = self.aspect.values(of_column)
        if self.value is not None:
            return np.asarray(pc.is_in(values, self.value))
        inside = values.is_valid()
        for test, end in ((pc.greater_equal, self.low), (pc.less_equal, self.high)):
            inside = inside if end is None else pc.and_kleene(inside, test(values, end[0]))
        return np.asarray(inside)


class _Rows(NamedTuple):
    """Sets of rows, named as in `Question`: as flags, as numbers, as their sizes, or as those for each value."""

    asked: Any
    beyond: Any
    beyond_shifted: Any
    compared: Any
    compared_beyond: Any


class _Bar(NamedTuple):
    """What a value must clear to be named."""

    excess: float  # rows beyond, over its share
    allowed: float  # the share of rows that may be beyond
    searches: int  # among values or among ranges, over all aspects


class _Scored(NamedTuple):
    score: float  # see `_scores`
    suspect: Suspect


def suspects_of(question: Question, aspects: Sequence[Coded], sample: Sample) -> Iterator[Suspect]:
    asked, beyond = question.asked[sample.rows], question.beyond[sample.rows]
    compared = np.zeros_like(asked) if question.compared is None else question.compared[sample.rows]
    shifted = beyond if question.beyond_shifted is None else question.beyond_shifted[sample.rows]
    left = _Rows(asked, asked & beyond, asked & shifted, compared, compared & beyond)
    bar = _Bar(
        excess=_LEAST_EXCESS * _to_explain(_Rows(*map(np.count_nonzero, left))),
        allowed=question.allowed,
        searches=sum(1 + coded.aspect.is_ordered for coded in aspects),
    )
    for _ in range(_MOST_SUSPECTS):
        numbers = _Rows(*map(np.flatnonzero, left))
        found = [scored for coded in aspects for scored in _best_of(coded, numbers, bar)]
        best = min(found, key=lambda scored: scored.score, default=None)
        if best is None or best.score == np.inf:
            return
        yield best.suspect
        has_it = best.suspect.holds(sample.columns[best.suspect.aspect.column.read_as])
        left = _Rows(*(flags & ~has_it for flags in left))


def _to_explain(totals: _Rows) -> float:
    """The number of rows beyond, or of the others if those are fewer. In a comparison, only those that are gained."""
    rows = totals.beyond
    if totals.compared:
        rows = max(rows - totals.compared_beyond * totals.asked / totals.compared, _LEAST_GAIN * rows)
    return float(min(rows, totals.asked - totals.beyond))


def _best_of(coded: Coded, rows: _Rows, bar: _Bar) -> Iterator[_Scored]:
    """An aspect's best value, and its best range. `rows` are their numbers in the sample."""
    aspect, distinct, codes = coded
    totals = _Rows(*map(len, rows))
    counts = _Rows(*(np.bincount(codes[each].astype(np.int64), minlength=len(distinct)) for each in rows))

    tried = np.flatnonzero(counts.asked >= _FEWEST_BEYOND)
    if len(tried):
        scores = _scores(_Rows(*(each[tried] for each in counts)), totals, bar)
        yield _Scored(scores.min(), Suspect(aspect, distinct.take([tried[scores.argmin()]])))

    present = np.flatnonzero((counts.asked > 0) & np.asarray(distinct.is_valid()))
    if aspect.is_ordered and len(present) > 2:
        first, last = _ranges(counts.asked[present], counts.beyond[present])
        low, high = present[first], present[last]
        up_to = [np.concatenate([[0], each.cumsum()]) for each in counts]
        scores = _scores(_Rows(*(each[high + 1] - each[low] for each in up_to)), totals, bar)
        best = int(scores.argmin())
        ends = (None if end in present[[0, -1]] else distinct.take([end]) for end in (low[best], high[best]))
        yield _Scored(scores[best], Suspect(aspect, None, *ends))


def _ranges(rows: Ints, beyond: Ints) -> tuple[Ints, Ints]:
    """The first and last place of each range to try, among values in order that have so many rows."""
    edges = np.arange(len(rows) + 1)
    if len(rows) > _ALL_EDGES:
        shares = np.linspace(0, 1, _QUANTILES + 1)
        quantiles = [
            each.cumsum().searchsorted(np.maximum(shares * each.sum(), 1)) for each in (rows, beyond)
        ]
        edges = np.unique(
            np.concatenate([*quantiles, quantiles[1][-1:] + 1, [len(rows)]]).clip(max=len(rows))
        )
    first, stop = (edges[places] for places in np.triu_indices(len(edges), 1))
    return first[stop > first + 1], stop[stop > first + 1] - 1


def _scores(own: _Rows, totals: _Rows, bar: _Bar) -> Floats:
    """For each value or range, the logarithm of its tail times their number; infinity if it is not to be named.

    In a comparison it must also have more rows beyond than in the other set, even after the shift that all rows
    share. What was always slow explains no change, and neither does what has only moved with the rest.
    Each of the two tails must stand out, and their product ranks.
    """
    others, others_beyond = totals.asked - own.asked, totals.beyond - own.beyond
    own_share, others_share = own.beyond / own.asked, others_beyond / np.maximum(others, 1)
    matters = (own.beyond >= _FEWEST_BEYOND) & (own.asked <= _MOST_ROWS * totals.asked)
    matters &= own_share * (1 - others_share) >= _LEAST_ODDS * others_share * (1 - own_share)
    matters &= (own_share >= _LEAST_RATIO * others_share) | (others_share <= bar.allowed)
    matters &= own.beyond - own.asked * others_share >= bar.excess
    if totals.compared:
        matters &= own.beyond_shifted - own.compared_beyond * totals.asked / totals.compared >= bar.excess
    tails = [log_tail(own.beyond * matters, own.asked, all_hits=totals.beyond, total=totals.asked)]
    if totals.compared:
        in_both = {
            "all_hits": own.beyond_shifted + own.compared_beyond,
            "total": totals.asked + totals.compared,
        }
        tails.append(log_tail(own.beyond_shifted * matters, totals.asked, **in_both))
    is_named = stands_out(np.max(tails, axis=0), len(matters) * bar.searches)
    return np.where(is_named, np.sum(tails, axis=0) + log(len(matters)), np.inf)
