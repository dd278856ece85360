"""Each segment's answer to the job's question. Tables count findings, but a segment passes if all of its checks do."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.tables.columns import Table
from qband_dist.view.model import urgency
from qband_dist.view.model.urgency import Tone, holds

_DRIFTS = ("worsening", "rose", "fell")
_OWN_TAGS = (
    *("breach", "new", "open", "recovered", "resolved", "blind", "missing-rows", "no-data"),
    *("undecided", "over-budget", "within-budget", "unjudged", *_DRIFTS),
)
_STATE_TAGS = tuple(word for word in urgency.STATES if word not in {*_OWN_TAGS, "still open"})
TAGS = (*_OWN_TAGS, *_STATE_TAGS, "dependent")


class Answer(NamedTuple):
    words: str
    tone: Tone
    tag: str | None  # of its segments; several are parted by commas


# By the table that answers the question, worst first. A segment has the first that applies, or else the last.
_ANSWERS: dict[str, list[Answer]] = {
    Table.CHECKS: [
        Answer("in breach", "bad", "breach"),
        Answer("recovered", "healed", "recovered"),
        Answer("with too many missing rows", "odd", "missing-rows"),
        Answer("undecided, over budget", "changed", "over-budget"),
        Answer("undecided, within budget", "quiet", "within-budget"),
        Answer("passing at only some x", "partly", "partial pass"),
        Answer("passing", "good", "pass"),
        Answer("without checked rows", "unsure", "unjudged"),
    ],
    Table.CHANGES: [
        Answer("worse", "changed", "worse"),
        Answer("changed", "changed", "up,down,both"),
        Answer("with more missing rows", "bad", "missing-rows"),
        Answer("inconclusive", "unsure", "inconclusive"),
        Answer("safe", "good", "safe"),
        Answer("better", "good", "better"),
        Answer("no proven change", "quiet", "none"),
        Answer("not compared", "unsure", None),
    ],
    Table.GROUPS: [
        Answer("with both bounds", "quiet", "ok"),
        Answer("crossed or lacking a bound", "unsure", None),
    ],
}
_UNASKED = Answer("without an objective", "quiet", None)


class Share(NamedTuple):
    """The segments that have one answer."""

    words: str
    tone: Tone
    tag: str | None
    segments: int
    share: float  # of the traffic


@dataclass
class Answers:
    """Counts of segments, by all of a run's findings or by those of one check."""

    tagged: Counter[str] = field(default_factory=Counter)  # as by `segment_tags`
    with_proven_breach: int = 0
    _segments: Counter[Answer] = field(default_factory=Counter)
    _traffic: Counter[Answer] = field(default_factory=Counter)
    _all_traffic: int = 0

    def count(self, rows: pa.Table, tags: Mapping[str, Flags], *, table: str, traffic: Ints) -> None:
        """Add some segments, whose `traffic` is by `group`. `rows` and `tags` are as for and from `segment_tags`."""
        group, asked = rows["group"].to_numpy(), rows["asked"].to_numpy()

        def segments_with(flags: Flags) -> Flags:
            return np.bincount(group[flags], minlength=len(traffic)) > 0

        def add(answer: Answer, segments: Flags) -> None:
            self._segments[answer] += int(segments.sum())
            self._traffic[answer] += int(traffic[segments].sum())

        self.tagged.update({tag: int(segments_with(flags).sum()) for tag, flags in tags.items()})
        self.with_proven_breach += int(segments_with(holds(rows, "state", *urgency.PROVEN_BREACHES)).sum())
        self._all_traffic += int(traffic.sum())
        left, (*answers, last) = segments_with(asked), _ANSWERS[table]
        unasked = ~left & (traffic > 0) & (table == Table.CHECKS)
        for answer in answers:
            given = segments_with(
                asked & np.logical_or.reduce([tags[tag] for tag in str(answer.tag).split(",")])
            )
            add(answer, given & left)
            left &= ~given
        add(last, left)
        add(_UNASKED, unasked)

    def shares(self) -> list[Share]:
        """All segments by their answer, worst first."""
        return [
            Share(*answer, segments=segments, share=self._traffic[answer] / max(self._all_traffic, 1))
            for answer, segments in self._segments.items()
            if segments
        ]


