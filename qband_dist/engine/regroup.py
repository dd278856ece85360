"""Bringing the rows of each group together, through staged files.

A task splits its rows by the hash of their keys and writes one file with a piece for each bucket.
Past MOST_FAN_OUT buckets it splits coarsely and a further round refines, so that the number of pieces
grows with the rows and not with tasks × buckets.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.engine.tasks import Context, Runner
from qband_dist.lake import ipc
from qband_dist.lake.read import Slice
from qband_dist.lake.store import in_threads
from qband_dist.roles import key_columns
from qband_dist.stats.method import Ints
from qband_dist.tables.keys import bucket_of

_AT_ONCE = 32  # pieces or small files that are fetched side by side


class Pieces(NamedTuple):
    """Rows of one bucket, after some rounds of splitting."""

    round: int
    places: Ints  # a row for each piece: task, file of that task, start, stop, rows

    @property
    def rows(self) -> int:
        return int(self.places[:, 4].sum())

    def chunks(self, rows: int) -> list["Pieces"]:
        """In runs of about so many rows."""
        run = (self.places[:, 4].cumsum() - 1) // rows
        return [
            Pieces(self.round, part)
            for part in np.split(self.places, np.diff(run).nonzero()[0] + 1)
            if len(part)
        ]

    def fetch(self, context: Context) -> Iterator[pa.Table]:
        def one(place: list[int]) -> pa.Table:
            return ipc.read_tables(context.staging, _file(_task(self.round, place[0]), place[1]), place[2:4])[
                0
            ]

        for chunk in self.chunks(context.sizing.task_rows):
            yield pa.concat_tables(context.staging.each(one, chunk.places.tolist()))


def regroup(runner: Runner, reads: Sequence[Sequence[Slice]]) -> list[Pieces]:
    """The pieces of each bucket."""
    sizing = runner.context.sizing
    receipts = runner.stage("read", _read, {_task(0, task): slices for task, slices in enumerate(reads)})
    buckets = collect(0, receipts, [0] * len(reads), sizing.fan_outs)
    for round_ in range(1, len(sizing.fan_outs)):
        chunks = [
            (bucket, chunk)
            for bucket, pieces in enumerate(buckets)
            for chunk in pieces.chunks(sizing.task_rows)
        ]
        receipts = runner.stage(
            "split", _split_again, {_task(round_, task): c for task, (_, c) in enumerate(chunks)}
        )
        buckets = collect(round_, receipts, [bucket for bucket, _ in chunks], sizing.fan_outs)
    return buckets


def collect(
    round_: int, receipts: Sequence[Any], parents: Sequence[int], fan_outs: tuple[int, ...]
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


def _read(context: Context, name: str, slices: Sequence[Slice]) -> Any:
    def tables() -> Iterator[pa.Table]:
        if len(slices) == 1 or "://" not in slices[0].file.url:
            for part in slices:
                yield from context.reader.read(part, context.sizing.task_rows)
            return
        for first in range(0, len(slices), _AT_ONCE):
            some = slices[first : first + _AT_ONCE]
            for read in in_threads(
                lambda part: list(context.reader.read(part, context.sizing.task_rows)), some
            ):
                yield from read

    return _split(context, name, tables(), 0)


def _split_again(context: Context, name: str, pieces: Pieces) -> Any:
    return _split(context, name, pieces.fetch(context), pieces.round + 1)


def _split(context: Context, name: str, tables: Iterable[pa.Table], round_: int) -> Any:
    """For each file that it writes: where the pieces start, and their rows."""
    fan_outs, files = context.sizing.fan_outs, list[Any]()
    fan_out, finer = fan_outs[round_], prod(fan_outs[round_ + 1 :])
    for rows in _joined(tables, context.sizing.task_rows):
        hashed = context.layout.hashes(key_columns(rows), len(rows))
        digit = (bucket_of(hashed, context.sizing.buckets) // finer % fan_out).astype(np.uint8)
        counts, order = np.bincount(digit, minlength=fan_out), digit.argsort(kind="stable")
        pieces = (rows.take(part) for part in np.split(order, counts.cumsum()[:-1]))
        files.append((ipc.write_tables(context.staging, _file(name, len(files)), pieces), counts.tolist()))
    return files


def _joined(tables: Iterable[pa.Table], most_rows: int) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    rows = 0
    for table in filter(len, tables):
        held.append(table)
        rows += len(table)
        if rows >= 1.5 * most_rows or len(table) >= most_rows:
            joined, held, rows = pa.concat_tables(held).combine_chunks(), [], 0
            yield joined
    if held:
        joined, held = pa.concat_tables(held).combine_chunks(), []
        yield joined
