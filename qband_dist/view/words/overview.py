"""A run in a few plain sentences: what is new, worse, ongoing and resolved, and how much of the traffic is well."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags
from qband_dist.errors import printable
from qband_dist.results.causes import Cause, Widespread
from qband_dist.tables.columns import Table
from qband_dist.view.model import urgency
from qband_dist.view.model.findings import Findings
from qband_dist.view.model.urgency import Tone, holds
from qband_dist.view.words import formatting
from qband_dist.wording import counted, exact_percent, in_the_last, number, percent

_WHICH = {  # the segments of each `Part`
    "in breach": "that break an objective",
    "recovered": "that have recovered",
    "with too many missing rows": "with too many missing rows",
    "undecided, over budget": "that are undecided and over budget",
    "undecided, within budget": "that are undecided but within budget",
    "passing at only some x": "that pass at only some of their x",
    "passing": "that pass",
    "without checked rows": "without checked rows",
    "without an objective": "without an objective",
    "worse": "that are worse",
    "changed": "that have changed",
    "with more missing rows": "with more missing rows",
    "better": "that are better",
    "inconclusive": "that are inconclusive",
    "safe": "that are safe",
    "no proven change": "with no proven change",
    "not compared": "that cannot be compared",
}


class Phrase(NamedTuple):
    text: str
    tag: str | None = None  # of the segments that it counts, so that a page can link to them
    keys: str | None = None  # likewise, as a filter such as "region=eastus"


class Part(NamedTuple):
    """The segments that have one answer to the job's question."""

    words: str
    tone: Tone
    tag: str | None
    segments: int
    share: float  # of the traffic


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
        **{word: holds(rows, "drift", word) for word in ("worsening", "rose", "fell")},
    }
    tags |= {word: holds(rows, "state", word) for word in urgency.STATES if word not in {*tags, "still open"}}
    return tags | {"dependent": np.asarray(rows["dependent"].fill_null(False))}


