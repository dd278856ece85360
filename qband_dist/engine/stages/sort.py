"""From a bucket's pieces to sorted batches: one for each large group, and one for the rest."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.arrays import Flags, Ints
from qband_dist.engine.runtime import sizing
from qband_dist.engine.runtime.tasks import Context, Runner
from qband_dist.engine.stages.regroup import Pieces
from qband_dist.engine.stages.too_large import describe_too_large
from qband_dist.results.summary import TooLarge
from qband_dist.rows import key_columns, without_keys
from qband_dist.stats import costs
from qband_dist.stats.bounds.base import Needs
from qband_dist.stats.bounds.methods import bounds_for
from qband_dist.storage import ipc
from qband_dist.tables import keys, staged
from qband_dist.tables.batch import Batch
from qband_dist.tables.prepare import count_one, no_groups, prepare, prepare_one
from qband_dist.tables.weights import counts_of


class RowTotals(NamedTuple):
    """What became of the rows of a batch, or of a run."""

    used: int = 0
    dropped: int = 0
    thinned: int = 0
    sampled_out: int = 0
    null_block: int = 0
    baseline: int = 0  # used, of the other set
    baseline_dropped: int = 0
    negative: int = 0  # used rows of either set with such a y
    minus_one: int = 0  # likewise. Logs write that for a failure

    @classmethod
    def of(cls, batch: Batch) -> "RowTotals":
        ys = [each.groups.y for each in (batch, batch.baseline) if each is not None]
        return cls(
            used=int(batch.counts.rows.sum()),
            dropped=int(batch.counts.dropped.sum()),
            thinned=int(batch.counts.thinned.sum()),
            sampled_out=int(batch.counts.sampled_out.sum()),
            null_block=int(batch.counts.null_block.sum()),
            baseline=0 if batch.baseline is None else int(batch.baseline.counts.rows.sum()),
            baseline_dropped=0 if batch.baseline is None else int(batch.baseline.counts.dropped.sum()),
            negative=sum(int(np.count_nonzero(y < 0)) for y in ys),
            minus_one=sum(int(np.count_nonzero(y == -1)) for y in ys),
        )


class BatchFile(NamedTuple):
    """Where a sorted batch is staged."""

    bucket: int
    kind: Literal["ordinary", "large"]  # the bucket's ordinary groups, or one large group
    large_group: int  # counts the bucket's large groups from 1
    offsets: list[int]

    @property
    def name(self) -> str:
        return f"batches/{self.bucket}-{self.large_group}.arrow"

    def load(self, context: Context) -> tuple[Batch, pa.Table]:
        """The batch; and for the ordinary groups, the keys of the bucket's large ones."""
        large_keys, *tables = ipc.read_tables(context.staging, self.name, self.offsets)
        return staged.from_tables(tables), large_keys


@dataclass(frozen=True, kw_only=True)
class StagedBatch:
    """The receipt for a sorted batch: what the client needs to know of it."""

    file: BatchFile
    n_groups: int  # with current rows
    rows: RowTotals
    needs: Needs
    too_large: list[TooLarge]


def sort_buckets(runner: Runner, buckets: list[Pieces]) -> list[StagedBatch]:
    """The batches, largest first, so that no long task is the last to start."""
    order = sorted(range(len(buckets)), key=lambda bucket: -buckets[bucket].rows)
    tasks = {f"sort-{bucket}": (bucket, buckets[bucket]) for bucket in order}
    receipts = runner.stage("sort", _sort_bucket, tasks, list[StagedBatch])
    return sorted((batch for batches in receipts for batch in batches), key=lambda batch: -batch.rows.used)


