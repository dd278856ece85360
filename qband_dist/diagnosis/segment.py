"""Finding one segment's rows in a job's input, and reading further columns of those rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import single_chunk
from qband_dist.engine.plan.plan import Plan
from qband_dist.engine.plan.survey import nothing_to_read
from qband_dist.errors import JobError
from qband_dist.rows import AGE, IN_BASELINE, key_columns, without_keys
from qband_dist.sources.base import Split
from qband_dist.sources.derived.columns import Derived
from qband_dist.sources.read import Reader
from qband_dist.storage.store import in_threads
from qband_dist.tables.flat_rows import FlatRows
from qband_dist.view.model.group_choice import chosen_groups
from qband_dist.view.model.values import texts
from qband_dist.wording import counted

_SPLIT_ROWS, _BATCH_ROWS = 1 << 20, 1 << 16
_THREADS = 4  # that wait for storage


class Part(NamedTuple):
    """A segment's rows in one split of the input."""

    reader: Reader
    split: Split
    places: NDArray[np.int32]  # among the split's rows that the job reads
    rows: FlatRows  # they carry their age, and whether they are the baseline's


class Further(NamedTuple):
    """Columns that a job does not read by itself, as `Reader` takes them."""

    stored: dict[str, pa.DataType]
    derived: dict[str, Derived]


@dataclass(frozen=True, eq=False)
class Segment:
    """Its rows are numbered through all parts."""

    keys: list[pa.Array]  # each of one value
    parts: list[Part]

    def __len__(self) -> int:
        return sum(len(part.places) for part in self.parts)

    def each(self, of_rows: Callable[[FlatRows], np.ndarray]) -> np.ndarray:
        """A value for each row."""
        return np.concatenate([of_rows(part.rows) for part in self.parts])

    def read(self, names: Sequence[str], further: Further, wanted: Flags) -> Iterator[tuple[Ints, pa.Table]]:
        """Some columns of the wanted rows in batches, with the numbers of those rows."""
        first = 0
        for part in self.parts:
            numbers = first + np.flatnonzero(wanted[first : first + len(part.places)])
            places, passed = part.places[numbers - first], 0
            first += len(part.places)
            reader = replace(
                part.reader,
                stored=further.stored | dict(part.reader.stored),
                derived=further.derived | dict(part.reader.derived),
            )
            for columns in reader.columns(part.split, names, _BATCH_ROWS) if len(places) else ():
                table = pa.table({name: columns[name] for name in names})
                inside = slice(*places.searchsorted([passed, passed + len(table)]))
                yield numbers[inside], table.take(places[inside] - passed)
                passed += len(table)


def splits_of(plan: Plan) -> list[Split]:
    return [split for task in plan.input.reads(_SPLIT_ROWS) for split in task]


def chosen_keys(plan: Plan, wanted: Mapping[str, Sequence[str]]) -> list[pa.Array]:
    """Those of the one segment that `--group` names. JobError if it names none, or several."""
    layout = plan.layout
    keys = _all_keys(plan) if layout.by else []
    if wanted:
        chosen = chosen_groups(layout, keys, wanted)
        keys = [key.filter(chosen) for key in keys]
    for name, key in zip(layout.by, keys, strict=True):
        if len(values := key.unique()) > 1:
            examples = ", ".join(texts(values.sort()[:5], exact=True))
            raise JobError(
                f"{counted(len(key), 'segment')} fit, and one is explained at a time. "
                f"Give one --group {name}=VALUE, such as: {examples}."
            )
    return keys


def _all_keys(plan: Plan) -> list[pa.Array]:
    reader, splits = plan.input.reader, splits_of(plan)

    def distinct(keys: pa.Table) -> pa.Table:
        return keys.group_by(keys.column_names, use_threads=False).aggregate([])

    def keys_in(rows: pa.Table) -> pa.Table:
        return rows.select(range(len(plan.layout.by)))

    def of_split(split: Split) -> pa.Table:
        tables = [reader.empty(), *reader.read(split, _BATCH_ROWS)]
        return distinct(pa.concat_tables(map(keys_in, tables)))

    found = keys_in(reader.empty())
    for first in range(0, len(splits), 4 * _THREADS):
        more = in_threads(of_split, splits[first : first + 4 * _THREADS], _THREADS)
        found = distinct(pa.concat_tables([found, *more]))
    if not len(found):
        raise nothing_to_read(plan.job, plan.window)
    return list(map(single_chunk, found.columns))


def parts_of(
    plan: Plan, splits: Sequence[Split], keys: list[pa.Array], *, as_baseline: bool = False
) -> list[Part]:
    """The rows with these keys. With `as_baseline`, all of them count as the baseline's."""
    found = in_threads(partial(_part, plan.input.reader, keys, as_baseline), splits, _THREADS)
    return [part for part in found if len(part.places)]


def _part(reader: Reader, keys: list[pa.Array], as_baseline: bool, split: Split) -> Part:
    tables, places, passed = [without_keys(reader.empty())], [np.empty(0, np.int64)], 0
    for rows in reader.read(split, _BATCH_ROWS):
        is_its = np.ones(len(rows), np.bool_)
        for column, key in zip(key_columns(rows), keys, strict=True):
            is_its &= np.asarray(pc.is_in(column, key))
        tables.append(without_keys(rows).filter(is_its))
        places.append(passed + np.flatnonzero(is_its))
        passed += len(rows)
    its = pa.concat_tables(tables)

    def carried(name: str, otherwise: int) -> np.ndarray:
        return its[name].to_numpy() if name in its.column_names else np.broadcast_to(otherwise, len(its))

    flat = FlatRows(
        group=np.broadcast_to(0, len(its)),
        x=single_chunk(its["x"]),
        y=its["y"].to_numpy(),
        block=None,
        carried={AGE: carried(AGE, 0), IN_BASELINE: carried(IN_BASELINE, as_baseline)},
        thinned=np.broadcast_to(False, len(its)),
    )
    return Part(reader, split, np.concatenate(places).astype(np.int32), flat)
