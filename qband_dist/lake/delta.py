"""The files of a Delta table at its latest version."""

from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.errors import InputError, JobError, RunError
from qband_dist.lake.partitions import Keys
from qband_dist.lake.store import Entry, Store

# Features under which the listed files, read as they are, make the table.
_HARMLESS = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "typeWidening", "variantType"}
_HARMLESS_UNLESS_USED = {"deletionVectors", "columnMapping"}
_S3_NAMES = {
    "key": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "token": "aws_session_token",
    "endpoint_url": "aws_endpoint_url",
    "region_name": "aws_region",
    "anon": "aws_skip_signature",
}


class Snapshot(NamedTuple):
    version: int
    types: dict[str, pa.DataType]
    files: list[tuple[str, Entry, Keys]]


def snapshot(store: Store) -> Snapshot:
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise JobError(
            f"{store.url} is a Delta table, which needs the package deltalake. "
            "Install qband with its extra: pip install '.[delta]'."
        ) from None
    try:
        table = DeltaTable(store.url, storage_options=_options(store))
        _refuse_features(store.url, table)
        actions, schema = pa.table(table.get_add_actions(flatten=False)), pa.schema(table.schema().to_arrow())
    except DeltaError as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"The Delta table {store.url} cannot be read: {cause}. Repair it, or export it."
        ) from error
    except OSError as error:
        raise RunError(f"Cannot read the Delta log of {store.url}: {error}. Check the storage.") from error
    if "deletion_vector" in actions.column_names and pc.any(actions["deletion_vector"].is_valid()).as_py():
        raise _unsupported(store.url, "deletionVectors", "Run REORG TABLE ... APPLY (PURGE) on it first")
    files = []
    for action in actions.select(
        [c for c in ("path", "size_bytes", "partition") if c in actions.column_names]
    ).to_pylist():
        name = unquote(action["path"])
        keys = {
            key: None if value is None else str(value)
            for key, value in (action.get("partition") or {}).items()
        }
        entry = Entry(name, False, action["size_bytes"], "", 0.0)  # a Delta file never changes
        files.append((name.removeprefix("file://") if "://" in name else store.url_of(name), entry, keys))
    return Snapshot(table.version(), dict(zip(schema.names, schema.types, strict=True)), sorted(files))


def _refuse_features(url: str, table: Any) -> None:
    features = set(table.protocol().reader_features or ()) - _HARMLESS - _HARMLESS_UNLESS_USED
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    if features:
        raise _unsupported(
            url, ", ".join(sorted(features)), "Export it as Parquet, or as a Delta table without that"
        )


def _unsupported(url: str, feature: str, cure: str) -> InputError:
    return InputError(f"The Delta table {url} uses {feature}, which qband cannot honour. {cure}.")


def _options(store: Store) -> dict[str, str]:
    """fsspec's names as deltalake's."""
    given: Mapping[str, Any] = {**store.options, **store.options.get("client_kwargs", {})}
    names = _S3_NAMES if store.url.startswith("s3") else {}
    options = {
        names.get(k, k): str(v).lower() if isinstance(v, bool) else str(v)
        for k, v in given.items()
        if not isinstance(v, dict)
    }
    if options.get("aws_endpoint_url", "").startswith("http://"):
        options["aws_allow_http"] = "true"
    return options
