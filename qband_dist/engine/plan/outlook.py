"""What a plan can tell, from partitions and filters alone, of findings that the run will not be able to make."""

from collections.abc import Iterator
from math import comb, prod
from typing import Any

import pyarrow as pa

from qband_dist.arrow_types import kind, working
from qband_dist.engine.plan.plan import Plan
from qband_dist.job.job import Job
from qband_dist.sources.base import DataFile
from qband_dist.sources.filters import Alternative

_MOST_VALUES = 1000  # that are counted; so many units are enough for any α


def outlook(plan: Plan) -> Iterator[str]:
    """Notes for `qband plan`. A run sees the rows, and gives its own."""
    yield from _about_clock(plan)
    yield from _about_blocks(plan)
    yield from about_gate(plan.job)
    has_two_filters = bool(plan.job.baseline and plan.job.baseline.filters)
    if not (any(rule.where or rule.table for rule in plan.rules) or has_two_filters):
        return
    keys = [_values(plan, key, baseline=False) for key in plan.job.input.by]
    yield from _about_checks(plan, keys)
    if not has_two_filters:
        return
    if not any(each.baseline for file in plan.input.listing.files for each in file.filters):
        yield "No file matches baseline.filters, so nothing will be compared. Check them, and --date."
        return
    for key, current in zip(plan.job.input.by, keys, strict=True):
        baseline = _values(plan, key, baseline=True)
        if current and baseline and current.isdisjoint(baseline):
            yield (
                f"No value of {key} is both in the current rows and in the baseline, so no segment will be compared. "
                "Take it out of input.by."
            )
    yield from _about_units(plan, keys)


def about_gate(job: Job) -> Iterator[str]:
    """A gate whose levels all lie on the better side would not see the worse rows get worse."""
    if job.gate and all(gamma < 0.5 if job.gate.worse == "up" else gamma > 0.5 for gamma in job.band.gammas):
        yield (
            f"A {job.gate.way} {job.input.y} is worse, but the gate's levels are all among the better rows. "
            f"Add 0.5 or {0.95 if job.gate.worse == 'up' else 0.05} to band.gammas."
        )


def _about_clock(plan: Plan) -> Iterator[str]:
    window, ages = plan.job.window, plan.input.reader.ages
    if window and ages and ages.is_on_the_clock and window.zone != "UTC":
        yield (
            f"{window.time} has no zone, so it is read on the clock of {window.zone}. If it is in UTC, "
            f"name a column of [input.columns] such as \"timezone('UTC', {window.time})\"."
        )


def _about_blocks(plan: Plan) -> Iterator[str]:
    block = plan.job.input.block
    counts_blocks = block and plan.job.band.independent == "blocks"
    if plan.window and plan.rules and counts_blocks and kind(plan.input.reader.types[str(block)]) == "date":
        yield too_few_blocks(str(block), most=1)


def too_few_blocks(block: str, most: int, *, are_alike: bool = False) -> str:
    """For a period with at most so many blocks in a segment. Shorter blocks are no cure where these are alike."""
    found = (
        f"only one block of {block}, which proves nothing"
        if most == 1
        else f"at most {most:,} blocks of {block}"
    )
    text = f"A period has {found}, so no outage can be told in its own period."
    return text if are_alike else f"{text} Take shorter blocks for input.block, if those are independent."


def _about_checks(plan: Plan, keys: list[set[Any] | None]) -> Iterator[str]:
    for rule in plan.rules:
        for choice in rule.where:
            present = keys[choice.place]
            for text, values in choice.given.items():
                if not len(values) or (present is not None and present.isdisjoint(values.to_pylist())):
                    value = f"{choice.key}={text}"
                    yield f"No segment has {value}, which the where of {rule.name!r} lists. Check the spelling."
        if rule.table and len(rule.table.rows):
            for place, listed in zip(rule.table.places, rule.table.rows.columns, strict=False):
                if (present := keys[place]) is not None and present.isdisjoint(listed.to_pylist()):
                    key = plan.layout.by[place]
                    yield f"No segment has a {key} that the limits of {rule.name!r} list. Check the spelling."


def _about_units(plan: Plan, keys: list[set[Any] | None]) -> Iterator[str]:
    """With k current units among K, no p-value is under 1 / C(K, k)."""
    job = plan.job
    if not job.unit:
        return
    current, baseline = _values(plan, job.unit, baseline=False), _values(plan, job.unit, baseline=True)
    if not (current and baseline) or min(len(current), len(baseline)) > _MOST_VALUES:
        return
    units = len(current) + len(baseline)
    labellings, said = (
        comb(units, len(current)),
        f"{len(current):,} against {len(baseline):,} values of {job.unit}",
    )
    most_groups = min(
        prod(len(values) if values else plan.rows for values in keys), max(plan.rows // units, 1)
    )
    if labellings < 2 / job.alpha_of_changes(1):
        yield f"{said} are too few to prove any change. Compare more of them."
    elif labellings < 2 / job.alpha_of_changes(most_groups):
        yield (
            f"{said} are too few to prove any change if the job has over "
            f"{int(labellings * job.alpha_of_changes(1) / 2):,} segments. Compare more of them."
        )


def _values(plan: Plan, column: str, *, baseline: bool) -> set[Any] | None:
    """The values that a column can have in one set of rows; None if only the rows can tell."""
    if column in plan.input.reader.derived:
        return None
    type_, found = working(plan.input.reader.types[column]), set[Any]()
    by_partition: dict[str, DataFile] = {}
    by_filter: set[Alternative] = set()
    for file in plan.input.listing.files:
        alternatives = [each for each in file.filters if each.baseline == baseline]
        if key := next((key for key in file.keys if key.lower() == column.lower()), None):
            by_partition |= {str(file.keys[key]): file} if alternatives else {}
        else:
            by_filter.update(alternatives)
    for alternative in by_filter:
        if (passing := _passing(plan, column, alternative)) is None:
            return None
        found |= passing
    return found | {file.source.constant(file, column, type_).as_py() for file in by_partition.values()}


def _passing(plan: Plan, column: str, alternative: Alternative) -> set[Any] | None:
    """The values that pass a filter, if it lists them or bounds a column of dates on both sides."""
    reader = plan.input.reader
    conditions = [
        reader.conditions[term] for term in alternative.terms if term.column.lower() == column.lower()
    ]
    listed = [each.values for each in conditions if each.prunes and each.operator == "in"]
    ends = {each.operator: each.operands[0] for each in conditions if each.operands}
    type_ = working(reader.stored[column])
    if listed and kind(type_) in ("text", "integer", "boolean", "date"):
        candidates = listed[0].cast(type_)
    elif type_ == pa.date32() and {">=", "<="} <= ends.keys() and ends["<="] - ends[">="] < _MOST_VALUES:
        candidates = pa.array(range(ends[">="], ends["<="] + 1), pa.int32()).cast(type_)
    else:
        return None
    for condition in conditions:
        candidates = candidates.filter(condition.holds(candidates))
    return set(candidates.to_pylist())