@dataclass(frozen=True, eq=False)
class Overview:
    """Counts segments, where the tables count findings: a segment passes if all of its checks do."""

    findings: Findings
    rows: pa.Table  # all of the findings' rows, or those of one check
    tags: dict[str, Flags]  # as `tags_of`, but only on rows whose segment as a whole deserves the word

    @classmethod
    def of(cls, findings: Findings, rows: pa.Table) -> "Overview":
        tags, group = tags_of(rows, findings.record.date), rows["group"].to_numpy()
        asked = holds(rows, "table", urgency.main_table(findings.record.settings))

        def in_segment_with(flags: Flags) -> Flags:
            return np.asarray(np.bincount(group[flags], minlength=findings.n_groups)[group] > 0)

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
        return cls(findings, rows, tags)

    def count(self, *tags: str) -> int:
        """How many segments have any of these tags."""
        return len(np.unique(self.rows["group"].to_numpy()[self._any(*tags)]))

    def parts(self) -> list[Part]:
        """All segments by their answer, worst first."""
        table = urgency.main_table(self.findings.record.settings)
        asked = holds(self.rows, "table", table)
        answers: list[tuple[str, Tone, tuple[str, ...]]]
        if table == Table.CHECKS:
            answers = [
                ("in breach", "bad", ("breach",)),
                ("recovered", "healed", ("recovered",)),
                ("with too many missing rows", "odd", ("missing-rows",)),
                ("undecided, over budget", "changed", ("over-budget",)),
                ("undecided, within budget", "quiet", ("within-budget",)),
                ("passing at only some x", "partly", ("partial pass",)),
                ("passing", "good", ("pass",)),
            ]
            rest = "without checked rows"
        elif table == Table.CHANGES:
            answers = [
                ("worse", "changed", ("worse",)),
                ("changed", "changed", ("up", "down", "both")),
                ("with more missing rows", "bad", ("missing-rows",)),
                ("inconclusive", "unsure", ("inconclusive",)),
                ("safe", "good", ("safe",)),
                ("better", "good", ("better",)),
                ("no proven change", "quiet", ("none",)),
            ]
            rest = "not compared"
        else:
            answers, rest = [("with both bounds", "quiet", ("ok",))], "crossed or lacking a bound"

        traffic, left = np.zeros(self.findings.n_groups), np.zeros(self.findings.n_groups, np.bool_)
        traffic[self.findings.rows["group"].to_numpy()] = self.findings.rows["traffic"].to_numpy()
        left[self.rows["group"].to_numpy()[asked]] = True
        total, unasked = max(traffic.sum(), 1), ~left & (traffic > 0) & (table == Table.CHECKS)

        def part(words: str, tone: Tone, tag: str | None, segments: Flags) -> Part:
            share = float(traffic[segments].sum() / total)
            return Part(words=words, tone=tone, tag=tag, segments=int(segments.sum()), share=share)

        parts = []
        for words, tone, tags in answers:
            segments = np.zeros_like(left)
            segments[self.rows["group"].to_numpy()[self._any(*tags) & asked]] = True
            parts.append(part(words, tone, ",".join(tags), segments & left))
            left &= ~segments
        parts += [
            part(rest, "unsure", "unjudged" if table == Table.CHECKS else None, left),
            part("without an objective", "quiet", None, unasked),
        ]
        return [part for part in parts if part.segments]

    def sentences(self) -> list[list[Phrase]]:
        """A few paragraphs, the most urgent first."""
        settings = self.findings.record.settings
        summary = self.findings.record.summary
        found = []
        if summary.gate:
            decision, dot, reason = printable(summary.gate_line).partition(".")
            found = [[Phrase(decision + dot), Phrase(reason)], self._changes()]
        found += map(_shared, summary.shared)
        if settings.check:
            found += [self._breaches(), self._endings(), self._traffic()]
        if settings.baseline and not summary.gate:
            found.append(self._changes())
        if not (settings.check or settings.baseline):
            found.append(self._bands())
        return [sentence for sentence in (*found, self._drifts(), self._losses()) if sentence]

    def _breaches(self) -> list[Phrase]:
        if not (broken := self.count("breach")):
            if self.count("recovered"):
                return [Phrase("No segment has an open breach.")]
            return [Phrase("No segment is proven to break an objective.")]
        opening = [
            _segments(broken, "breach"),
            Phrase(f" {'breaks' if broken == 1 else 'break'} an objective"),
        ]
        if self.findings.record.previous_date is None and not self.count("open", "worse breach"):
            return [*opening, Phrase(". There is no earlier run to tell since when.")]
        # A segment with two breaches may be counted twice.
        kinds = {"new": "a new breach", "worse breach": "one that got worse", "open": "an ongoing one"}
        if not self.count("new"):
            kinds = {"worse breach": "a breach that got worse", "open": "an ongoing breach"}
        ending = Phrase("." if self.count("new") else "; none is new.")
        counts = {tag: count for tag in kinds if (count := self.count(tag))}
        if len(counts) == 1:
            return [
                _segments(broken, "breach"),
                Phrase(f" {_has(broken)} {kinds[next(iter(counts))]}"),
                ending,
            ]
        phrases: list[Phrase] = []
        for tag, count in counts.items():
            phrases += [Phrase(", " if phrases else ": "), Phrase(f"{count:,} with {kinds[tag]}", tag)]
        return [*opening, *phrases, ending]

    def _endings(self) -> list[Phrase]:
        """The alerts that have ended, and the breaches that may have."""
        phrases = []
        if resolved := self.count("resolved"):
            phrases += [_segments(resolved, "resolved"), Phrase(f" {_has(resolved)} a resolved alert. ")]
        elif self.count("open", "worse breach"):
            phrases.append(Phrase("None was resolved. "))
        if recovered := self.count("recovered"):
            text = f" {_has(recovered)} recovered, but the window still has rows from before that. "
            phrases += [_segments(recovered, "recovered"), Phrase(text)]
        proven = np.unique(self.rows["group"].to_numpy()[holds(self.rows, "state", *urgency.PROVEN_BREACHES)])
        if unproven := self.count("breach") - len(proven):
            text = f"In {counted(unproven, 'segment')} a breach is still open: this run proves neither it nor its end."
            phrases.append(Phrase(text))
        return phrases

    def _traffic(self) -> list[Phrase]:
        clauses: list[str] = []
        for part in self.parts():
            if part.share:
                where = "in those" if clauses else "are in segments"
                clauses.append(f"{percent(part.share)} {where} {_WHICH[part.words]}")
        return [Phrase(f"Of all rows, {'; '.join(clauses)}.")] if clauses else []

    def _drifts(self) -> list[Phrase]:
        phrases = []
        for tag, what in (
            ("worsening", "got worse, without a breach,"),
            ("rose", "risen"),
            ("fell", "fallen"),
        ):
            if count := self.count(tag):
                phrases += [
                    _segments(count, tag),
                    Phrase(f" {_has(count)} provably {what} over the last runs. "),
                ]
        return phrases

    def _changes(self) -> list[Phrase]:
        record = self.findings.record
        if not record.baseline and not record.settings.compares_rows:
            return [Phrase("There is no earlier run to compare with.")]
        ways = {"worse": "worse", "better": "better", "up": "up", "down": "down", "both": "up and down"}
        ways |= {"inconclusive": "inconclusive", "safe": "safe"}
        moves = []
        for tag, way in ways.items():
            if count := self.count(tag):
                verb = "is" if count == 1 else "are"
                moves += [Phrase(", "), _segments(count, tag), Phrase(f" {verb} {way}")]
        if record.summary.gate == "worse" and not moves:  # by missing rows, of which another sentence tells
            return []
        moves = moves or [Phrase(", no change is proven")]
        found = [Phrase(f"Against {formatting.baseline_name(record)}"), *moves, Phrase(".")]
        return found if record.settings.check else [*found, Phrase(" "), *self._traffic()]

    def _bands(self) -> list[Phrase]:
        none = Part(words="", tone="quiet", tag=None, segments=0, share=0)
        sound = next((part for part in self.parts() if part.tag == "ok"), none)
        return [
            Phrase("The job has no objective and no baseline. "),
            Phrase(f"{sound.segments:,} of {counted(self.findings.n_groups, 'segment')}", sound.tag),
            Phrase(
                f", with {percent(sound.share)} of all rows, {_has(sound.segments)} both bounds at every level."
            ),
        ]

    def _losses(self) -> list[Phrase]:
        phrases = []
        if count := self.count("missing-rows"):
            phrases += [_segments(count, "missing-rows"), Phrase(f" {_has(count)} too many missing rows. ")]
        if count := self.count("blind"):
            phrases += [_segments(count, "blind"), Phrase(" could be judged before, and cannot be now. ")]
        if count := self.count("no-data"):
            settings = self.findings.record.settings
            when = in_the_last(settings.window.schedule.every) if settings.window else "any more"
            if settings.gate:
                when = f"in the canary {when}" if settings.window else "in the canary"
            phrases += [_segments(count, "no-data"), Phrase(f" {_has(count)} no data {when}.")]
        return phrases

    def _any(self, *tags: str) -> Flags:
        return np.asarray(np.logical_or.reduce([self.tags[tag] for tag in tags]))


