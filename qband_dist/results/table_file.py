"""A published file, built in memory so that storage never holds half of one."""

import pyarrow as pa
import pyarrow.parquet as pq


class TableFile:
    """One Parquet file of a result table."""

    def __init__(self, schema: pa.Schema) -> None:
        # Keys and words repeat and are filtered on; bounds do neither, and encoding them is slow.
        leading = schema.names[: schema.names.index("gamma") + 1]
        repeating = [*leading, *(field.name for field in schema if pa.types.is_string(field.type))]
        self._sink = pa.BufferOutputStream()
        self._writer = pq.ParquetWriter(
            self._sink, schema, use_dictionary=repeating, write_statistics=[*repeating, "x"]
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
