"""What `qband explain` has found: as records, and in words."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import pyarrow as pa

from qband_dist import wording
from qband_dist.arrays import Flags
from qband_dist.diagnosis.questions import Question
from qband_dist.diagnosis.search import Suspect
from qband_dist.tables.text import exact_texts, json_value, python_values
from qband_dist.view.model.values import texts
from qband_dist.wording import counted, exact_percent, percent, quantile, shortened

_NAMED_COLUMNS = 20

Scrub = Callable[[str], str]


class Count(NamedTuple):
    rows: int
    beyond: int

    @property
    def share(self) -> float:
        return self.beyond / max(self.rows, 1)


class Finding(NamedTuple):
    """A row of the frame of `qb.explain`, which says what the fields are."""

    column: str
    value: Any
    rows: int
    rows_beyond: int
    share_of_rows: float
    share_of_beyond: float
    beyond_without: float
    value_from: Any
    value_to: Any
    alert: str
    check_name: str | None
    text: str


class Answer(NamedTuple):
    """To one question."""

    alert: str
    check_name: str | None
    gamma: float | None
    window_periods: int | None
    rows: int
    rows_beyond: int
    text: str
    findings: list[Finding]


class Explanation(NamedTuple):
    job: str
    date: str
    group: dict[str, Any]
    answers: list[Answer]
    columns_tried: list[str]
    notes: list[str]

    @property
    def findings(self) -> list[Finding]:
        return [finding for answer in self.answers for finding in answer.findings]

    def lines(self) -> Iterator[str]:
        yield f"{self.job}, {self.date}: {wording.group_name(self.group)}"
        for answer in self.answers:
            yield from ("", answer.text, *(f"  {finding.text}" for finding in answer.findings))
        tried = ", ".join(self.columns_tried[:_NAMED_COLUMNS])
        if (more := len(self.columns_tried) - _NAMED_COLUMNS) > 0:
            tried += f" and {more:,} more"
        yield ""
        yield f"Tried: {tried}." if tried else "The input has no other column that can part these rows."
        if self.findings:
            yield "This says where the rows are, and proves no cause."
        yield from (f"Note: {note}" for note in self.notes)

    def as_json(self) -> dict[str, Any]:
        findings = [
            {name: json_value(value) for name, value in each._asdict().items()} for each in self.findings
        ]
        answers = [
            {name: value for name, value in each._asdict().items() if name != "findings"}
            for each in self.answers
        ]
        return self._asdict() | {"answers": answers, "findings": findings}


class Tallied(NamedTuple):
    """A suspect with its counts."""

    suspect: Suspect
    own: Count  # all asked rows that have it
    left: Count  # those that have neither it nor a suspect before it
    compared: Count  # its rows in the other set


def answer_to(question: Question, tallied: list[Tallied], *, period: timedelta, scrub: Scrub) -> Answer:
    """`period` is the length of the job's, and `scrub` takes the job's secrets out of a text."""
    question = replace(question, check_name=question.check_name and scrub(question.check_name))
    asked = count_of(question.asked, question.beyond)
    findings = [_finding(question, each, scrub, is_first=place == 0) for place, each in enumerate(tallied)]
    text = _heading(question, asked, period)
    if not findings and asked.beyond:
        lacks = "far more than its share" if question.compared is None else "has changed more than all rows"
        text += f" Nothing stands out: no value of another column holds many of them and {lacks}."
    return Answer(
        alert=question.alert,
        check_name=question.check_name,
        gamma=question.gamma,
        window_periods=question.periods,
        rows=asked.rows,
        rows_beyond=asked.beyond,
        text=text,
        findings=findings,
    )


def count_of(rows: Flags, beyond: Flags) -> Count:
    """From the flags of each."""
    return Count(int(rows.sum()), int((rows & beyond).sum()))


def _heading(question: Question, asked: Count, period: timedelta) -> str:
    """Such as "Check 'slo': 14% of 3,476 rows are over the limit in the last day, and 5% may be."."""
    share, allowed = exact_percent(asked.share, beside=question.allowed), exact_percent(question.allowed)
    rows = counted(asked.rows, "baseline row" if question.of_baseline else "row")
    if question.stretch:
        rows += f" at {question.stretch}"
    text = f"{share} of {rows} are {question.side} {question.mark}".rstrip()
    if question.periods:
        text += f" {wording.in_the_last(question.periods * period)}"
    if question.check_name is not None:
        return f"Check {question.check_name!r}: {text}, and {allowed} may be."
    what = "Missing rows" if question.gamma is None else f"{quantile(question.gamma)} {question.alert}"
    other = "of the current rows" if question.of_baseline else "in the baseline"
    return f"{what}: {text}, against {allowed} {other}."


def _finding(question: Question, tallied: Tallied, scrub: Scrub, *, is_first: bool) -> Finding:
    own, left, compared = tallied.own, tallied.left, tallied.compared
    suspect = _as_shown(tallied.suspect, scrub)
    asked = count_of(question.asked, question.beyond)
    those = f"those {question.side} {question.mark}".rstrip()
    without = "Without it" if is_first else "Without it too"
    text = (
        f"{_name(suspect)} {'had' if question.of_baseline else 'has'} {_shares(own, asked)} of {those}. "
        f"{without}, {exact_percent(left.share, beside=question.allowed)} are {question.side}."
    )
    if question.compared is not None:
        there = "Now it has" if question.of_baseline else "In the baseline it had"
        text += f" {there} {_shares(compared, count_of(question.compared, question.beyond))} of those."
    value, low, high = (None if each is None else python_values(each)[0] for each in suspect[1:])
    return Finding(
        column=suspect.aspect.name,
        value=_range(suspect) if suspect.value is None else value,
        rows=own.rows,
        rows_beyond=own.beyond,
        share_of_rows=own.rows / asked.rows,
        share_of_beyond=own.beyond / asked.beyond,
        beyond_without=left.share,
        value_from=low,
        value_to=high,
        alert=question.alert,
        check_name=question.check_name,
        text=text,
    )


def _as_shown(suspect: Suspect, scrub: Scrub) -> Suspect:
    """Without secrets, and with a UUID as one."""
    aspect, value = suspect.aspect, suspect.value
    if value is not None and isinstance(aspect.column.type, pa.UuidType):
        value = pa.ExtensionArray.from_storage(pa.uuid(), value.cast(pa.binary(16)))
    elif value is not None and (text := exact_texts(value)[0]) and scrub(text) != text:
        value = pa.array([scrub(text)])
    return suspect._replace(aspect=aspect._replace(name=scrub(aspect.name)), value=value)


def _shares(part: Count, whole: Count) -> str:
    return f"{percent(part.rows / whole.rows)} of the rows and {percent(part.beyond / max(whole.beyond, 1))}"


def _name(suspect: Suspect) -> str:
    if suspect.value is None:
        return f"{suspect.aspect.name} {_range(suspect)}"
    return f"{suspect.aspect.name}={shortened(texts(suspect.value, exact=True)[0])}"


def _range(suspect: Suspect) -> str:
    low, high = (None if end is None else texts(end)[0] for end in (suspect.low, suspect.high))
    if low and high:
        return f"from {low} to {high}"
    return f"from {low} on" if low else f"up to {high}" if high else "with any value"
