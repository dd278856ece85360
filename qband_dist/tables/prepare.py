"""From rows in any order to a batch: numbering their groups, applying weights, thinning blocks and sorting."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags, Ints
from qband_dist.arrow_types import NUMBERS, kind, single_chunk
from qband_dist.errors import JobError
from qband_dist.rows import AGE, IN_BASELINE, key_columns, without_keys
from qband_dist.stats import costs
from qband_dist.stats.method import Method
from qband_dist.stats.thinning import rows_to_keep
from qband_dist.tables import axis, keys, weights
from qband_dist.tables.batch import Batch
from qband_dist.tables.flat_rows import FlatRows

_ORDERED_KINDS = (*NUMBERS, "date", "timestamp", "zoned timestamp", "time", "duration")
_ISO_DATE = r"^\d{4}-\d\d"  # text that sorts as time does, as in the names of partitions


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """How rows become a batch."""

    method: Method
    missing_y: str = "drop"
    max_block_rows: int | None = None
    sampling: weights.Sampling = field(default_factory=weights.Sampling)
    memory: float = np.inf  # bytes for one group's simulation

    def __post_init__(self) -> None:
        if self.missing_y not in ("drop", "inf"):
            raise JobError(f'missing_y = {self.missing_y!r} is not allowed. Write "drop" or "inf".')

    @property
    def missing_as(self) -> float | None:
        """The y that a row without one gets; None if it is dropped."""
        return np.inf if self.missing_y == "inf" else None


def prepare(rows: pa.Table, how: Preparation) -> Batch:
    """Sort a table of rows into groups, leaving out those groups that the method cannot afford."""
    group, count = keys.number(key_columns(rows), len(rows))
    return _prepare(keys.distinct(key_columns(rows), group, count), count, group, without_keys(rows), how)


def no_groups(empty: pa.Table, how: Preparation) -> Batch:
    """A batch without any group, where `prepare` would make one of no rows and no keys."""
    names = [single_chunk(key) for key in key_columns(empty)]
    return _prepare(names, 0, np.empty(0, np.int64), without_keys(empty), how)


def prepare_one(names: list[pa.Array], rows: pa.Table, how: Preparation) -> Batch:
    """A batch of one group, from its keys and its rows without them."""
    return _prepare(names, 1, np.zeros(len(rows), np.int64), rows, how)


def count_one(names: list[pa.Array], pieces: Iterable[pa.Table], empty: pa.Table, how: Preparation) -> Batch:
    """A batch of one group that is too large to hold: its rows, without keys, are only counted."""
    usable, dropped = np.zeros(2, np.int64), np.zeros(2, np.int64)  # of the current set, and of the baseline
    for rows in pieces:
        in_baseline, is_usable = _in_baseline(rows).astype(np.int64), rows["x"].is_valid().to_numpy()
        if how.missing_as is None:
            is_usable = is_usable & ~np.isnan(rows["y"].to_numpy())
        stands_for = weights.counts_of(rows)
        np.add.at(usable, in_baseline[is_usable], stands_for[is_usable])
        np.add.at(dropped, in_baseline[~is_usable], stands_for[~is_usable])

    def counted(batch: Batch, of_set: slice) -> Batch:
        distinct = np.where(usable[of_set] > 0, -1, 0)
        counts = batch.counts._replace(rows=usable[of_set], distinct=distinct, dropped=dropped[of_set])
        return replace(batch, counts=counts)

    hollow = prepare_one(names, empty, how)
    baseline = None if hollow.baseline is None else counted(hollow.baseline, slice(1, 2))
    return replace(counted(hollow, slice(0, 1)), baseline=baseline)


def _prepare(names: list[pa.Array], count: int, group: Ints, rows: pa.Table, how: Preparation) -> Batch:
    if not weights.has_weights(rows):
        return _sorted(names, count, group, rows, how)
    times = weights.times_taken(rows, group=group, names=names, sampling=how.sampling)
    batch = _sorted(names, count, group.repeat(times), weights.repeated(rows, times), how)
    further = weights.counts_of(rows) - times, weights.requests_of(rows) - times
    in_baseline = _in_baseline(rows)

    def noted(own: Batch, of_set: Flags) -> Batch:
        sampled_out, unseen = (
            np.bincount(group[of_set], each[of_set], count).clip(max=2**53).astype(np.int64)
            for each in further
        )
        return replace(own, counts=own.counts._replace(sampled_out=sampled_out, unseen=unseen))

    baseline = None if batch.baseline is None else noted(batch.baseline, in_baseline)
    return replace(noted(batch, ~in_baseline), baseline=baseline)


def _sorted(names: list[pa.Array], count: int, group: Ints, rows: pa.Table, how: Preparation) -> Batch:
    # Labelled before the sets part, since they share their units.
    labels = {
        role: keys.number([rows[role]], len(rows))[0].astype(np.int32)
        for role in rows.column_names
        if role not in ("x", "y", IN_BASELINE, AGE)
    }
    ages = {AGE: rows[AGE].to_numpy()} if AGE in rows.column_names else {}
    flat = FlatRows(
        group=group,
        x=single_chunk(rows["x"]),
        y=rows["y"].to_numpy(),
        block=labels.get("block"),
        carried={role: values for role, values in labels.items() if role != "block"} | ages,
        thinned=np.zeros(len(rows), np.bool_),
    )
    block = single_chunk(rows["block"]) if "block" in labels else None
    if IN_BASELINE not in rows.column_names:
        return _one_set(names, count, flat, block, how)
    in_baseline = _in_baseline(rows)
    current, baseline = (
        _one_set(names, count, flat.filter(flags), None if block is None else block.filter(flags), how)
        for flags in (~in_baseline, in_baseline)
    )
    return replace(current, baseline=baseline)


def _one_set(
    names: list[pa.Array], count: int, rows: FlatRows, block: pa.Array | None, how: Preparation
) -> Batch:
    """`block` has the values of which `rows.block` has the labels."""
    if block is not None and how.max_block_rows:
        rows = replace(rows, thinned=~_within_cap(rows, block, how))
    batch = Batch.of(names, count, rows, how.missing_as)
    counts = batch.counts
    if block is not None:
        used = rows.has_x & (rows.has_y | (how.missing_as is not None)) & ~rows.thinned
        is_null = np.asarray(block.is_null().to_numpy(zero_copy_only=False))
        counts = counts._replace(
            null_block=np.bincount(rows.group[used & is_null], minlength=count),
            unordered_block=np.bincount(rows.group[used & ~_is_ordered(block)], minlength=count),
        )
    if (refused := costs.too_large(counts.rows, counts.distinct, how.method, how.memory)).any():
        batch = Batch.of(names, count, rows.filter(~refused[rows.group]), how.missing_as)
    return replace(batch, counts=counts)


def _within_cap(rows: FlatRows, block: pa.Array, how: Preparation) -> Flags:
    """The rows that `max_block_rows` keeps. Missing rows are drawn like the others, so that their share stays."""
    assert how.max_block_rows and rows.block is not None
    x = pc.rank(rows.x, tiebreaker="dense").to_numpy() if rows.x.null_count else axis.sort_key(rows.x)
    if (age := rows.carried.get(AGE)) is not None:  # or the order of the input would choose among equal rows
        x = pc.rank(pa.array(x), tiebreaker="dense").to_numpy().astype(np.int64) << 16 | age
    return rows_to_keep(
        group=rows.group,
        block=rows.block,
        block_hash=keys.hashes([block], len(rows)),
        x=x,
        y=rows.y,
        max_block_rows=how.max_block_rows,
        seed=how.method.seed,
    )


def _is_ordered(block: pa.Array) -> Flags:
    """Whether each row's block has neighbours. A null block is let pass, as the last."""
    if kind(block.type) != "text":
        return np.full(len(block), kind(block.type) in _ORDERED_KINDS)
    encoded = block.dictionary_encode()
    is_date = pc.match_substring_regex(encoded.dictionary, _ISO_DATE).take(encoded.indices)
    return np.asarray(is_date.fill_null(True).to_numpy(zero_copy_only=False))


def _in_baseline(rows: pa.Table) -> Flags:
    if IN_BASELINE not in rows.column_names:
        return np.zeros(len(rows), np.bool_)
    return np.asarray(rows[IN_BASELINE].to_numpy())
