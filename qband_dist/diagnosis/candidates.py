"""The columns that may explain an alert: all but the segment's keys, y, and what y is made of or goes into."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import kind, plain
from qband_dist.diagnosis.segment import Further
from qband_dist.engine.plan.plan import Plan
from qband_dist.errors import QbandError
from qband_dist.sources.columns import Columns
from qband_dist.sources.derived.columns import Derivations, Derived
from qband_dist.sources.nested import quoted

HOLDS_LISTS = "It holds lists. Take an element in [input.columns]."


class Candidate(NamedTuple):
    read_as: str  # its name to a `Reader`
    name: str  # to people
    type: pa.DataType
    only_time: bool = False  # for a time that y is computed from: it tells when a row was, but is not named


@dataclass(frozen=True, kw_only=True)
class Candidates:
    columns: list[Candidate]
    further: Further
    x: str | None  # its name
    not_tried: dict[str, str]  # the names of other columns, and why
    barred: set[str]  # names in lower case
    y_words: set[str]  # of y's expressions, in lower case

    @classmethod
    def of(cls, plan: Plan) -> "Candidates":
        given, names = plan.job.input, _Names(plan)
        y_inputs = {names.of(given.y), *names.inputs_of(names.of(given.y))}
        times = [each for each in names.columns if each.name in y_inputs and "timestamp" in kind(each.type)]
        barred = y_inputs | set(map(names.of, given.by))
        for name in names.derived:
            shared = names.inputs_of(name) & y_inputs
            if len(shared) > 1 or shared - {time.name for time in times}:  # one time alone is no duration
                barred.add(name)

        def window_first(columns: list[Candidate]) -> list[Candidate]:
            """Of two that part the rows alike, the first is named."""
            return sorted(
                columns, key=lambda each: not plan.window or each.name != names.of(plan.window.time)
            )

        columns, not_tried = (
            [time._replace(only_time=True) for time in window_first(times)[:1]],
            names.unusable,
        )
        for column in names.columns:
            if pa.types.is_map(plain(column.type)):
                columns.append(column)
            elif kind(column.type) == "nested":
                not_tried[column.name] = HOLDS_LISTS
            elif column.name not in barred and kind(column.type) != "null":
                columns.append(column)
        expressions = " ".join(names.derived[name].expression for name in y_inputs & names.derived.keys())
        return cls(
            columns=window_first(columns),
            further=Further(names.stored_types, names.derived),
            x=given.x and names.of(given.x),
            not_tried=not_tried,
            barred={name.lower() for name in barred},
            y_words=_words(expressions),
        )

    def allows(self, name: str, key: str) -> bool:
        """Whether a part of a map may be tried. A key that y's expression mentions may be what y is made of."""
        return name.lower() not in self.barred and not (_words(key) and _words(key) <= self.y_words)


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.lower()))


class _Names:
    """Every stored and derived column of a job, under the name that the data or the job spells."""

    def __init__(self, plan: Plan) -> None:
        self._stored: Columns = plan.input.columns
        self._derivations = Derivations(plan.job.input.columns)
        self.derived = self._derivations.bind(self._stored)
        self.columns, self.unusable = list[Candidate](), dict[str, str]()
        for steps in self._stored.leaves():
            if self._derivations.name_of(name := ".".join(steps)):  # which hides it
                continue
            try:
                type_ = self._stored.resolve(quoted(steps), "any", "The column", may_lack=True).type
                self.columns.append(Candidate(quoted(steps), name, type_))
            except QbandError as error:
                self.unusable[name] = str(error)
        self.stored_types = {
            each.read_as: each.type for each in self.columns
        } | self._derivations.stored_types
        self.columns += [Candidate(name, name, each.type) for name, each in self.derived.items()]

    def of(self, in_job: str) -> str:
        return self._derivations.name_of(in_job) or self._stored.resolve(in_job, "any", "input").name

    def inputs_of(self, name: str) -> set[str]:
        """The columns that one is computed from, at any depth."""
        found, waiting = set(), [self.derived[name]] if name in self.derived else []
        while waiting:
            for source in waiting.pop().inputs.values():
                if not isinstance(source, Derived):
                    found.add(self._stored.resolve(source, "any", "input").name)
                elif source.name not in found:
                    found.add(source.name)
                    waiting.append(source)
        return found
