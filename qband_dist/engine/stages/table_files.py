"""The files of the result tables that one task stages."""

from qband_dist.results.paths import DataFileName
from qband_dist.results.table_file import TableFile
from qband_dist.storage.store import Store
from qband_dist.tables.columns import Table
from qband_dist.tables.keyed import KeyedRows
from qband_dist.tables.schema import Layout

_MOST_BYTES = 64_000_000  # of encoded files in memory


class TableFiles:
    """A file for each table that gets rows; and further ones, all at the same moment, when these grow large."""

    def __init__(self, staging: Store, first_name: DataFileName, layout: Layout) -> None:
        self._staging, self._name, self._layout = staging, first_name, layout
        self._open: dict[Table, TableFile] = {}
        self._written: dict[Table, list[str]] = {}

    def add(self, table: Table, rows: KeyedRows, even_if_empty: bool = False) -> None:
        if len(rows) or even_if_empty:
            content = self._layout.table(table, rows)
            if table not in self._open:
                self._open[table] = TableFile(content.schema)
            self._open[table].add(content)

    def may_end(self) -> None:
        """Call this where files may end: not within a band, nor between a table's rows and their states."""
        if sum(file.size for file in self._open.values()) > _MOST_BYTES:
            self.finish()
            self._name = self._name._replace(sequel=self._name.sequel + 1)

    def finish(self) -> dict[Table, list[str]]:
        """Stage what is open. Returns the names of all files so far, by table."""
        for table, file in self._open.items():
            self._staging.write(f"{table}/{self._name}", file.finish())
            self._written.setdefault(table, []).append(str(self._name))
        self._open = {}
        return self._written