def tags_of(rows: pa.Table, date: str) -> dict[str, Flags]:
    """The words by which the findings of a date can be chosen. Every open breach counts as a breach."""
    broken, told = holds(rows, "state", *urgency.OPEN_BREACHES), urgency.told_now(rows, date)
    resolved = holds(rows, "breach_resolved_on", date) | holds(rows, "missing_resolved_on", date)
    without_verdict = holds(rows, "table", Table.CHECKS) & holds(rows, "status", "undecided", "no-data")
    undecided = holds(rows, "status", "undecided") & ~broken & ~urgency.missing_rows(rows)
    has_share = undecided & np.asarray(rows["share_beyond"].is_valid())
    is_over = urgency.rows_past(rows)[1] > 0
    tags = {
        "breach": broken,
        "new": told & ~holds(rows, "state", "worse breach"),
        "open": broken & ~told,
        "recovered": urgency.recovered(rows),
        "resolved": resolved | holds(rows, "alert_state", "resolved"),
        "blind": urgency.blind(rows),
        "missing-rows": urgency.missing_rows(rows),
        "no-data": holds(rows, "status", "no-data") | urgency.gone_quiet(rows),
        "undecided": undecided,
        "over-budget": has_share & is_over,
        "within-budget": has_share & ~is_over,
        "unjudged": without_verdict & ~broken & ~has_share & ~urgency.missing_rows(rows),
        **{word: holds(rows, "drift", word) for word in _DRIFTS},
    }
    tags |= {word: holds(rows, "state", word) for word in _STATE_TAGS}
    return tags | {"dependent": np.asarray(rows["dependent"].fill_null(False))}


def segment_tags(rows: pa.Table, of_findings: Mapping[str, Flags], n_groups: int) -> dict[str, Flags]:
    """As `tags_of`, but only on rows whose segment as a whole deserves the word.

    The column `asked` says which rows are of the table that answers the job's question.
    """
    tags = {tag: flags.copy() for tag, flags in of_findings.items()}
    group, asked = rows["group"].to_numpy(), rows["asked"].to_numpy()

    def in_segment_with(flags: Flags) -> Flags:
        return np.asarray(np.bincount(group[flags], minlength=n_groups)[group] > 0)

    moved = tags["worse"] | tags["up"] | tags["down"] | tags["both"]
    troubled = in_segment_with(asked & rows["attention"].to_numpy())
    tags["recovered"] &= ~in_segment_with(tags["breach"])
    tags["worsening"] &= ~in_segment_with(tags["breach"])
    tags["better"] &= ~in_segment_with(moved)
    tags["inconclusive"] &= ~in_segment_with(holds(rows, "gate", "worse"))
    tags["safe"] &= ~in_segment_with(holds(rows, "gate", "worse", "inconclusive"))
    tags["no-data"] &= asked
    tags["undecided"] &= asked & ~in_segment_with(asked & (tags["breach"] | moved | tags["better"]))
    answered = in_segment_with(tags["breach"] | tags["recovered"] | (asked & tags["missing-rows"]))
    # A segment has the first of these that any check gives it.
    for tag in ("over-budget", "unjudged", "within-budget"):
        tags[tag] &= ~answered
        answered |= in_segment_with(tags[tag])
    tags["partial pass"] &= ~troubled & ~in_segment_with(tags["recovered"])
    tags["pass"] &= ~troubled & ~in_segment_with(tags["recovered"] | tags["partial pass"])
    tags["ok"] &= asked & ~troubled
    tags["none"] &= asked & ~troubled & ~in_segment_with(tags["better"])
    return tags


def tag_bits(tags: Mapping[str, Flags]) -> Ints:
    """For each row, a bit for each of TAGS."""
    return np.asarray(sum(tags[tag].astype(np.int64) << bit for bit, tag in enumerate(TAGS)))
