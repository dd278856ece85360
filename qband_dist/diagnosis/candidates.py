"""The columns that may explain an alert: all but the segment's keys, y, and what y is made of or goes into."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyarrow as pa

from qband_dist.arrow_types import kind, plain
from qband_dist.engine.plan.plan import Plan
from qband_dist.errors import QbandError
from qband_dist.rows import WEIGHTS
from qband_dist.sources.columns import Columns
from qband_dist.sources.derived.columns import Derivations, Derived
from qband_dist.sources.nested import quoted
from qband_dist.sources.read import Reader

HOLDS_LISTS = "It holds lists. Take an element in [input.columns]."
_OF_ALL_KEYS = {"map_values", "map_entries"}  # functions that take a whole map in


class Candidate(NamedTuple):
    read_as: str  # its name to a `Reader`
    name: str  # to people
    type: pa.DataType
    only_time: bool = False  # for a time that y is computed from: it tells when a row was, but is not named


class Further(NamedTuple):
    """Columns that a job does not read by itself."""

    stored: dict[str, pa.DataType]
    derived: dict[str, Derived]

    def added_to(self, reader: Reader) -> Reader:
        return replace(
            reader, stored=self.stored | dict(reader.stored), derived=self.derived | dict(reader.derived)
        )


@dataclass(frozen=True, kw_only=True)
class Candidates:
    columns: list[Candidate]
    further: Further
    x: str | None  # its name
    not_tried: dict[str, str]  # the names of other columns, and why
    barred: "_Barred"

    @classmethod
    def of(cls, plan: Plan) -> "Candidates":
        names = _Names(plan)
        # A sampler's rate follows from y, and is no cause of it.
        weights = [use.name for use in plan.job.roles.uses if use.role in WEIGHTS]
        barred = _Barred(names, y=plan.job.input.y, keys=[*plan.job.input.by, *weights])
        # Of two columns that part the rows alike, the first is named. So the window's time goes first.
        window_time = plan.window and names.of(plan.window.time)
        in_order = sorted(names.columns, key=lambda column: column.name != window_time)
        one_time = next((column for column in in_order if column.name.lower() in barred.times), None)

        columns, not_tried = [], dict(names.unusable)
        for column in in_order:
            if column is one_time:
                columns.append(column._replace(only_time=True))
            elif pa.types.is_map(plain(column.type)):  # its keys are barred one by one
                columns.append(column)
            elif column.name in barred or kind(column.type) == "null":
                continue
            elif kind(column.type) == "nested":
                not_tried[column.name] = HOLDS_LISTS
            else:
                columns.append(column)
        return cls(
            columns=sorted(columns, key=lambda column: (column.name != window_time, not column.only_time)),
            further=Further(names.stored_types, names.derived),
            x=plan.job.input.x and names.of(plan.job.input.x),
            not_tried=not_tried,
            barred=barred,
        )


class _Barred:
    """The names that are never tried: of columns, and of parts of structs and maps. Letter case does not count."""

    def __init__(self, names: "_Names", *, y: str, keys: Sequence[str]) -> None:
        y = names.of(y)
        of_y = {y, *names.inputs_of(y)}
        self._of_y = {name.lower() for name in of_y}
        self._y_words = _words(" ".join(names.derived[name].expression for name in of_y & set(names.derived)))
        self.times = self._of_y & {
            column.name.lower() for column in names.columns if "timestamp" in kind(column.type)
        }
        self._names = self._of_y | {names.of(key).lower() for key in keys}
        for name in names.derived:
            inputs = {each.lower() for each in names.inputs_of(name)}
            shared = {each for each in inputs if self._may_hold_y(each)}
            if len(shared) > 1 or shared - self.times:  # one time alone is no duration
                self._names.add(name.lower())

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._names or self._is_mentioned_part(name.lower())

    def _may_hold_y(self, name: str) -> bool:
        """Whether an input of an expression is one of y's, a part of one, or a struct or map with one inside."""
        has_one_inside = any(each.startswith(f"{name}.") for each in self._of_y)
        return name in self._of_y or self._is_mentioned_part(name) or has_one_inside

    def _is_mentioned_part(self, name: str) -> bool:
        """Where y is computed from a whole struct or map, the parts that its expressions mention."""
        for whole in (each for each in self._of_y if name.startswith(f"{each}.")):
            if self._y_words & _OF_ALL_KEYS or _words(name.removeprefix(whole)) <= self._y_words:
                return True
        return False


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
