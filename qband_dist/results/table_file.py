"""Reading and writing one Parquet file of a result."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from qband_dist.results.formats import Damaged
from qband_dist.storage.store import Store


def read_table(
    store: Store,
    name: str,
    *,
    columns: list[str] | None = None,
    required: Sequence[str] = (),
    as_dictionary: Sequence[str] = (),
) -> pa.Table:
    """All columns by default, and else those that the file has. From remote storage the file comes in one request."""
    try:
        with store.open(name) if store.local else pa.BufferReader(store.read(name)) as source:
            file = pq.ParquetFile(
                source, read_dictionary=list(as_dictionary), page_checksum_verification=True
            )
            if not set(required) <= set(file.schema_arrow.names):
                raise Damaged(store.url_of(name))
            return file.read(columns, use_threads=False)
    except (OSError, KeyError, pa.ArrowInvalid) as error:
        raise Damaged(store.url_of(name)) from error


class TableFile:
    """A file that is built in memory, so that storage never holds half of one."""

    def __init__(self, schema: pa.Schema) -> None:
        # Keys and words repeat and are filtered on; bounds do neither, and encoding them is slow.
        leading = schema.names[: schema.names.index("gamma") + 1]
        repeating = [*leading, *(field.name for field in schema if pa.types.is_string(field.type))]
        self._sink = pa.BufferOutputStream()
        self._writer = pq.ParquetWriter(
            self._sink,
            schema,
            use_dictionary=repeating,
            write_statistics=[*repeating, "x"],
            write_page_checksum=True,
        )

    def add(self, table: pa.Table) -> None:
        self._writer.write_table(table)

    @property
    def size(self) -> int:
        """The bytes so far."""
        return int(self._sink.tell())

    def finish(self) -> pa.Buffer:
        self._writer.close()
        return self._sink.getvalue()
