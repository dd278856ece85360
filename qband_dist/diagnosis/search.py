"""Finding the values that hold the rows beyond: name the most surprising one, take its rows out, and repeat."""

from collections.abc import Iterator, Sequence
from math import log
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Floats, Ints
from qband_dist.diagnosis.aspects import Aspect
from qband_dist.diagnosis.questions import Question
from qband_dist.diagnosis.sample import Sample
from qband_dist.stats.surprise import log_tail, stands_out
from qband_dist.tables import keys as key_tools

_MOST_SUSPECTS = 5
_ALL_EDGES, _QUANTILES = 200, 50  # ranges end at any of so many values; among more, at so many quantiles
# With many rows any difference is surprising. One that is named also has:
_LEAST_ODDS = 2  # times those of the other rows
_LEAST_EXCESS = 0.05  # of the rows beyond, which it has more than its share
_MOST_ROWS = 0.8  # as a share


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
    """Four sets of rows: as flags, as their sizes, or as those for each value."""

    asked: Any
    beyond: Any
    compared: Any
    compared_beyond: Any


def suspects_of(question: Question, aspects: Sequence[Aspect], sample: Sample) -> Iterator[Suspect]:
    asked, beyond = question.asked[sample.rows], question.beyond[sample.rows]
    compared = np.zeros_like(asked) if question.compared is None else question.compared[sample.rows]
    left = _Rows(asked, asked & beyond, compared, compared & beyond)
    least_excess = _LEAST_EXCESS * min(left.beyond.sum(), (asked & ~beyond).sum())
    for _ in range(_MOST_SUSPECTS):
        found = [
            best
            for aspect in aspects
            for best in _best_of(
                aspect, aspect.values(sample.columns[aspect.column.read_as]), left, least_excess
            )
        ]
        score, suspect = min(found, key=lambda best: best[0], default=(0.0, None))
        if suspect is None or not stands_out(score, len(found)):
            return
        yield suspect
        has_it = suspect.holds(sample.columns[suspect.aspect.column.read_as])
        left = _Rows(*(flags & ~has_it for flags in left))


def _best_of(
    aspect: Aspect, values: pa.Array, rows: _Rows, least_excess: float
) -> Iterator[tuple[float, Suspect]]:
    """Its best value and its best range, each with the logarithm of its tail times the number that were tried."""
    if not rows.beyond.any():
        return
    codes, count = key_tools.number([values], len(values))
    distinct = key_tools.distinct([values], codes, count)[0]
    totals = _Rows(*map(np.count_nonzero, rows))
    counts = _Rows(*(np.bincount(codes[flags], minlength=count) for flags in rows))

    tails = _log_tails(counts, totals, least_excess)
    best = int(tails.argmin())
    tried = max(int(np.count_nonzero(counts.asked > 1)), 1)
    yield tails[best] + log(tried), Suspect(aspect, value=distinct.take([best]))

    present = np.flatnonzero((counts.asked > 0) & np.asarray(distinct.is_valid()))
    if aspect.is_ordered and len(present) > 2:
        first, last = _ranges(counts.asked[present], counts.beyond[present])
        low, high = present[first], present[last]
        up_to = [np.concatenate([[0], each.cumsum()]) for each in counts]
        tails = _log_tails(_Rows(*(each[high + 1] - each[low] for each in up_to)), totals, least_excess)
        best = int(tails.argmin())
        ends = (None if end in present[[0, -1]] else distinct.take([end]) for end in (low[best], high[best]))
        yield tails[best] + log(len(tails)), Suspect(aspect, None, *ends)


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


def _log_tails(own: _Rows, totals: _Rows, least_excess: float) -> Floats:
    """For each value or range; 0 where it holds too little to matter.

    In a comparison it must also have more rows beyond than in the other set: what was always slow explains no change.
    """
    others, others_beyond = totals.asked - own.asked, totals.beyond - own.beyond
    matters = own.asked <= _MOST_ROWS * totals.asked
    matters &= own.beyond * (others - others_beyond) >= _LEAST_ODDS * (own.asked - own.beyond) * others_beyond
    matters &= own.beyond - own.asked * others_beyond / np.maximum(others, 1) >= least_excess
    if totals.compared:
        matters &= own.beyond - own.compared_beyond * totals.asked / totals.compared >= least_excess
    hits = own.beyond * matters
    tails = log_tail(hits, own.asked, all_hits=totals.beyond, total=totals.asked)
    if totals.compared:
        in_both = {"all_hits": own.beyond + own.compared_beyond, "total": totals.asked + totals.compared}
        tails = np.maximum(tails, log_tail(hits, totals.asked, **in_both))
    return tails
