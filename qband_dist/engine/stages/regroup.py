"""Bringing the rows of each group together, through staged files.

A task splits its rows by the hash of their keys and writes one file with a piece for each bucket.
Past MOST_FAN_OUT buckets it splits coarsely and a further round refines, so that the number of pieces
grows with the rows and not with tasks × buckets.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from math import prod
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Ints
from qband_dist.engine.runtime.tasks import Context, Runner
from qband_dist.rows import joined, key_columns
from qband_dist.sources.base import Split
from qband_dist.storage import ipc
from qband_dist.storage.store import in_threads
from qband_dist.tables.keys import bucket_of

_MOST_JOINED_BYTES = 80e6
_AT_ONCE = 32  # pieces or small files that are fetched side by side


class SplitFile(NamedTuple):
    """The receipt for one file of pieces."""

    offsets: list[int]  # where each piece starts, and the end of the last
    rows: list[int]  # of each piece


class RowsRead(NamedTuple):
    """The receipt of a task that reads the input."""

    files: list[SplitFile]
    by_age: Counter[int]  # empty without a window


class Pieces(NamedTuple):
    """Rows of one bucket, after some rounds of splitting."""

    round: int
    places: Ints  # a row for each piece: task, file of that task, start, stop, rows

    @property
    def rows(self) -> int:
        return int(self.places[:, 4].sum())

    def chunks(self, rows: int) -> list["Pieces"]:
        """These pieces in runs of about so many rows."""
        run = (self.places[:, 4].cumsum() - 1) // rows
        return [
            Pieces(self.round, part)
            for part in np.split(self.places, np.diff(run).nonzero()[0] + 1)
            if len(part)
        ]

    def fetch(self, context: Context) -> Iterator[pa.Table]:
        """The rows, in tables of about a task's size."""

        def one(place: list[int]) -> pa.Table:
            task, number, start, stop, _rows = place
            return ipc.read_tables(context.staging, _file(_task(self.round, task), number), [start, stop])[0]

        for chunk in self.chunks(context.sizing.task_rows):
            yield pa.concat_tables(context.staging.each(one, chunk.places.tolist()))


def regroup(runner: Runner, reads: Sequence[Sequence[Split]]) -> tuple[list[Pieces], Counter[int]]:
    """The pieces of each bucket, and the rows of each age."""
    sizing = runner.context.sizing
    read_tasks = {_task(0, task): splits for task, splits in enumerate(reads)}
    read, by_age = runner.stage("read", _read, read_tasks, RowsRead), Counter[int]()
    for receipt in read:
        by_age.update(receipt.by_age)
    buckets = collect(0, [receipt.files for receipt in read], [0] * len(reads), sizing.fan_outs)
    for round_ in range(1, len(sizing.fan_outs)):
        chunks = [
            (bucket, chunk)
            for bucket, pieces in enumerate(buckets)
            for chunk in pieces.chunks(sizing.task_rows)
        ]
        split_tasks = {_task(round_, task): chunk for task, (_, chunk) in enumerate(chunks)}
        receipts = runner.stage("split", _split_again, split_tasks, list[SplitFile])
        buckets = collect(round_, receipts, [bucket for bucket, _ in chunks], sizing.fan_outs)
    return buckets, by_age


def collect(
    round_: int, receipts: Sequence[Sequence[SplitFile]], parents: Sequence[int], fan_outs: tuple[int, ...]
) -> list[Pieces]:
    """From what each task of a round wrote, and the coarser bucket that it split, to the pieces by bucket."""
    fan_out, found = fan_outs[round_], [np.empty((0, 6), np.int64)]
    for task, (files, parent) in enumerate(zip(receipts, parents, strict=True)):
        for number, (offsets, rows) in enumerate(files):
            columns = np.broadcast_arrays(
                parent * fan_out + np.arange(fan_out), task, number, offsets[:-1], offsets[1:], rows
            )
            found.append(np.column_stack(columns)[np.array(rows) > 0])
    pieces = np.concatenate(found)
    pieces = pieces[pieces[:, 0].argsort(kind="stable")]
    edges = pieces[:, 0].searchsorted(np.arange(prod(fan_outs[: round_ + 1]) + 1))
    return [Pieces(round_, pieces[start:stop, 1:]) for start, stop in pairwise(edges)]


def _task(round_: int, task: int) -> str:
    return f"split-{round_}-{task}"


def _file(task: str, number: int) -> str:
    return f"rows/{task}-{number}.arrow"


def _read(context: Context, name: str, splits: Sequence[Split]) -> RowsRead:
    counts = [Counter[int]() for _ in splits]  # one for each, since threads fill them
    parts = [
        context.reader.read(split, context.sizing.task_rows, by_age)
        for split, by_age in zip(splits, counts, strict=True)
    ]

    def tables() -> Iterator[pa.Table]:
        if len(splits) == 1 or "://" not in splits[0].file.url:
            yield from chain(*parts)
            return
        for first in range(0, len(parts), _AT_ONCE):
            yield from chain(*in_threads(list, parts[first : first + _AT_ONCE]))

    files, by_age = _split(context, name, tables(), 0), Counter[int]()
    for each in counts:
        by_age.update(each)
    return RowsRead(files, by_age)


def _split_again(context: Context, name: str, pieces: Pieces) -> list[SplitFile]:
    return _split(context, name, pieces.fetch(context), pieces.round + 1)


def _split(context: Context, name: str, tables: Iterable[pa.Table], round_: int) -> list[SplitFile]:
    """Write rows as files that have a piece for each bucket of this round."""
    fan_outs, files = context.sizing.fan_outs, list[SplitFile]()
    fan_out, finer = fan_outs[round_], prod(fan_outs[round_ + 1 :])
    piece_of_bucket = (np.arange(context.sizing.buckets) // finer % fan_out).astype(np.uint8)
    for rows in joined(tables, context.sizing.task_rows, _MOST_JOINED_BYTES, slack=1.5):
        bucket = bucket_of(context.layout.hashes(key_columns(rows), len(rows)), context.sizing.buckets)
        pieces = _dealt(rows, piece_of_bucket.take(bucket), fan_out)
        offsets = ipc.write_tables(context.staging, _file(name, len(files)), pieces)
        files.append(SplitFile(offsets, [len(piece) for piece in pieces]))
    return files


def _dealt(rows: pa.Table, piece_of_row: NDArray[np.uint8], fan_out: int) -> list[pa.Table]:
    """The rows of each piece."""
    ordered = pc.take(rows.combine_chunks(), piece_of_row.argsort(kind="stable"), boundscheck=False)
    edges = [0, *np.bincount(piece_of_row, minlength=fan_out).cumsum().tolist()]
    return [ordered.slice(start, stop - start) for start, stop in pairwise(edges)]
