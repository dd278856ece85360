"""Finding one segment's rows in a job's input, and reading further columns of those rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import convert, kind, single_chunk, working
from qband_dist.diagnosis.candidates import Candidate, Further
from qband_dist.diagnosis.memory import Memory
from qband_dist.engine.plan.plan import Plan
from qband_dist.errors import InputError
from qband_dist.rows import AGE, IN_BASELINE, joined, key_columns, without_keys
from qband_dist.sources.base import Split
from qband_dist.sources.read import Reader
from qband_dist.storage.store import in_threads, is_local
from qband_dist.tables import weights
from qband_dist.tables.flat_rows import FlatRows

_Found = TypeVar("_Found")

_SPLIT_ROWS, BATCH_ROWS = 1 << 20, 1 << 16
_THREADS = 4  # that wait for remote storage
_BATCH_BYTES = 1 << 22
_NUMBER_BYTES, _GUESSED_BYTES = 8, {"text": 128, "bytes": 128, "nested": 8192}  # of a value, once decoded
_TICKET_STREAM = 0x71BA  # apart from the seed's own stream, from which simulated rows may have been drawn


class Part(NamedTuple):
    """A segment's rows in one split of the input."""

    reader: Reader
    split: Split
    places: NDArray[np.int32]  # among the split's rows that the job reads
    batches: list[FlatRows]  # their rows carry their age, and whether they are the baseline's
    weighted: pa.Table | None = None  # in the place of `batches`, until counts and sample rates are applied


@dataclass(frozen=True, eq=False)
class Segment:
    """Its rows are numbered through all parts."""

    keys: list[pa.Array]  # each of one value
    parts: list[Part]

    def __len__(self) -> int:
        return sum(len(part.places) for part in self.parts)

    def each(self, of_rows: Callable[[FlatRows], np.ndarray]) -> np.ndarray:
        """A value for each row."""
        return np.concatenate([of_rows(rows) for part in self.parts for rows in part.batches])

    def tickets(self, seed: int) -> NDArray[np.float32]:
        """A random number between 0 and 1 for each row. The rows under a share are a sample."""
        return np.random.default_rng([seed, _TICKET_STREAM]).random(len(self), np.float32)

    def rows(self, wanted: Flags) -> FlatRows:
        """Some of the rows, as one batch."""
        found, first = [], 0
        for rows in (rows for part in self.parts for rows in part.batches):
            found.append(rows.filter(wanted[first : first + len(rows)]))
            first += len(rows)
        return FlatRows.concat(found)

    def read(
        self, columns: Sequence[Candidate], further: Further, wanted: Flags
    ) -> Iterator[tuple[Ints, pa.Table]]:
        """Some columns of the wanted rows in batches, with the numbers of those rows."""
        batches = self._read(columns, further, wanted)
        for table in joined(batches, BATCH_ROWS, _BATCH_BYTES):
            whole = table.combine_chunks()
            yield whole.column(0).to_numpy(), whole.remove_column(0)

    def _read(self, columns: Sequence[Candidate], further: Further, wanted: Flags) -> Iterator[pa.Table]:
        """Tables whose first column has the rows' numbers. A stored baseline's rows are given today's types."""
        names, first = [column.read_as for column in columns], 0
        for part in self.parts:
            its = np.flatnonzero(wanted[first : first + len(part.places)])
            numbers, places, passed = first + its, part.places[its].astype(np.int64), 0
            first += len(part.places)
            if not len(places):
                continue
            reader = further.added_to(part.reader)
            for found in reader.columns(part.split, names, _batch_rows(columns, part.split)):
                count = len(found[names[0]])
                inside = slice(*places.searchsorted([passed, passed + count]))
                if len(here := places[inside] - passed):
                    values = [convert(found[each.read_as].take(here), working(each.type)) for each in columns]
                    yield pa.table([numbers[inside], *values], names=["", *names])
                passed += count


