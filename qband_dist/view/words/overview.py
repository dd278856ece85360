"""A run in a few plain sentences: what is new, worse, still open and resolved, and how much of the traffic is well."""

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
from qband_dist.wording import counted, in_the_last, percent

_WHICH = {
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
    tags = {
        "breach": broken,
        "new": told & ~holds(rows, "state", "worse breach"),
        "open": broken & ~told,
        "recovered": urgency.recovered(rows),
        "resolved": resolved | holds(rows, "alert_state", "resolved"),
        "blind": urgency.blind(rows),
        "missing-rows": urgency.missing_rows(rows),
        "no-data": holds(rows, "status", "no-data") | urgency.gone_quiet(rows),
        "undecided": holds(rows, "status", "undecided") & ~broken,
        "unjudged": without_verdict & ~broken,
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
        tags["worse breach"] &= ~in_segment_with(tags["new"])
        tags["open"] &= ~in_segment_with(tags["new"] | tags["worse breach"])
        tags["recovered"] &= ~in_segment_with(tags["breach"])
        tags["better"] &= ~in_segment_with(moved)
        tags["inconclusive"] &= ~in_segment_with(holds(rows, "gate", "worse"))
        tags["safe"] &= ~in_segment_with(holds(rows, "gate", "worse", "inconclusive"))
        tags["no-data"] &= asked
        tags["undecided"] &= asked & ~in_segment_with(asked & (tags["breach"] | moved | tags["better"]))
        tags["unjudged"] &= ~in_segment_with(tags["breach"] | tags["recovered"])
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
                ("passing", "good", ("pass",)),
                ("passing in part", "good", ("partial pass",)),
            ]
            rest = "not judged"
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
            segments[self.rows["group"].to_numpy()[self._any(*tags)]] = True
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
        return [sentence for sentence in (*found, self._losses()) if sentence]

    def _breaches(self) -> list[Phrase]:
        if not (broken := self.count("breach")):
            if self.count("recovered"):
                return [Phrase("No segment has an open breach.")]
            return [Phrase("No segment is proven to break an objective.")]
        new, worse, still_open = self.count("new"), self.count("worse breach"), self.count("open")
        earlier = [Phrase(", "), Phrase(f"{worse:,} worse", "worse breach")] if worse else []
        if still_open:
            earlier += [Phrase(", "), Phrase(f"{still_open:,} still open", "open")]
        return [
            _segments(broken, "breach"),
            Phrase(f" {'breaks' if broken == 1 else 'break'} an objective: "),
            Phrase(f"{new:,} new", "new") if new else Phrase("none new"),
            *(earlier or [Phrase(", none from before")]),
            Phrase("."),
        ]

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
            text = f"For {unproven:,} of those still open, this run proves neither the breach nor its end."
            phrases.append(Phrase(text))
        return phrases

    def _traffic(self) -> list[Phrase]:
        share = dict.fromkeys(("passing", "in breach", "not judged"), 0.0)
        share |= {part.words: part.share for part in self.parts()}
        passing, broken = (
            ("pass every objective", "one") if len(self.findings.checks) > 1 else ("pass", "an objective")
        )
        in_part = share.get("passing in part")
        partly = f"{percent(in_part)} in segments that pass at only some of their x, " if in_part else ""
        recovered = share.get("recovered")
        healed = f"{percent(recovered)} in segments that have recovered, " if recovered else ""
        text = (
            f"Of all rows, {percent(share['passing'])} are in segments that {passing}, {partly}{healed}"
            f"{percent(share['in breach'])} in segments that break {broken}, "
            f"and {percent(share['not judged'])} in segments that cannot be judged."
        )
        if unasked := share.get("without an objective"):
            text += f" The other {percent(unasked)} have no objective."
        return [Phrase(text)]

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
        if not record.settings.check:
            found += self._traffic_by_change()
        return found

    def _traffic_by_change(self) -> list[Phrase]:
        clauses: list[str] = []
        for part in self.parts():
            if part.share:
                where = "in" if clauses else "are in"
                clauses.append(f"{percent(part.share)} {where} segments {_WHICH[part.words]}")
        return [Phrase(f" Of all rows, {', '.join(clauses)}.")] if clauses else []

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


def overview_texts(findings: Findings) -> list[str]:
    """The paragraphs about a whole run, without their links."""
    paragraphs = Overview.of(findings, findings.rows).sentences()
    return ["".join(phrase.text for phrase in phrases).strip() for phrases in paragraphs]
