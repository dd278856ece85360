"""From rows in any order to a batch: numbering their groups, thinning their blocks and sorting them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import NUMBERS, kind, single_chunk
from qband_dist.rows import key_columns, without_keys
from qband_dist.stats import limits
from qband_dist.stats.groups import Groups, arrange
from qband_dist.stats.method import Flags, Ints, Method
from qband_dist.stats.thinning import rows_to_keep
from qband_dist.tables import axis, keys
from qband_dist.tables.batch import Batch, Counts, RowsWithoutX

_ORDERED_KINDS = (*NUMBERS, "date", "timestamp", "zoned timestamp", "time", "duration")
_ISO_DATE = r"^\d{4}-\d\d"  # text that sorts as time does, as in the names of partitions


@dataclass(frozen=True, kw_only=True)
class Preparation:
    """How rows become a batch."""

    method: Method
    max_block_rows: int | None = None
    memory: float = np.inf  # bytes for one group's simulation


def prepare(rows: pa.Table, how: Preparation) -> Batch:
    """Sort the rows of a `rows_table` into groups, leaving out those groups that the method cannot afford."""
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
        in_baseline, is_usable = _in_baseline(rows).astype(np.int64), _has_y(rows) & _has_x(rows)
        usable += np.bincount(in_baseline[is_usable], minlength=2)
        dropped += np.bincount(in_baseline[~is_usable], minlength=2)

    def counted(batch: Batch, of_set: slice) -> Batch:
        distinct = np.where(usable[of_set] > 0, -1, 0)
        counts = batch.counts._replace(rows=usable[of_set], distinct=distinct, dropped=dropped[of_set])
        return replace(batch, counts=counts)

    hollow = prepare_one(names, empty, how)
    baseline = None if hollow.baseline is None else counted(hollow.baseline, slice(1, 2))
    return replace(counted(hollow, slice(0, 1)), baseline=baseline)


def _prepare(names: list[pa.Array], count: int, group: Ints, rows: pa.Table, how: Preparation) -> Batch:
    columns = {"group": group, "x": rows["x"], "y": rows["y"]}
    for name in ("block", "unit"):
        if name in rows.column_names:  # labelled before the sets part, since they share their units
            columns[name] = keys.number([rows[name]], len(rows))[0].astype(np.int32)
    if "block" in columns:
        block = single_chunk(rows["block"])
        columns |= {"null_block": block.is_null(), "unordered_block": ~_is_ordered(block)}
        if how.max_block_rows:
            columns["block_hash"] = keys.hashes([block], len(rows))
    labelled = pa.table(columns)
    if "in_baseline" not in rows.column_names:
        return _one_set(names, count, labelled, how)
    in_baseline = _in_baseline(rows)
    current, baseline = (
        _one_set(names, count, labelled.filter(flags), how) for flags in (~in_baseline, in_baseline)
    )
    return replace(current, baseline=baseline)


def _one_set(names: list[pa.Array], count: int, rows: pa.Table, how: Preparation) -> Batch:
    group, has_x, has_y = rows["group"].to_numpy(), _has_x(rows), _has_y(rows)

    def in_each_group(flags: Flags) -> Ints:
        return np.bincount(group[flags], minlength=count)

    kept = _thinned(rows, has_y, how) if how.max_block_rows else has_y
    used = kept & has_x
    groups, x, unit = _sort(rows, count, used)
    counts = Counts(
        rows=groups.rows,
        distinct=groups.distinct,
        dropped=in_each_group(~(has_x & has_y)),
        without_x=in_each_group(has_y & ~has_x),
        thinned=in_each_group(has_x & has_y & ~kept),
        null_block=in_each_group(used & _flags(rows, "null_block")),
        unordered_block=in_each_group(used & _flags(rows, "unordered_block")),
    )
    if (refused := limits.too_large(counts.rows, counts.distinct, how.method, how.memory)).any():
        kept = kept & ~refused[group]
        groups, x, unit = _sort(rows, count, kept & has_x)
    loose = kept & ~has_x
    block = rows["block"].to_numpy()[loose] if "block" in rows.column_names else None
    without_x = RowsWithoutX(group[loose], rows["y"].to_numpy()[loose], block)
    return Batch(keys=names, counts=counts, groups=groups, x=x, unit=unit, rows_without_x=without_x)


def _sort(rows: pa.Table, count: int, wanted: Flags) -> tuple[Groups, pa.Array, np.ndarray | None]:
    """The wanted rows in their groups, the x at each point, and each row's unit."""
    rows = rows if wanted.all() else rows.filter(wanted)
    x, block = single_chunk(rows["x"]), rows["block"].to_numpy() if "block" in rows.column_names else None
    groups, order = arrange(
        np.array(rows["group"].to_numpy()), count, axis.sort_key(x), rows["y"].to_numpy(), block
    )
    unit = None
    if "unit" in rows.column_names:
        group_start = np.repeat(groups.first_row[groups.first_point[:-1]], groups.rows)
        unit = rows["unit"].to_numpy()[order[group_start + groups.position]]
    tie_free = len(groups.first_row) > len(order)
    return groups, pc.take(x, order if tie_free else order[groups.first_row[:-1]], boundscheck=False), unit


def _thinned(rows: pa.Table, has_y: Flags, how: Preparation) -> Flags:
    """The rows with a y that `max_block_rows` keeps. Those without an x count towards their block's cap too."""
    assert how.max_block_rows
    rows, kept = rows.filter(has_y), has_y.copy()
    x = single_chunk(rows["x"])
    kept[has_y] = rows_to_keep(
        group=np.array(rows["group"].to_numpy()),
        block=rows["block"].to_numpy(),
        block_hash=rows["block_hash"].to_numpy(),
        x=pc.rank(x, tiebreaker="dense").to_numpy() if x.null_count else axis.sort_key(x),
        y=rows["y"].to_numpy(),
        max_block_rows=how.max_block_rows,
        seed=how.method.seed,
    )
    return kept


def _is_ordered(block: pa.Array) -> Flags:
    """Whether each row's block has neighbours. A null block is let pass, as the last."""
    if kind(block.type) != "text":
        return np.full(len(block), kind(block.type) in _ORDERED_KINDS)
    encoded = block.dictionary_encode()
    is_date = pc.match_substring_regex(encoded.dictionary, _ISO_DATE).take(encoded.indices)
    return np.asarray(is_date.fill_null(True).to_numpy(zero_copy_only=False))


def _has_x(rows: pa.Table) -> Flags:
    return (
        np.asarray(rows["x"].is_valid().to_numpy()) if rows["x"].null_count else np.ones(len(rows), np.bool_)
    )


def _has_y(rows: pa.Table) -> Flags:
    return ~np.isnan(rows["y"].to_numpy())


def _in_baseline(rows: pa.Table) -> Flags:
    return _flags(rows, "in_baseline")


def _flags(rows: pa.Table, column: str) -> Flags:
    """A boolean column; false throughout if the rows lack it."""
    return (
        np.asarray(rows[column].to_numpy()) if column in rows.column_names else np.zeros(len(rows), np.bool_)
    )
