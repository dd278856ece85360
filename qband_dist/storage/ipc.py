"""Several Arrow tables in one staged file, each of which can be fetched alone.

Such files are many times the size of a result and live for one run, so nothing waits for the disk to hold them.
A checksum after each table shows what a power cut has torn.
"""

from collections.abc import Iterable
from itertools import pairwise

import pyarrow as pa
from xxhash import xxh3_64

from qband_dist.errors import RunError
from qband_dist.storage.store import Missing, Store

_CHECKSUM_BYTES = 8  # Arrow wants each table to start at a multiple of 8


class TornFile(RunError):
    """A staged file does not hold what was written to it."""


class _Parts(list[bytes | pa.Buffer]):
    """A file for Arrow to write to, which keeps the buffers that it is given and copies none."""

    closed = False
    write = list.append


def write_tables(store: Store, name: str, tables: Iterable[pa.Table]) -> list[int]:
    """Returns where each table starts, and the end of the last."""
    options = pa.ipc.IpcWriteOptions(compression=None if store.local else "lz4", use_threads=False)
    parts, offsets = [], [0]
    for table in tables:
        content = _Parts()
        with pa.ipc.new_stream(content, table.schema, options=options) as writer:
            writer.write_table(table)
        parts += [*content, _checksum(content)]
        offsets.append(offsets[-1] + sum(map(len, content)) + _CHECKSUM_BYTES)
    store.write_scratch(name, parts)
    return offsets


def read_tables(store: Store, name: str, offsets: list[int]) -> list[pa.Table]:
    """The tables between these offsets, in one request."""
    try:
        whole = pa.py_buffer(store.read(name, offsets[0], offsets[-1]))
    except Missing as error:
        raise _torn(store.url_of(name)) from error
    tables = []
    for start, stop in pairwise(offset - offsets[0] for offset in offsets):
        content, checksum = whole[start : stop - _CHECKSUM_BYTES], whole[stop - _CHECKSUM_BYTES : stop]
        if checksum.to_pybytes() != _checksum([content]):
            raise _torn(store.url_of(name))
        tables.append(pa.ipc.open_stream(content).read_all())
    return tables


def _checksum(parts: Iterable[bytes | pa.Buffer]) -> bytes:
    hasher = xxh3_64()
    for part in parts:
        hasher.update(part)
    return hasher.digest()


def _torn(url: str) -> TornFile:
    return TornFile(f"The staged file {url} is damaged or gone. Check the storage and run again.")
