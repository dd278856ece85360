"""An Iceberg table at its current snapshot. pyiceberg plans the scan, and tasks read its files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Self
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import plain
from qband_dist.errors import InputError
from qband_dist.sources import parquet, table_files
from qband_dist.sources.base import DataFile, Listing, Positions, Source, Split, TableVersion
from qband_dist.sources.filters import Filters
from qband_dist.sources.iceberg import catalogs, tables
from qband_dist.sources.iceberg.deletes import deletes_of, refuse_equality_deletes
from qband_dist.sources.iceberg.failures import reading
from qband_dist.sources.nested import Path, find_path, quoted
from qband_dist.sources.table_files import FIELD_ID, note
from qband_dist.storage.store import Store, is_local


class IcebergSource(Source):
    int96_unit = "us"

    def __init__(self, table: Any, url: str, notes: Sequence[str] = ()) -> None:
        """`table` is pyiceberg's, `url` is what the job calls it, and `notes` are warnings for the summary."""
        from pyiceberg.io.pyarrow import schema_to_pyarrow

        self.name, self._url, self._notes = f"the Iceberg table {url}", url, list(notes)
        self._table, self._io = table, table.io
        self._schema = pa.schema([_narrowed(field) for field in schema_to_pyarrow(table.schema())])
        self._old_names = _names_by_id(table.name_mapping() or ())  # for files that were added without ids
        fields = map(table.schema().find_field, table.schema().field_ids)
        self._defaults = {f.field_id: f.initial_default for f in fields if f.initial_default is not None}

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_table"}
        return state if hasattr(self._io, "options") else state | {"_io": catalogs.for_workers(self._io)}

    @classmethod
    def of_catalog(
        cls, catalog: str | Mapping[str, Any] | None, table: str, options: Mapping[str, Any]
    ) -> Self:
        url = url_in_catalog(table)
        return cls(catalogs.load_table(catalog, table, url=url, options=options), url)

    @classmethod
    def of_folder(cls, store: Store) -> Self:
        name, is_certain = tables.current_metadata(store)
        doubt = (
            f"{store.url} has no version hint, so its newest metadata was read, {name}. Only its catalog knows "
            "whether that was committed: name input.catalog and input.table to be sure."
        )
        table = tables.of_metadata(store.url_of(name), store.url, store.options)
        return cls(table, store.url, notes=() if is_certain else (doubt,))

    def schema(self) -> pa.Schema:
        return self._schema

    def splits(self, filters: Filters) -> Listing:
        from qband_dist.sources.iceberg.filters import row_filter

        snapshot, listing = self._table.current_snapshot(), Listing(notes=self._notes)
        if snapshot is None:
            return listing
        listing.table_versions[self._url] = TableVersion("iceberg", snapshot.snapshot_id)
        with reading(self._url):
            tasks = list(self._table.scan(row_filter(filters, self._schema, self.name)).plan_files())
            refuse_equality_deletes(self._table, tasks, self._url)
        is_filtered = all(alternative.terms for alternative in filters)
        listing.filtered_out = int(is_filtered and not tasks)  # pyiceberg does not say how many
        schema_version = table_files.version_of(self._table.schema().model_dump_json(), self._old_names)
        for task in sorted(tasks, key=lambda task: task.file.file_path):
            deletes = deletes_of(task, self._url)
            file = DataFile(
                url=table_files.url_of(task.file.file_path),
                size=task.file.file_size_in_bytes,
                version=table_files.version_of(schema_version, deletes),
                keys=self._partition(task.file),
                filters=filters,
                source=self,
                deletes=deletes,
            )
            listing.files.append(file)
        return listing

    def read(self, split: Split, columns: Mapping[str, pa.DataType], most_rows: int) -> Iterator[pa.Table]:
        """A field's default fills only the structs that exist, so those are read too."""
        around = {name: self._structs_around_default(name) for name in columns}
        structs = {name: type_ for own in around.values() for name, type_ in own.items()}
        for rows in super().read(split, {**structs, **columns}, most_rows):
            values = {name: rows[name] for name in columns}
            for name, own in around.items():
                for struct in own:
                    values[name] = pc.if_else(rows[struct].is_valid(), values[name], None)
            yield pa.table(values)

    def opened(self, file: DataFile) -> AbstractContextManager[Any]:
        return self._opened(file.url, file.size)

    def constant(self, file: DataFile, column: str, type_: pa.DataType) -> pa.Scalar:
        """An identity partition's value; or in a file from before the column was added, its default or null."""
        path = find_path(column, self._schema, "input", self.name)
        if path is None or path.enters_map:
            return pa.scalar(None, type_)
        field = self._fields_along(path)[-1]
        field_id = note(field, FIELD_ID) or b"-1"
        value = file.keys.get(field_id.decode(), self._defaults.get(int(field_id)))
        return pa.scalar(value.bytes if isinstance(value, UUID) else value, plain(field.type))

    def with_table_names(self, schema: pa.Schema) -> pa.Schema:
        if not self._old_names and not any(note(field, FIELD_ID) for field in schema):
            raise InputError(
                f"A file of {self.name} has no field ids, and the table has no name mapping that says which "
                "column is which. Set its property schema.name-mapping.default, or rewrite its files."
            )
        return table_files.renamed(schema, self._schema, self._match)

    def deleted_rows(self, file: DataFile) -> Positions:
        found = []
        for delete_file in file.deletes.files:
            with self._opened(table_files.url_of(delete_file.location), delete_file.size) as stream:
                found += delete_file.positions(stream, file.deletes.location)
        return np.unique(np.concatenate([np.empty(0, np.int64), *found]))

    def _fields_along(self, path: Path) -> list[pa.Field]:
        """For a path through structs alone."""
        fields = [pa.field("", pa.struct(self._schema))]
        for step in path.steps:
            fields.append(fields[-1].type.field(step.place))
        return fields[1:]

    def _has_default(self, field: pa.Field) -> bool:
        return int(note(field, FIELD_ID) or -1) in self._defaults

    def _holds_default(self, field: pa.Field) -> bool:
        inner = map(field.type.field, range(field.type.num_fields))
        return any(self._has_default(each) or self._holds_default(each) for each in inner)

    def _structs_around_default(self, column: str) -> dict[str, pa.DataType]:
        """By their paths; none unless the column is a field with a default."""
        path = find_path(column, self._schema, "input", self.name) if self._defaults else None
        if path is None or path.enters_map:
            return {}
        *structs, field = self._fields_along(path)
        if self._holds_default(field):
            raise InputError(
                f"{path.name} of {self.name} has a field with a default, which qband fills in only where the job "
                f"names that field. Write it as {path.name}.FIELD."
            )
        names = [struct.name for struct in structs] if self._has_default(field) else []
        return {quoted(names[: depth + 1]): structs[depth].type for depth in range(len(names))}

    def _opened(self, url: str, size: int) -> AbstractContextManager[Any]:
        if is_local(url) or hasattr(self._io, "options"):
            return parquet.opened(url, lambda: Store(url, getattr(self._io, "options", {})).open(size=size))
        catalogs.require_access(self._io, self._url)
        # With the storage's credentials from the catalog.
        return parquet.opened(url, self._io.new_input(url).open)

    def _match(self, stored: pa.Field, declared: Sequence[pa.Field]) -> pa.Field | None:
        field_id = note(stored, FIELD_ID)
        for field in declared:
            own_id = note(field, FIELD_ID)
            if own_id == field_id if field_id else stored.name in self._old_names.get(int(own_id or -1), ()):
                return field
        return None

    def _partition(self, file: Any) -> dict[str, Any]:
        """The values of a file's identity partitions, by the id of their column."""
        fields = enumerate(self._table.specs()[file.spec_id].fields)
        return {
            str(f.source_id): file.partition[place] for place, f in fields if str(f.transform) == "identity"
        }


def url_in_catalog(table: str) -> str:
    """What plans and records call a catalog's table."""
    return f"iceberg://{table}"


def _narrowed(field: pa.Field) -> pa.Field:
    """A column with Arrow's usual types for text and bytes, as a key is published, for pyiceberg's large ones."""
    if pa.types.is_struct(field.type):
        return field.with_type(pa.struct([_narrowed(inner) for inner in field.type]))
    if pa.types.is_map(field.type):
        return field.with_type(pa.map_(field.type.key_field, _narrowed(field.type.item_field)))
    return field.with_type(
        {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}.get(field.type, field.type)
    )


def _names_by_id(mapped_fields: Any) -> dict[int, list[str]]:
    names = {}
    for field in mapped_fields:
        names[field.field_id] = list(field.names)
        names |= _names_by_id(field.fields)
    return names
