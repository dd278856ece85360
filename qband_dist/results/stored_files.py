"""Reading one Parquet file of a result."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from qband_dist.errors import InputError
from qband_dist.storage.store import Store


def read_table(
    store: Store, name: str, *, columns: list[str] | None = None, as_dictionary: Sequence[str] = ()
) -> pa.Table:
    """All columns by default, and else those that the file has. From remote storage the file comes in one request."""
    try:
        with store.open(name) if store.local else pa.BufferReader(store.read(name)) as source:
            return pq.ParquetFile(source, read_dictionary=list(as_dictionary)).read(
                columns, use_threads=False
            )
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(
            f"{store.url_of(name)} is damaged ({error}). Run its day again with --force."
        ) from error
