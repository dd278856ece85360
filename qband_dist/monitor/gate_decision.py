"""A gate's decision on a whole run, from those on its segments, and the sentence that says why."""

from typing import Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.errors import printable
from qband_dist.monitor.evidence.gate import GateFinding
from qband_dist.monitor.gate_words import GateSpeaker
from qband_dist.results.published import Excerpt
from qband_dist.tables import keys as key_tools
from qband_dist.tables.columns import Table
from qband_dist.tables.text import exact_texts
from qband_dist.wording import as_sentence, counted, exact_percent, group_name, percent, quantile, shortened

_READ = (*GateFinding._fields, "change", "last_rows", "missing_share", "baseline_missing_share")


class Decision(NamedTuple):
    gate: Literal["safe", "worse", "inconclusive"]
    why: str


def decide(result: Excerpt, speaker: GateSpeaker) -> Decision:
    """The run is safe if no segment is worse, and the control's busiest ones are safe at every level."""
    return _Gate(result, speaker).decision()


def must_be_safe(control_rows: Ints, coverage: float) -> Flags:
    """The busiest segments, down to `coverage` of the rows. Of equally busy ones, all or none."""
    descending = np.sort(control_rows)[::-1]
    last = descending.cumsum().searchsorted(round(coverage * int(control_rows.sum()), 6))
    return np.asarray((control_rows > 0) & (control_rows >= descending[min(int(last), len(descending) - 1)]))


class _Gate:
    def __init__(self, result: Excerpt, speaker: GateSpeaker) -> None:
        self._speaker, self._by = speaker, result.layout.by
        self._rows = result.all_rows(Table.CHANGE_STATES, only=_READ)
        self._segment, self._count = key_tools.number(self._rows.keys, len(self._rows))
        self._control_rows = self._of_segments("baseline_rows")

    def decision(self) -> Decision:
        if (is_worse := self._is("gate", "worse")).any():
            return Decision("worse", self._why_worse(is_worse))
        if not self._control_rows.any():
            return Decision("inconclusive", "The baseline has no row.")
        if not self._of_segments("gate_units").any() and not self._is("gate_reason", "too-large").any():
            return Decision("inconclusive", "The canary has no row.")
        required = must_be_safe(self._control_rows, self._speaker.gate.coverage)
        is_open = self._is("gate", "inconclusive")
        if (is_holding := is_open & required[self._segment]).any():
            return Decision("inconclusive", self._why_open(is_holding, int(required.sum())))
        return Decision("safe", self._why_safe(self._segments_of(is_open)))

    def _why_worse(self, is_worse: Flags) -> str:
        place = self._first(is_worse, by=self._rows["last_rows"].to_numpy())
        row, speaker = self._rows.columns.slice(place, 1).to_pylist()[0], self._speaker
        if row["change"] in (speaker.gate.worse, "both"):
            what = f"{quantile(row['gamma'])} is over {speaker.worse_by_margin}"
            what += f", at some or all {printable(speaker.x)}" if speaker.x else ""
        else:
            now, before = row["missing_share"], row["baseline_missing_share"]
            what = (
                f"{exact_percent(now, before)} of the rows are missing, against {exact_percent(before, now)}"
            )
        count = int(self._segments_of(is_worse).sum())
        which = f"That is proven of {count:,} of {self._count:,} segments. " if self._count > 1 else ""
        return f"{which}{self._named(place, what, 'The busiest is' if count > 1 else 'It is')}."

    def _why_open(self, is_holding: Flags, required: int) -> str:
        """It names the segment that needs most, since the run waits for that one."""
        growth = self._rows["gate_needed"].to_numpy() / np.maximum(self._rows["gate_units"].to_numpy(), 1)
        place = self._first(is_holding, by=np.nan_to_num(growth, nan=np.inf))
        row = self._rows.columns.slice(place, 1).to_pylist()[0]
        found = GateFinding(*map(row.get, GateFinding._fields))
        count = int(self._segments_of(is_holding).sum())
        which = f"The proof is lacking for {count:,} of {counted(required, 'segment')}. "
        if required < self._count:
            busiest = "busiest segment" if required == 1 else f"{required:,} busiest segments"
            which = f"The {busiest} of {self._count:,} must be safe, and the proof is lacking for {count:,}. "
        what = self._named(
            place,
            self._speaker.proven(found, row["gamma"]),
            "The furthest from it is" if count > 1 else "It is",
        )
        return f"{which if self._by else ''}{what}. {self._speaker.cure(found)}".rstrip()

    def _why_safe(self, is_open: Flags) -> str:
        speaker, proven = self._speaker, int((~is_open).sum())
        levels = " and ".join(map(quantile, sorted(self._rows["gamma"].unique().to_pylist())))
        text = (
            f"It is proven that {levels} {'are' if ' ' in levels else 'is'} at most {speaker.worse_by_margin}"
        )
        if speaker.x:
            text += f" (for the same {printable(speaker.x)}, over all rows together)"
        if not self._by:
            return f"{text}."
        if not is_open.any():
            return f"{text} in {'its one segment' if proven == 1 else f'all {proven:,} segments'}."
        share = self._control_rows[~is_open].sum() / self._control_rows.sum()
        text += (
            f" in {proven:,} of {self._count:,} segments, which have {percent(share)} of the baseline's rows."
        )
        unknown = int(self._segments_of(self._is("gate_reason", "no-baseline")).sum())
        if small := int(is_open.sum()) - unknown:
            text += f" gate.coverage needs no proof for {counted(small, 'smaller segment')}."
        if unknown:
            text += f" The baseline lacks {counted(unknown, 'segment')}, of which nothing is proven."
        return text

    def _named(self, place: int, clause: str, introduction: str) -> str:
        """A clause about the segment of one row."""
        if not self._by:
            return as_sentence(clause)
        texts = (exact_texts(key[place : place + 1])[0] for key in self._rows.keys)
        name = shortened(group_name(dict(zip(self._by, texts, strict=True))))
        return f"{introduction} {name}: {clause}"

    def _first(self, wanted: Flags, by: np.ndarray) -> int:
        """The wanted row with the largest value; of equal ones the busiest, whatever the order of the files."""
        ties = (self._rows["gamma"].to_numpy(), -self._segment, self._control_rows[self._segment])
        return int(np.lexsort((*ties, by, wanted))[-1])

    def _is(self, column: str, word: str) -> Flags:
        return np.asarray(pc.equal(self._rows[column], word).fill_null(False))

    def _segments_of(self, rows: Flags) -> Flags:
        return np.bincount(self._segment[rows], minlength=self._count) > 0

    def _of_segments(self, column: str) -> Ints:
        values = np.zeros(self._count, np.int64)
        values[self._segment] = self._rows[column].fill_null(0).to_numpy()
        return values