def _shared(found: Widespread | Cause) -> list[Phrase]:
    if isinstance(found, Widespread):
        return [Phrase(printable(found.text))]
    before, name, after = map(printable, found.text.rpartition(found.name))
    return [Phrase(before), Phrase(name, keys=name), Phrase(after)]


def _segments(count: int, tag: str) -> Phrase:
    return Phrase(counted(count, "segment"), tag)


def _has(count: int) -> str:
    return "has" if count == 1 else "have"


def rows_past_the_limit(findings: Findings, name: str) -> str:
    """One check's share of the rows of all its segments together. It proves nothing; empty if it has no rows."""
    settings, rows = findings.record.settings, findings.rows.filter(holds(findings.rows, "check_name", name))
    totals = findings.record.summary.checks[settings.check.index(findings.checks[name]) :][:1]
    if totals and totals[0].rows_judged is not None:
        judged, beyond, missing = (
            totals[0].rows_judged,
            totals[0].rows_beyond or 0,
            totals[0].rows_missing or 0,
        )
    else:  # an earlier release, which had no shorter windows
        counts, shares = (rows[column].fill_null(0).to_numpy() for column in ("rows_judged", "share_beyond"))
        judged, beyond, missing = int(counts.sum()), round(counts @ shares), 0
    if not judged:
        return ""
    allowed = float(urgency.budgets(rows)[0])
    share = f"{exact_percent(beyond / judged, beside=allowed)} are" if beyond else "none is"
    text = f"Of all {counted(judged, 'checked row')}, {share} past the limit; "
    text += f"the budget is {number(100 * allowed, 12)}%."
    return f"{text} Another {missing:,} {'is' if missing == 1 else 'are'} missing." if missing else text


def overview_texts(findings: Findings) -> list[str]:
    """The paragraphs about a whole run, without their links."""
    paragraphs = Overview.of(findings, findings.rows).sentences()
    return ["".join(phrase.text for phrase in phrases).strip() for phrases in paragraphs]
