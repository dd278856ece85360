"""The keys of the one segment that `--group` names."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from qband_dist.arrow_types import single_chunk
from qband_dist.diagnosis.segment import BATCH_ROWS, from_each_split, splits_of
from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.plan.survey import nothing_to_read
from qband_dist.errors import JobError
from qband_dist.literals import exact_array
from qband_dist.rows import key_columns
from qband_dist.sources.base import Split
from qband_dist.view.model.group_choice import chosen_among
from qband_dist.view.model.values import texts
from qband_dist.wording import counted

Group = Mapping[str, Sequence[str]]  # the texts that are given for each key


def spelled_keys(plan: Plan, group: Group) -> list[pa.Array] | None:
    """The keys, if `group` gives each of them just as it prints. That needs no look at the input."""
    if group.keys() != set(plan.layout.by):
        return None
    keys = []
    for name, column in zip(plan.layout.by, key_columns(plan.input.reader.empty()), strict=True):
        given = list(group[name])
        if len(given) != 1 or given == ["null"]:
            return None
        try:
            keys.append(exact_array(given, column.type, name))
        except JobError:
            return None
        if texts(keys[-1], exact=True) != given:
            return None
    return keys


def chosen_keys(plan: Plan, group: Group) -> list[pa.Array]:
    """The keys, from among all that the input has. JobError if `group` names no segment, or several."""
    layout = plan.layout
    keys = _all_keys(plan) if layout.by else []
    if group:
        keys = chosen_among(layout, keys, group)
    for name, key in zip(layout.by, keys, strict=True):
        if len(values := key.unique()) > 1:
            examples = ", ".join(texts(values.sort()[:5], exact=True))
            raise JobError(
                f"{counted(len(key), 'segment')} fit, and one is explained at a time. "
                f"Give one --group {name}=VALUE, such as: {examples}."
            )
    return keys


def _all_keys(plan: Plan) -> list[pa.Array]:
    reader = plan.input.reader

    def distinct(tables: list[pa.Table]) -> pa.Table:
        keys = pa.concat_tables(tables)
        return keys.group_by(keys.column_names, use_threads=False).aggregate([])

    def keys_in(rows: pa.Table) -> pa.Table:
        return rows.select(range(len(plan.layout.by)))

    def of_split(split: Split) -> pa.Table:
        return distinct([keys_in(reader.empty()), *map(keys_in, reader.read(split, BATCH_ROWS))])

    found, waiting = keys_in(reader.empty()), []
    for keys in from_each_split(of_split, splits_of(plan)):
        waiting.append(keys)
        if sum(map(len, waiting)) > len(found):
            found, waiting = distinct([found, *waiting]), []
    if not len(found := distinct([found, *waiting])):
        raise nothing_to_read(plan.job, plan.window)
    return list(map(single_chunk, found.columns))
