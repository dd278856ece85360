"""Group keys: numbering them, matching them, and hashing them the same way everywhere."""

from collections.abc import Sequence
from decimal import Context
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qband_dist.arrays import Ints
from qband_dist.arrow_types import NANOSECONDS, kind, single_chunk

Hashes = NDArray[np.uint64]
_NULL_HASH = np.uint64(0x9E3779B97F4A7C15)
_EXACT = Context(prec=80)


def number(columns: Sequence[Any], rows: int) -> tuple[Ints, int]:
    """Each row's group, numbered in ascending order of the keys with null last; and how many there are."""
    group, count = np.zeros(rows, np.int64), 1
    for place, column in enumerate(columns):
        codes, size = _ranks(column)
        group, count = _ranks(pa.array(group * size + codes)) if place else (codes, size)
    return group, count


def _ranks(column: Any) -> tuple[Ints, int]:
    encoded = single_chunk(pc.dictionary_encode(column, null_encoding="encode"))
    rank = np.empty(len(encoded.dictionary), np.int64)
    rank[pc.sort_indices(encoded.dictionary).to_numpy()] = np.arange(len(rank))
    return rank[encoded.indices.to_numpy()], len(rank)


def distinct(columns: Sequence[Any], group: Ints, count: int) -> list[pa.Array]:
    """The keys of each numbered group."""
    row = np.empty(count, np.int64)
    if columns:
        row[group] = np.arange(len(group))
    return [single_chunk(column.take(row)) for column in columns]


def joined(parts: Sequence[Sequence[pa.Array]]) -> list[pa.Array]:
    """The key columns of one or more sets of rows, one set after the other."""
    return [pa.concat_arrays(arrays) for arrays in zip(*parts, strict=True)]


def match(ours: Sequence[Any], our_rows: int, theirs: Sequence[Any], their_rows: int) -> Ints:
    """For each of their rows, the one of our distinct rows that has the same keys; −1 if none has."""
    both = [pa.concat_arrays([single_chunk(a), single_chunk(b)]) for a, b in zip(ours, theirs, strict=True)]
    group, count = number(both, our_rows + their_rows)
    row = np.full(count, -1)
    row[group[:our_rows]] = np.arange(our_rows)
    return row[group[our_rows:]]


def hashes(columns: Sequence[Any], rows: int) -> Hashes:
    """A hash of the keys' values, whatever their width or unit.

    Stored tables are found again by it, so a change here needs a new format version.
    """
    total = np.zeros(rows, np.uint64)
    for column in columns:
        total += _column_hashes(single_chunk(column))
        _mix(total)
    return total


def bucket_of(hashed: Hashes, buckets: int) -> Ints:
    """Buckets are equal ranges of the hash, so runs with other numbers of them can find each other's rows."""
    return (((hashed >> 32) * np.uint64(buckets)) >> 32).view(np.int64)


def _column_hashes(column: pa.Array) -> Hashes:
    if kind(column.type) in ("text", "bytes", "decimal"):
        encoded = pc.dictionary_encode(column, null_encoding="encode")
        digests = b"".join(
            blake2b(_as_bytes(value), digest_size=8).digest() for value in encoded.dictionary.to_pylist()
        )
        return np.frombuffer(digests, "<u8")[encoded.indices.to_numpy()]
    if kind(column.type) == "float":
        bits = column.cast(pa.float64()).view(pa.int64())
    elif pa.types.is_temporal(column.type):
        column = column.cast(pa.date32()) if kind(column.type) == "date" else column
        bits = column.view(pa.int64() if column.type.bit_width == 64 else pa.int32())
    else:
        bits = column
    values = bits.cast(pa.int64(), safe=False).fill_null(0).to_numpy().view(np.uint64)
    values = values * np.uint64(NANOSECONDS[getattr(column.type, "unit", "ns")])
    if column.null_count:
        values[column.is_null().to_numpy(zero_copy_only=False)] = _NULL_HASH
    return values


def _as_bytes(value: Any) -> bytes:
    if value is None or isinstance(value, bytes):
        return value or b""
    return (value if isinstance(value, str) else str(value.normalize(_EXACT))).encode()


def _mix(values: Hashes) -> None:
    """The finaliser of MurmurHash3, in place."""
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        values ^= values >> np.uint64(33)
        values *= np.uint64(factor)
    values ^= values >> np.uint64(33)
