"""Several Arrow tables in one staged file, each of which can be fetched alone."""

from collections.abc import Iterable
from itertools import pairwise

import pyarrow as pa

from qband_dist.storage.store import Store


def write_tables(store: Store, name: str, tables: Iterable[pa.Table]) -> list[int]:
    """Returns where each table starts, and the end of the last."""
    sink, offsets = pa.BufferOutputStream(), [0]
    options = pa.ipc.IpcWriteOptions(compression=None if store.local else "lz4", use_threads=False)
    for table in tables:
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        offsets.append(sink.tell())
    store.write(name, sink.getvalue())
    return offsets


def read_tables(store: Store, name: str, offsets: list[int]) -> list[pa.Table]:
    """The tables between these offsets, in one request."""
    content = pa.py_buffer(store.read(name, offsets[0], offsets[-1]))
    slices = (content[start - offsets[0] : stop - offsets[0]] for start, stop in pairwise(offsets))
    return [pa.ipc.open_stream(part).read_all() for part in slices]
