"""A Delta table at its latest version. deltalake reads its log, and tasks read its files."""

import base64
import json
import re
import string
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple
from urllib.parse import unquote
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrow_types import convert, kind, single_chunk, working
from qband_dist.errors import InputError, RunError
from qband_dist.sources import parquet, table_files
from qband_dist.sources.base import DataFile, Listing, Positions, Source, TableVersion
from qband_dist.sources.conditions import Condition, comparable
from qband_dist.sources.filters import Filters, Term, remaining, stored_terms
from qband_dist.sources.nested import Path, find_key, find_path
from qband_dist.sources.table_files import FIELD_ID, note
from qband_dist.storage.rust_options import for_object_store
from qband_dist.storage.store import Store

# Reader features that are honoured, or that change only columns of a type which no job can use.
_KNOWN_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantShredding",
    "variantType",
}
_PHYSICAL_NAME, _MAPPED_ID = b"delta.columnMapping.physicalName", b"delta.columnMapping.id"
_LETTERS = string.digits + string.ascii_lowercase + string.ascii_uppercase
_Z85_AS_BASE85 = str.maketrans(
    _LETTERS + ".-:+=^!/*?&<>()[]{}@%$#",
    string.digits + string.ascii_uppercase + string.ascii_lowercase + "!#$%&()*+-;<=>?@^_`{|}~",
)


class DeletionVector(NamedTuple):
    """Where the positions of a file's deleted rows are, as the log gives it."""

    storage: str  # "u": in a file named by a UUID; "p": in a file at a full path; "i": in `place` itself
    place: str
    offset: int | None
    size: int
    cardinality: int


