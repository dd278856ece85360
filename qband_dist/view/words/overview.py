"""A run in a few plain sentences: what is new, worse, ongoing and resolved, and how much of the traffic is well."""

from dataclasses import dataclass
from typing import NamedTuple

import pyarrow.compute as pc

from qband_dist.errors import printable
from qband_dist.results.causes import Cause, Widespread
from qband_dist.view.model import urgency
from qband_dist.view.model.answers import Answers, Share
from qband_dist.view.model.findings import Findings
from qband_dist.view.words import formatting
from qband_dist.wording import counted, exact_percent, in_the_last, number, percent

_WHICH = {  # the segments of each `Share`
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


@dataclass(frozen=True, eq=False)
class Overview:
    """The sentences about all segments of a run."""

    findings: Findings

    @property
    def _answers(self) -> Answers:
        return self.findings.answers[None]

    def _has_any(self, *tags: str) -> bool:
        return any(map(self._count, tags))

    def _count(self, tag: str) -> int:
        return self._answers.tagged[tag]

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
        if not (broken := self._count("breach")):
            if self._count("recovered"):
                return [Phrase("No segment has an open breach.")]
            return [Phrase("No segment is proven to break an objective.")]
        opening = [
            _segments(broken, "breach"),
            Phrase(f" {'breaks' if broken == 1 else 'break'} an objective"),
        ]
        if self.findings.record.previous_date is None and not self._has_any("open", "worse breach"):
            return [*opening, Phrase(". There is no earlier run to tell since when.")]
        # A segment with two breaches may be counted twice.
        kinds = {"new": "a new breach", "worse breach": "one that got worse", "open": "an ongoing one"}
        if not self._count("new"):
            kinds = {"worse breach": "a breach that got worse", "open": "an ongoing breach"}
        ending = Phrase("." if self._count("new") else "; none is new.")
        counts = {tag: count for tag in kinds if (count := self._count(tag))}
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
        if resolved := self._count("resolved"):
            phrases += [_segments(resolved, "resolved"), Phrase(f" {_has(resolved)} a resolved alert. ")]
        elif self._has_any("open", "worse breach"):
            phrases.append(Phrase("None was resolved. "))
        if recovered := self._count("recovered"):
            text = f" {_has(recovered)} recovered, but the window still has rows from before that. "
            phrases += [_segments(recovered, "recovered"), Phrase(text)]
        if unproven := self._count("breach") - self._answers.with_proven_breach:
            text = f"In {counted(unproven, 'segment')} a breach is still open: this run proves neither it nor its end."
            phrases.append(Phrase(text))
        return phrases

    def _traffic(self) -> list[Phrase]:
        clauses: list[str] = []
        for part in self._answers.shares():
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
            if count := self._count(tag):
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
            if count := self._count(tag):
                verb = "is" if count == 1 else "are"
                moves += [Phrase(", "), _segments(count, tag), Phrase(f" {verb} {way}")]
        if record.summary.gate == "worse" and not moves:  # by missing rows, of which another sentence tells
            return []
        moves = moves or [Phrase(", no change is proven")]
        found = [Phrase(f"Against {formatting.baseline_name(record)}"), *moves, Phrase(".")]
        return found if record.settings.check else [*found, Phrase(" "), *self._traffic()]

    def _bands(self) -> list[Phrase]:
        none = Share(words="", tone="quiet", tag=None, segments=0, share=0)
        sound = next((part for part in self._answers.shares() if part.tag == "ok"), none)
        return [
            Phrase("The job has no objective and no baseline. "),
            Phrase(f"{sound.segments:,} of {counted(self.findings.n_segments, 'segment')}", sound.tag),
            Phrase(
                f", with {percent(sound.share)} of all rows, {_has(sound.segments)} both bounds at every level."
            ),
        ]

    def _losses(self) -> list[Phrase]:
        phrases = []
        if count := self._count("missing-rows"):
            phrases += [_segments(count, "missing-rows"), Phrase(f" {_has(count)} too many missing rows. ")]
        if count := self._count("blind"):
            phrases += [_segments(count, "blind"), Phrase(" could be judged before, and cannot be now. ")]
        if count := self._count("no-data"):
            settings = self.findings.record.settings
            when = in_the_last(settings.window.schedule.every) if settings.window else "any more"
            if settings.gate:
                when = f"in the canary {when}" if settings.window else "in the canary"
            phrases += [_segments(count, "no-data"), Phrase(f" {_has(count)} no data {when}.")]
        return phrases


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
    settings, rows = findings.record.settings, findings.kinds.filter(pc.field("check_name") == name)
    totals = findings.record.summary.checks[settings.check.index(findings.checks[name]) :][:1]
    if totals and totals[0].rows_judged is not None:
        judged, beyond, missing = (
            totals[0].rows_judged,
            totals[0].rows_beyond or 0,
            totals[0].rows_missing or 0,
        )
    else:  # an earlier release, which had no shorter windows
        judged, beyond, missing = (
            pc.sum(rows["rows_judged"]).as_py(),
            round(pc.sum(rows["rows_beyond"]).as_py()),
            0,
        )
    if not judged:
        return ""
    allowed = float(urgency.budgets(rows)[0])
    share = f"{exact_percent(beyond / judged, beside=allowed)} are" if beyond else "none is"
    text = f"Of all {counted(judged, 'checked row')}, {share} past the limit; "
    text += f"the budget is {number(100 * allowed, 12)}%."
    return f"{text} Another {missing:,} {'is' if missing == 1 else 'are'} missing." if missing else text


def overview_texts(findings: Findings) -> list[str]:
    """The paragraphs about a whole run, without their links."""
    paragraphs = Overview(findings).sentences()
    return ["".join(phrase.text for phrase in phrases).strip() for phrases in paragraphs]
