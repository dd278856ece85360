"""What Delta and Iceberg have in common: files that keep their columns' old names, and deletion vectors."""

import re
import struct
import zlib
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
import pyarrow as pa

from qband_dist.errors import InputError, JobError
from qband_dist.sources.base import Positions
from qband_dist.storage.store import absolute

FIELD_ID = b"PARQUET:field_id"
_VECTOR_MAGIC = struct.pack("<I", 1681511377)

Match = Callable[[pa.Field, Sequence[pa.Field]], pa.Field | None]  # a file's field among a table's


def missing_extra(what: str, package: str, extra: str) -> JobError:
    return JobError(
        f"{what}, which needs the package {package}. Install qband with its extra: pip install '.[{extra}]'."
    )


def url_of(location: str) -> str:
    """A full path or URI in a table's metadata, as a store takes it."""
    return absolute(re.sub(r"^file:(//)?", "", location), ".")


def version_of(*parts: Any) -> str:
    """A table's files never change, but its schema and their deletes decide which rows they give."""
    return sha256(repr(parts).encode()).hexdigest()[:16]


def note(field: pa.Field, name: bytes) -> bytes | None:
    return (field.metadata or {}).get(name)


def renamed(stored: pa.Schema, declared: pa.Schema, match: Match) -> pa.Schema:
    """A file's schema under its table's names. A dropped column gets a name that nothing asks for."""
    return pa.schema(_renamed(pa.struct(stored), pa.struct(declared), match))


def _renamed(stored: pa.DataType, declared: pa.DataType, match: Match) -> pa.DataType:
    if pa.types.is_struct(stored) and pa.types.is_struct(declared):
        fields, candidates = [], list(declared)
        for place, field in enumerate(stored):
            if (own := match(field, candidates)) is None:
                fields.append(pa.field(f"\0dropped {place}", field.type))
            else:
                fields.append(pa.field(own.name, _renamed(field.type, own.type, match)))
        return pa.struct(fields)
    if pa.types.is_map(stored) and pa.types.is_map(declared):
        keys = _renamed(stored.key_type, declared.key_type, match)
        return pa.map_(keys, _renamed(stored.item_type, declared.item_type, match))
    if hasattr(stored, "value_field") and hasattr(declared, "value_field"):
        return pa.list_(_renamed(stored.value_type, declared.value_type, match))
    return stored


def framed_vector(frame: bytes, where: str) -> Positions:
    """The positions in a deletion vector as a file holds it: its length, its bytes and their checksum."""
    content = frame[4:-4]
    if frame[:4] + frame[-4:] != struct.pack(">II", len(content), zlib.crc32(content)):
        raise damaged_vector(where)
    return vector(content, where)


def vector(content: bytes, where: str) -> Positions:
    try:
        from pyroaring import BitMap64
    except ImportError:
        raise missing_extra(f"{where} has a deletion vector", "pyroaring", "delta") from None
    if not content.startswith(_VECTOR_MAGIC):
        raise damaged_vector(where)
    try:
        return np.array(BitMap64.deserialize(content[4:]).to_array(), np.int64)
    except ValueError:
        raise damaged_vector(where) from None


def damaged_vector(where: str) -> InputError:
    return InputError(
        f"The deletion vector of {where} is damaged, so its deleted rows are not known. Restore the table's files."
    )