def _sort_bucket(context: Context, _name: str, task: tuple[int, Pieces]) -> list[StagedBatch]:
    bucket, pieces = task
    empty = context.reader.empty()
    # Rows with counts travel as they are stored, so a few may stand for a large group.
    if pieces.rows <= (0 if context.reader.roles.count else context.sizing.task_rows):
        return [_stage_ordinary(context, bucket, pieces.fetch(context), large=None)]

    large = _large_groups(pieces.fetch(context), context.sizing.batch_rows // 2)

    def fetch() -> Iterable[tuple[pa.Table, Ints]]:
        """Rows, each with its place among the large groups, or −1."""
        for rows in pieces.fetch(context):
            yield rows, keys.match(large.keys, len(large.rows), key_columns(rows), len(rows))

    source: Callable[[], Iterable[tuple[pa.Table, Ints]]] = fetch
    if len(large.rows) > 1 and sizing.task_bytes(2 * pieces.rows, large.row_bytes) < context.memory:
        source = list(fetch()).__iter__  # and so fetched once, not once for each large group
    ordinary = (rows.filter(place < 0) for rows, place in source())
    batches = [_stage_ordinary(context, bucket, ordinary, large)]
    for number, count in enumerate(large.rows.tolist()):
        names = [key[number : number + 1] for key in large.keys]
        own = (without_keys(rows).filter(place == number) for rows, place in source())
        second_look = context.gives_verdicts and bool(large.has_missing[number])
        needed = sizing.task_bytes(
            count, large.bytes_without_keys, second_look=second_look, gate=context.has_gate
        )
        # What an ordinary bucket may hold is always tried, or a group's fate would depend on its neighbours.
        if count <= (costs.MOST_ROWS if needed <= context.memory else context.sizing.task_rows):
            batch = prepare_one(names, pa.concat_tables(own).combine_chunks(), context.preparation)
        else:
            batch = count_one(names, own, without_keys(empty), context.preparation)
        file = BatchFile(bucket, "large", large_group=number + 1, offsets=[])
        batches.append(_stage(context, batch, file, pa.table({}), memory_needed=needed))
        del batch
    return batches


class _LargeGroups(NamedTuple):
    keys: list[pa.Array]
    rows: Ints
    has_missing: Flags  # whether some row lacks an x or a y
    row_bytes: float  # of the bucket's average row
    bytes_without_keys: float


def _large_groups(tables: Iterable[pa.Table], most_rows: int) -> _LargeGroups:
    """The groups with more rows than that. They are told apart by their keys, since two may share a hash."""
    names, counts, missing, stored_rows, size, size_without_keys = [], [], [], 0, 0, 0
    for rows in tables:
        group, count = keys.number(key_columns(rows), len(rows))
        names.append(keys.distinct(key_columns(rows), group, count))
        counts.append(np.bincount(group, counts_of(rows), count))
        stored_rows += len(rows)
        is_missing = rows["x"].is_null().to_numpy() | np.isnan(rows["y"].to_numpy())
        missing.append(np.bincount(group[is_missing], minlength=count))
        size, size_without_keys = size + rows.nbytes, size_without_keys + without_keys(rows).nbytes
    columns = keys.joined(names)
    weights = np.concatenate(counts)
    group, count = keys.number(columns, len(weights))
    totals = np.bincount(group, weights, count).astype(np.int64)
    large = np.flatnonzero(totals > most_rows)
    large_keys = [key.take(large) for key in keys.distinct(columns, group, count)]
    return _LargeGroups(
        keys=large_keys,
        rows=totals[large],
        has_missing=np.bincount(group, np.concatenate(missing), count)[large] > 0,
        row_bytes=size / stored_rows,
        bytes_without_keys=size_without_keys / stored_rows,
    )


def _stage_ordinary(
    context: Context, bucket: int, tables: Iterable[pa.Table], large: _LargeGroups | None
) -> StagedBatch:
    no_keys = key_columns(context.reader.empty())
    # The last column gives the table its length where a job has no keys.
    columns = [*(large.keys if large else no_keys), pa.array(large.rows if large else [], pa.int64())]
    large_keys = pa.table(columns, names=list(map(str, range(len(columns)))))
    rows = pa.concat_tables([context.reader.empty(), *tables]).combine_chunks()
    batch = (prepare if len(rows) else no_groups)(rows, context.preparation)
    return _stage(context, batch, BatchFile(bucket, "ordinary", large_group=0, offsets=[]), large_keys)


def _stage(
    context: Context, batch: Batch, file: BatchFile, large_keys: pa.Table, memory_needed: float = 0
) -> StagedBatch:
    offsets = ipc.write_tables(context.staging, file.name, [large_keys, *staged.to_tables(batch)])
    bounds = bounds_for(context.preparation.method)
    needs = bounds.needs(batch.groups)
    if batch.baseline is not None:
        needs.ladders.extend(bounds.needs(batch.baseline.groups).ladders)
    return StagedBatch(
        file=file._replace(offsets=offsets),
        n_groups=int(batch.present.sum()),
        rows=RowTotals.of(batch),
        needs=needs,
        too_large=describe_too_large(batch, context.layout, context.preparation.method, memory_needed),
    )