def _batch_rows(columns: Sequence[Candidate], split: Split) -> int:
    """Text and maps may be of any size. That is guessed generously, and from the size of the file too."""
    kinds = [kind(column.type) for column in columns]
    row_bytes = sum(_GUESSED_BYTES.get(each, _NUMBER_BYTES) for each in kinds)
    if _GUESSED_BYTES.keys() & kinds:
        row_bytes = max(row_bytes, split.file.size // split.shape.rows)
    return min(_BATCH_BYTES // row_bytes + 1, BATCH_ROWS)


def splits_of(plan: Plan) -> list[Split]:
    return [split for task in plan.input.reads(_SPLIT_ROWS) for split in task]


def from_each_split(function: Callable[[Split], _Found], splits: Sequence[Split]) -> Iterator[_Found]:
    """Remote ones a few at a time. For local files, threads cost more memory than they save time."""
    if all(is_local(split.file.url) for split in splits):
        yield from map(function, splits)
    else:
        for first in range(0, len(splits), _THREADS):
            yield from in_threads(function, splits[first : first + _THREADS], _THREADS)


def parts_of(
    plan: Plan, splits: Sequence[Split], keys: list[pa.Array], memory: Memory, *, held_rows: int = 0
) -> list[Part]:
    """The rows with these keys, as the plan's run takes them. JobError unless they fit beside those that are held."""
    reader, parts, rows = plan.input.reader, [], held_rows
    for part in from_each_split(partial(_part, reader, keys), splits):
        rows += len(part.places) if part.weighted is None else int(weights.counts_of(part.weighted).sum())
        if len(part.places) and memory.holds(rows):
            parts.append(part)
    if not memory.holds(rows):
        raise memory.refusal(rows)
    return _with_weights_applied(parts, keys, plan) if parts and parts[0].weighted is not None else parts


def _with_weights_applied(parts: list[Part], keys: list[pa.Array], plan: Plan) -> list[Part]:
    whole = pa.concat_tables(part.weighted for part in parts)
    times = weights.times_taken(
        whole, group=np.zeros(len(whole), np.int64), names=keys, sampling=plan.sampling
    )
    if not times.any():
        raise InputError("input.sample_rate leaves the segment no row to explain. Read a longer window.")
    ends = np.cumsum([len(part.places) for part in parts])
    return [
        Part(part.reader, part.split, part.places.repeat(own), [_flat(weights.repeated(part.weighted, own))])
        for part, own in zip(parts, np.split(times, ends[:-1]), strict=True)
        if own.any()
    ]


def as_baseline(part: Part, x_type: pa.DataType) -> Part:
    """The rows of an earlier run as the baseline's, with today's type of x."""
    batches = [
        replace(
            rows,
            x=convert(rows.x, x_type),
            carried={**rows.carried, IN_BASELINE: np.broadcast_to(True, len(rows))},
        )
        for rows in part.batches
    ]
    return part._replace(batches=batches)


def _part(reader: Reader, keys: list[pa.Array], split: Split) -> Part:
    places = [np.empty(0, np.int32)]

    def its_rows() -> Iterator[pa.Table]:
        passed = 0
        for rows in reader.read(split, BATCH_ROWS):
            is_its = np.ones(len(rows), np.bool_)
            for column, key in zip(key_columns(rows), keys, strict=True):
                is_its &= np.asarray(pc.is_in(column, key))
            places.append((passed + np.flatnonzero(is_its)).astype(np.int32))
            passed += len(rows)
            yield without_keys(rows).filter(is_its)

    if weights.has_weights(empty := without_keys(reader.empty())):
        weighted = pa.concat_tables([empty, *its_rows()])
        return Part(reader, split, np.concatenate(places), [], weighted)
    batches = list(map(_flat, joined(its_rows(), BATCH_ROWS, _BATCH_BYTES)))
    return Part(reader, split, np.concatenate(places), batches)


def _flat(rows: pa.Table) -> FlatRows:
    def carried(name: str, otherwise: int) -> np.ndarray:
        return rows[name].to_numpy() if name in rows.column_names else np.broadcast_to(otherwise, len(rows))

    return FlatRows(
        group=np.broadcast_to(0, len(rows)),
        x=single_chunk(rows["x"]),
        y=rows["y"].to_numpy(),
        block=None,
        carried={AGE: carried(AGE, 0), IN_BASELINE: carried(IN_BASELINE, False)},
        thinned=np.broadcast_to(False, len(rows)),
    )
