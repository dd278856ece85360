"""From a bucket's pieces to sorted batches: one for each large group, and one for the rest."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from qband_dist.engine import sizing
from qband_dist.engine.regroup import Pieces
from qband_dist.engine.tasks import Context, Runner
from qband_dist.lake import ipc
from qband_dist.monitor.alerts import MOST_ENTRIES, plain_value
from qband_dist.roles import key_columns
from qband_dist.stats import limits
from qband_dist.stats.kappa import design_name, ladder_heights
from qband_dist.tables import keys
from qband_dist.tables.batch import Batch, prepare, unloaded
from qband_dist.values import whole

_ALWAYS_AT_HAND = 100e6  # bytes for a simulation, however tight the limit
Hashed = Iterable[tuple[pa.Table, keys.Hashes]]


class Part(NamedTuple):
    """A staged batch, and what the client needs to know of it."""

    bucket: int
    number: int  # 0 for a bucket's ordinary groups
    offsets: list[int]
    elsewhere: list[int] | None  # for number 0: the key hashes of the bucket's other parts
    groups: int
    rows: int
    dropped: int
    heights: list[tuple[int, int, int]]  # see `ladder_heights`
    designs: list[tuple[str, int, int, int]]  # for Monte Carlo: name, group, rows, distinct x
    too_large: list[dict[str, Any]]

    @property
    def file(self) -> str:
        return f"batches/{self.bucket}-{self.number}.arrow"

    def load(self, context: Context) -> Batch:
        return Batch.from_tables(*ipc.read_tables(context.staging, self.file, self.offsets))


def gather(runner: Runner, buckets: list[Pieces]) -> list[Part]:
    """Largest first, so that no long task is the last to start."""
    order = sorted(range(len(buckets)), key=lambda bucket: -buckets[bucket].rows)
    receipts = runner.stage(
        "sort", _gather, {f"sort-{bucket}": (bucket, buckets[bucket]) for bucket in order}
    )
    return sorted((Part(*part) for parts in receipts for part in parts), key=lambda part: -part.rows)


def _gather(context: Context, _name: str, task: tuple[int, Pieces]) -> list[Part]:
    bucket, pieces = task
    if pieces.rows <= context.sizing.task_rows:
        return [_stage(context, _prepared(context, pieces.fetch(context)), bucket, 0, [])]

    def fetched() -> Hashed:
        return ((rows, context.layout.hashes(key_columns(rows), len(rows))) for rows in pieces.fetch(context))

    counts, row_bytes = _count(fetched())
    large = [hashed for hashed, rows in counts.items() if rows > context.sizing.batch_rows // 2]
    source: Callable[[], Hashed] = fetched
    if len(large) > 1 and sizing.task_bytes(2 * pieces.rows, row_bytes) < context.memory:
        source = list(fetched()).__iter__
    rest = (rows.filter(~np.isin(hashed, np.array(large, np.uint64))) for rows, hashed in source())
    parts = [_stage(context, _prepared(context, rest), bucket, 0, large)]
    for number, wanted in enumerate(large, start=1):
        own = (rows.filter(hashed == wanted) for rows, hashed in source())
        needed = sizing.task_bytes(counts[wanted], row_bytes)
        # What an ordinary bucket may hold is always tried, or a group's fate would depend on its neighbours.
        fits = counts[wanted] <= (limits.MOST_ROWS if needed <= context.memory else context.sizing.task_rows)
        batch = _prepared(context, own) if fits else _counted(context, own)
        parts.append(_stage(context, batch, bucket, number, None, needed))
        del batch
    return parts


def _count(source: Hashed) -> tuple[dict[int, int], float]:
    """The rows of each key hash, and the bytes of a row."""
    counts: dict[int, int] = {}
    size = 0
    for rows, hashed in source:
        size += rows.nbytes
        for value, count in zip(
            *(found.tolist() for found in np.unique(hashed, return_counts=True)), strict=True
        ):
            counts[value] = counts.get(value, 0) + count
    return counts, size / sum(counts.values())


def _prepared(context: Context, tables: Iterable[pa.Table]) -> Batch:
    rows = pa.concat_tables([context.reader.empty(), *tables]).combine_chunks()
    if not len(rows):
        nothing = np.empty(0, np.int64)
        return unloaded(rows.schema, [whole(key) for key in key_columns(rows)], nothing, nothing)
    return prepare(rows, context.band.method(1), max(context.memory - sizing.WORKER_BYTES, _ALWAYS_AT_HAND))


def _counted(context: Context, tables: Iterator[pa.Table]) -> Batch:
    """One group, of which no more than a piece is ever held."""
    names, used, dropped = [], 0, 0
    for rows in filter(len, tables):
        names = [whole(key.take([0])) for key in key_columns(rows)]
        unusable = int(np.isnan(rows["y"].to_numpy()).sum())
        used, dropped = used + len(rows) - unusable, dropped + unusable
    return unloaded(context.reader.empty().schema, names, np.array([used]), np.array([dropped]))


def _stage(
    context: Context, batch: Batch, bucket: int, number: int, elsewhere: list[int] | None, memory: float = 0
) -> Part:
    groups, designs = batch.groups, {}
    if context.band.kappa == "monte-carlo":
        for group in groups.rows.nonzero()[0].tolist():
            ends = groups.ends(group)
            designs[design_name(ends)] = group, int(ends[-1]), len(ends) - 1
    part = Part(
        bucket,
        number,
        [],
        elsewhere,
        len(batch),
        int(batch.n_rows.sum()),
        int(batch.n_dropped.sum()),
        ladder_heights(groups, context.band.family),
        [(name, *design) for name, design in designs.items()],
        [
            _needs(context, batch, group, memory)
            for group in batch.too_large.nonzero()[0][:MOST_ENTRIES].tolist()
        ],
    )
    return part._replace(offsets=ipc.write_tables(context.staging, part.file, batch.to_tables()))


def _needs(context: Context, batch: Batch, group: int, memory: float) -> dict[str, Any]:
    rows, distinct, method = batch.n_rows[[group]], batch.n_distinct[[group]], context.band.method(1)
    hours = float(limits.seconds(rows, distinct, method)[0]) / 3600 if distinct[0] > 0 else 0
    if rows[0] > limits.MOST_ROWS:
        needs = f"to be split by a further key, since a group may have {limits.MOST_ROWS:,} rows"
    elif hours > limits.MOST_SECONDS / 3600:
        needs = (
            f"about {hours / 24:,.1f} days of one core for each band, or the default kappa, family and shape"
        )
    else:
        simulation = sizing.WORKER_BYTES + float(
            limits.simulation_bytes(rows, np.maximum(distinct, 0), method)[0]
        )
        needs = f"about {max(memory, simulation) / sizing.USABLE_SHARE / 1e9 + 0.05:,.1f} GB for each worker thread"
    names = {
        name: plain_value(key[group].as_py())
        for name, key in zip(context.layout.keys.names, batch.keys, strict=True)
    }
    return {"group": names, "rows": int(rows[0]), "needs": needs}