class DeltaSource(Source):
    int96_unit = "us"

    def __init__(self, store: Store) -> None:
        self.name, self._store = f"the Delta table {store.url}", store
        try:
            from deltalake import DeltaTable
        except ImportError:
            raise table_files.missing_extra(f"{store.url} is a Delta table", "deltalake", "delta") from None
        options = for_object_store(store)
        with self._reading_log():
            self._table = DeltaTable(store.url, storage_options=options)
            self._refuse_unknown_features()
            self._schema = pa.schema(self._table.schema().to_arrow())
            self._mapping = (
                self._table.metadata().configuration.get("delta.columnMapping.mode", "none").lower()
            )
            self._partition_keys = list(self._table.metadata().partition_columns)
            fields = json.loads(self._table.schema().to_json())["fields"]
        for place, field in enumerate(fields):
            if field["type"] == "variant":  # its parts are no columns, and may be shredded
                self._schema = self._schema.set(place, self._schema.field(place).with_type(parquet.VARIANT))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    def schema(self) -> pa.Schema:
        return self._schema

    def splits(self, filters: Filters) -> Listing:
        with self._reading_log():
            actions = pa.table(self._table.get_add_actions(flatten=False)).sort_by("path")
        listing = Listing(table_versions={self._store.url: TableVersion("delta", self._table.version())})
        if not len(actions):
            return listing
        partitions = self._partitions(actions)
        verdicts = {term: self._verdicts(term, actions, partitions) for term in stored_terms(filters)}
        values = {key: column.to_pylist() for key, column in partitions.items()}
        listing.key_texts = {key: {None if v is None else str(v) for v in own} for key, own in values.items()}
        wanted = [name for name in ("path", "size_bytes", "deletion_vector") if name in actions.column_names]
        rests = remaining(filters, verdicts, len(actions))
        schema_version = table_files.version_of(self._table.schema().to_json())
        for place, action in enumerate(actions.select(wanted).to_pylist()):
            if not rests[place]:
                listing.filtered_out += 1
                continue
            deletes = _deletion_vector(action.get("deletion_vector"))
            file = DataFile(
                url=self._url_of(action["path"]),
                size=action["size_bytes"],
                version=table_files.version_of(schema_version, deletes),
                keys={key: own[place] for key, own in values.items()},
                filters=rests[place],
                source=self,
                deletes=deletes,
            )
            listing.files.append(file)
        return listing

    def opened(self, file: DataFile) -> AbstractContextManager[Any]:
        return parquet.opened(file.url, lambda: Store(file.url, self._store.options).open(size=file.size))

    def constant(self, file: DataFile, column: str, type_: pa.DataType) -> pa.Scalar:
        """A partition's value, or null in a file from before the column was added."""
        key = find_key(column, file.keys, "input", file.url)
        return pa.scalar(file.keys[key], self._schema.field(key).type) if key else pa.scalar(None, type_)

    def with_table_names(self, schema: pa.Schema) -> pa.Schema:
        """A partition's value is the log's, so a column of that name is hidden."""
        if self._mapping != "none":
            schema = table_files.renamed(schema, self._schema, self._match)
        hidden = set(map(str.lower, self._partition_keys))
        return pa.schema(
            field.with_name(f"\0partition {place}") if field.name.lower() in hidden else field
            for place, field in enumerate(schema)
        )

    def deleted_rows(self, file: DataFile) -> Positions:
        vector: DeletionVector = file.deletes
        try:
            if vector.storage == "i":
                positions = table_files.vector(_from_z85(vector.place)[: vector.size], file.url)
            else:
                start = vector.offset or 1  # after the byte that gives the format's version
                frame = Store(self._vector_url(vector), self._store.options).read(
                    "", start, start + vector.size + 8
                )
                positions = table_files.framed_vector(frame, file.url)
        except ValueError:
            raise table_files.damaged_vector(file.url) from None
        if len(positions) != vector.cardinality:
            raise table_files.damaged_vector(file.url)
        return positions

    def _vector_url(self, vector: DeletionVector) -> str:
        if vector.storage == "p":
            return self._url_of(vector.place)
        folder, name = vector.place[:-20], f"deletion_vector_{UUID(bytes=_from_z85(vector.place[-20:]))}.bin"
        return self._store.below(folder).url_of(name)

    def _url_of(self, path: str) -> str:
        """The log has URIs, which are relative to the table or, as in a shallow clone, complete."""
        if re.match(r"([A-Za-z][\w+.-]*:)?/", path):
            return table_files.url_of(unquote(path))
        return self._store.url_of(unquote(path))

    def _match(self, stored: pa.Field, declared: Sequence[pa.Field]) -> pa.Field | None:
        if self._mapping == "id" and (field_id := note(stored, FIELD_ID)):
            return next((field for field in declared if note(field, _MAPPED_ID) == field_id), None)
        return next((field for field in declared if self._physical_name(field) == stored.name), None)

    def _physical_name(self, field: pa.Field) -> str:
        mapped = None if self._mapping == "none" else note(field, _PHYSICAL_NAME)
        return mapped.decode() if mapped else str(field.name)

    def _partitions(self, actions: pa.Table) -> dict[str, pa.Array]:
        """Each partition column's value for every file."""
        found = {}
        for key in self._partition_keys:
            values = pc.struct_field(single_chunk(actions["partition"]), [key])
            type_ = self._schema.field(key).type
            found[key] = (
                pa.array(map(_unescaped, values.to_pylist()), type_) if kind(type_) == "bytes" else values
            )
        return found

    def _verdicts(
        self, term: Term, actions: pa.Table, partitions: Mapping[str, pa.Array]
    ) -> list[bool | None]:
        """For each file, what its partition or the log's statistics say of a term."""
        path = find_path(term.column, self._schema, term.setting, self.name)
        if path is None or kind(path.type) in ("nested", "null"):
            return [None] * len(actions)
        condition = Condition.of(term, path.type)
        if len(path.steps) == 1 and path.name in partitions:
            return list(condition.holds(convert(partitions[path.name], working(path.type))).to_pylist())
        least, greatest = (self._statistic(actions, end, path) for end in ("min", "max"))
        return [None if may else False for may in map(condition.may_hold, least, greatest)]

    def _statistic(self, actions: pa.Table, end: str, path: Path) -> list[int | None]:
        """Writers cut text short, round decimals and pass NaN over, so only whole numbers and times serve."""
        unknown: list[int | None] = [None] * len(actions)
        is_exact = kind(path.type) in ("integer", "date", "timestamp", "zoned timestamp")
        if path.enters_map or not is_exact or end not in actions.column_names:
            return unknown
        values, declared = single_chunk(actions[end]), pa.struct(self._schema)
        for step in path.steps:
            field = declared.field(step.place)
            name = self._physical_name(field)
            if not pa.types.is_struct(values.type) or values.type.get_field_index(name) < 0:
                return unknown
            values, declared = pc.struct_field(values, [name]), field.type
        slack = 1000 if "timestamp" in kind(path.type) else 0  # the log has milliseconds
        slack = -slack if end == "min" else slack
        return [
            None if value is None else value + slack
            for value in comparable(values.cast(path.type)).to_pylist()
        ]

    def _refuse_unknown_features(self) -> None:
        from deltalake import __version__

        features = self._table.protocol().reader_features or ()
        if "deletionVectors" in features and [*map(int, __version__.split(".")[:2])] < [1, 7]:
            # Older ones list such a file as if it were whole.
            raise table_files.missing_extra(
                f"{self._store.url} may have deletion vectors", "deltalake>=1.7", "delta"
            )
        if unknown := sorted(
            name for name in features if name.removesuffix("-preview") not in _KNOWN_FEATURES
        ):
            raise InputError(
                f"The Delta table {self._store.url} uses {', '.join(unknown)}, which qband cannot honour. "
                "Export it as Parquet, or as a Delta table without that."
            )

    @contextmanager
    def _reading_log(self) -> Iterator[None]:
        from deltalake.exceptions import DeltaError

        url = self._store.url
        try:
            yield
        except DeltaError as error:
            raise InputError(
                f"deltalake cannot read the Delta table {url}: {_in_one_line(error)}. "
                "Upgrade deltalake if the table is sound, or export the table."
            ) from error
        except OSError as error:
            raise RunError(
                f"Cannot read the Delta log of {url}: {_in_one_line(error)}. Check the storage."
            ) from error


def _in_one_line(error: Exception) -> str:
    """deltalake puts each further cause on a line of its own, after a coloured arrow."""
    causes = re.sub(r"\x1b\[\d+m", "", str(error)).split("↳")
    return ": ".join(cause.strip().partition("\n")[0] for cause in causes)


def _deletion_vector(described: Mapping[str, Any] | None) -> DeletionVector | None:
    if not described:
        return None
    return DeletionVector(
        storage=described["storageType"],
        place=described["pathOrInlineDv"],
        offset=described["offset"],
        size=described["sizeInBytes"],
        cardinality=described["cardinality"],
    )


def _from_z85(text: str) -> bytes:
    return base64.b85decode(text.translate(_Z85_AS_BASE85))


def _unescaped(value: bytes | None) -> bytes | None:
    r"""deltalake spells each byte of a binary partition as \u00FF, and hands that text back."""
    if value and re.fullmatch(rb"(\\u00[0-9A-Fa-f]{2})+", value):
        return bytes.fromhex(value.decode().replace("\\u00", ""))
    return value
