"""The trends of a history of any size: those of the worst segments, and how many of all have each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.results.history.history import SeriesHistory, history_of, parts_needed
from qband_dist.results.history.runs import SeriesRuns
from qband_dist.results.parts import parts_of, segments_of
from qband_dist.tables import keys as key_tools
from qband_dist.view.model.group_choice import chosen_among
from qband_dist.view.model.history_trends import TRENDS, Trends, trends


@dataclass
class TrendCounts:
    """Of all the segments of one check or level."""

    segments: Counter[str] = field(default_factory=Counter)  # by their word of TRENDS
    told_again: int = 0  # as worse, by the last run


class WorstTrends(NamedTuple):
    history: SeriesHistory  # of the worst segments
    sections: list[Trends]  # likewise
    counts: Mapping[str | float, TrendCounts]  # by each section's `subject`
    n_segments: int


def worst_trends(
    series: SeriesRuns, *, groups: Mapping[str, Sequence[str]], x: pa.Array | None, limit: int
) -> WorstTrends:
    """`limit` is the segments to keep of each check or level, and 0 for all. `groups` is as for `chosen_among`."""
    kept, n_segments, counts = None, 0, defaultdict[str | float, TrendCounts](TrendCounts)
    for history in _histories(series, groups, x):
        n_segments, sections = n_segments + history.n_groups, trends(history)
        for section in sections:
            counts[section.subject].segments.update(
                TRENDS[trend] for trend in section.trend[section.order].tolist()
            )
            counts[section.subject].told_again += int(section.runs.worse[:, -1].sum())
        if limit:
            worst = [np.empty(0, np.int64), *(section.order[:limit] for section in sections)]
            history = history.take(np.unique(np.concatenate(worst)))
        kept = kept.joined(history) if kept else history
        del sections
    assert kept
    kept = kept.take(key_tools.number(kept.keys, kept.n_groups)[0].argsort())  # the keys settle ties
    return WorstTrends(history=kept, sections=trends(kept), counts=counts, n_segments=n_segments)


def _histories(
    series: SeriesRuns, groups: Mapping[str, Sequence[str]], x: pa.Array | None
) -> Iterator[SeriesHistory]:
    """That of each part which has chosen segments."""
    latest = series.runs[-1]
    chosen = chosen_among(latest.layout, segments_of(series.runs), groups) if groups else None
    for part in parts_of(latest, parts_needed(series)):
        if chosen is None:
            yield history_of(series, part, x=x)
        elif (held := part.holds(latest.layout, chosen, len(chosen[0]))).any():
            yield history_of(series, part, keys=[key.filter(held) for key in chosen], x=x)
