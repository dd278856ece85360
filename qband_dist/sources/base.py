"""What every kind of input offers: `schema()`, `splits(filters)` and `read(split, columns)`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qband_dist.errors import InputError
from qband_dist.sources import parquet
from qband_dist.sources.filters import Filters
from qband_dist.sources.nested import find_path
from qband_dist.storage.failures import Missing

Positions = NDArray[np.int64]  # of rows in a file, sorted


class TableVersion(NamedTuple):
    kind: str  # "delta" or "iceberg"
    version: int  # Iceberg's is the id of a snapshot


class DataFile(NamedTuple):
    url: str
    size: int
    version: str  # changes whenever the rows that it gives do
    keys: Mapping[str, Any]  # of its partition: a folder's texts, or a table's values
    filters: Filters  # what its partition leaves to be tested on its rows
    source: "Source"
    deletes: Any = None  # where its source finds the rows that were deleted from it


class Split(NamedTuple):
    """Some row groups of a file: what a task reads."""

    file: DataFile
    row_groups: tuple[int, ...]
    shape: parquet.Shape  # of the file when it was planned


@dataclass(kw_only=True)
class Listing:
    """The files that may hold a job's rows, and what was seen on the way to them."""

    files: list[DataFile] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)  # URL and reason
    key_texts: dict[str, set[str | None]] = field(default_factory=dict)  # of all partitions, ruled out or not
    filtered_out: int = 0  # folders and files
    table_versions: dict[str, TableVersion] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # warnings for the summary


def absent_from_table(url: str, table: str) -> InputError:
    """For a file that a table's log or manifests name. `table` is its `Source.name`."""
    return InputError(
        f"{url} is not there, though {table} names it. Restore that file. "
        "A table that has moved may still name its old place: register it or write it anew."
    )


class Source(ABC):
    """A folder or table of Parquet files. It travels to the workers with its splits, and holds no connection."""

    name: str  # for messages, such as "the Delta table s3://lake/requests"
    int96_unit: ClassVar[str] = "ns"  # in which Spark's legacy timestamps are read

    @abstractmethod
    def schema(self) -> pa.Schema | None:
        """The columns that a table declares; None where each file speaks for itself."""

    @abstractmethod
    def splits(self, filters: Filters) -> Listing:
        """The files that the filters may leave rows of. Their footers then cut them into row groups."""

    def read(self, split: Split, columns: Mapping[str, pa.DataType], most_rows: int) -> Iterator[pa.Table]:
        """The rows of a split that are not deleted, under the job's names and in the file's own types.

        The type that is given for a column is that of its values where the file does not store it.
        """
        file = split.file
        with self.opened(file) as stream:
            content = parquet.Content(stream, file.url, int96_unit=self.int96_unit)
            if content.shape != split.shape:
                raise parquet.changed(file.url)
            schema = self.with_table_names(content.schema)
            paths = {name: path for name in columns if (path := find_path(name, schema, "input", file.url))}
            constants = {
                name: self.constant(file, name, columns[name]) for name in columns.keys() - paths.keys()
            }
            try:
                deleted = None if file.deletes is None else self.deleted_rows(file)
            except Missing as error:
                raise absent_from_table(error.url, self.name) from None
            for rows, stored in content.batches(split.row_groups, paths, most_rows, deleted):
                yield pa.table(stored | {name: pa.repeat(value, rows) for name, value in constants.items()})

    # What a kind of source says about one of its files.

    @abstractmethod
    def opened(self, file: DataFile) -> AbstractContextManager[Any]:
        """The file for Arrow's readers, whose complaints become our errors."""

    @abstractmethod
    def constant(self, file: DataFile, column: str, type_: pa.DataType) -> pa.Scalar:
        """The value in all rows of a column that the file does not store."""

    def with_table_names(self, schema: pa.Schema) -> pa.Schema:
        """A file's schema, field for field, under the names that its columns have now."""
        return schema

    def deleted_rows(self, file: DataFile) -> Positions:
        """For a file that has `deletes`."""
        raise NotImplementedError
