"""Filters: alternatives of terms that must all hold. Partitions decide some terms, and rows the rest."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import ge, gt, le, lt
from typing import Any, NamedTuple

from qband_dist.window import Edge, Window

ORDERINGS = {"<": lt, "<=": le, ">": gt, ">=": ge}


@dataclass(frozen=True, kw_only=True)
class Term:
    """One `[column, operator, value]` of a job. `conditions.py` says which values pass."""

    number: int  # among the job's terms, and what tells them apart: Python finds 1 equal to true
    column: str
    operator: str
    values: tuple[Any, ...] = field(compare=False)  # which may be NaN, or have no hash
    setting: str  # where the job has it
    derived: bool = False  # whether the column is one of [input.columns], of which no source knows

    @property
    def is_ordering(self) -> bool:
        return self.operator in ORDERINGS

    @property
    def is_edge(self) -> bool:
        """Whether it is one end of the window. Such a term only prunes: rows are chosen by their age."""
        return any(isinstance(value, Edge) for value in self.values)


class Alternative(NamedTuple):
    terms: tuple[Term, ...]  # without any, every row passes
    baseline: bool  # whether the rows that pass are the baseline's


Filters = tuple[Alternative, ...]  # without any, no row passes
Written = Sequence[Sequence[Sequence[Any]]]  # as a job has them
EVERYTHING: Filters = (Alternative((), baseline=False),)


def of_job(current: Written, baseline: Written, derived: Collection[str]) -> Filters:
    """The rows that a job reads: those of input.filters and those of baseline.filters."""
    alternatives, count = [], 0
    for setting, written in (("input.filters", current or [[]]), ("baseline.filters", baseline)):
        for written_terms in written:
            terms = []
            for column, operator, value in written_terms:
                count += 1
                term = Term(
                    number=count,
                    column=column,
                    operator=operator,
                    values=tuple(value) if operator in ("in", "not in") else (value,),
                    setting=setting,
                    derived=column in derived,
                )
                terms.append(term)
            alternatives.append(Alternative(tuple(terms), baseline=setting == "baseline.filters"))
    return tuple(alternatives)


def within(filters: Filters, window: Window, *, derived: bool) -> Filters:
    """The filters with the two ends of the window. `derived` says whether its time is."""
    ends = tuple(
        Term(
            number=number,
            column=window.time,
            operator=operator,
            values=(edge,),
            setting="window.time",
            derived=derived,
        )
        for number, operator, edge in ((-1, ">=", window.start), (-2, "<", window.end))
    )
    return tuple(each._replace(terms=each.terms + ends) for each in filters)


def on_rows(filters: Filters, *, with_derived: bool = True) -> Filters:
    """The filters with only those terms that rows are tested on."""

    def is_tested(term: Term) -> bool:
        return not term.is_edge and (with_derived or not term.derived)

    return tuple(each._replace(terms=tuple(filter(is_tested, each.terms))) for each in filters)


def terms_of(filters: Iterable[Alternative]) -> list[Term]:
    return list(dict.fromkeys(term for alternative in filters for term in alternative.terms))


def stored_terms(filters: Filters) -> list[Term]:
    """The terms that a source may be able to decide."""
    return [term for term in terms_of(filters) if not term.derived]


def remaining(filters: Filters, verdicts: Mapping[Term, Sequence[bool | None]], count: int) -> list[Filters]:
    """What is left to test in each of `count` folders or files.

    A verdict is True if all rows there pass the term, False if none does, and None if that is not known.
    """
    if not verdicts:
        return [filters] * count
    patterns = list(zip(*verdicts.values(), strict=True))
    left = {pattern: _given(filters, dict(zip(verdicts, pattern, strict=True))) for pattern in set(patterns)}
    return [left[pattern] for pattern in patterns]


def _given(filters: Filters, verdicts: Mapping[Term, bool | None]) -> Filters:
    left = []
    for alternative in filters:
        if not any(verdicts.get(term) is False for term in alternative.terms):
            open_terms = tuple(term for term in alternative.terms if verdicts.get(term) is None)
            left.append(alternative._replace(terms=open_terms))
    met = {alternative.baseline for alternative in left if not alternative.terms}
    return tuple(dict.fromkeys(each for each in left if not (each.terms and each.baseline in met)))
