"""Loading a table from its catalog, and choosing which of the catalog's settings the workers get."""

from collections.abc import Iterator, Mapping
from typing import Any

from tenacity import retry_if_exception

from qband_dist.errors import JobError
from qband_dist.sources.iceberg.failures import may_pass, reading
from qband_dist.storage.failures import patiently

_NESTED = ("auth", "ssl")  # pyiceberg wants these as tables, and all else as text under a dotted name
_OF_THE_STORAGE = ("s3.", "client.", "adls.", "gcs.", "hdfs.", "oss.", "hf.", "pyarrow.")
_patiently = patiently.copy(retry=retry_if_exception(may_pass))


def load_table(
    catalog: str | Mapping[str, Any] | None, table: str, *, url: str, options: Mapping[str, Any]
) -> Any:
    """pyiceberg's table. Its files are reached with these storage options, or without any as the catalog says."""
    with reading(url):
        from qband_dist.sources.iceberg.io import StoreIO, properties_for

        properties = _for_pyiceberg(catalog) if isinstance(catalog, Mapping) else {"name": catalog}
        own_way = properties_for(options) if options else {}
        loaded = _patiently(lambda: _opened(properties | own_way).load_table(table))
        if options:  # a catalog's answer may have named another way
            loaded.io = StoreIO(own_way)
        return loaded


def for_workers(io: Any) -> Any:
    """pyiceberg's way to a table's files, with the storage's settings alone. It holds the catalog's credentials too."""
    return type(io)(
        {name: value for name, value in io.properties.items() if name.startswith(_OF_THE_STORAGE)}
    )


def require_access(io: Any, url: str) -> None:
    """Refuses, on a worker, a way to the files that works only with the catalog's credentials."""
    from pyiceberg.io.fsspec import FsspecFileIO

    if isinstance(io, FsspecFileIO) and "s3.signer" in io.properties and "uri" not in io.properties:
        raise JobError(
            f"The catalog of {url} signs each request for a file, and workers do not get its credentials. "
            "Give them their own access to the files, with input.storage_options."
        )


def _opened(properties: Mapping[str, Any]) -> Any:
    from pyiceberg.catalog import load_catalog

    try:
        return load_catalog(**properties)
    except ValueError as error:
        raise JobError(
            f"input.catalog cannot be opened: {error}. Give its properties as a table, such as "
            '{ name = "prod", type = "rest", uri = "https://..." }, or put them in .pyiceberg.yaml.'
        ) from None


def _for_pyiceberg(written: Mapping[str, Any]) -> dict[str, Any]:
    """The same properties whether the job has `s3.endpoint = ...`, of which TOML makes a table, or quotes that name."""
    properties: dict[str, Any] = {}
    for name, value in _flattened(written):
        *tables, last = name.split(".")
        if tables and tables[0] in _NESTED:
            inner = properties
            for table in tables:
                inner = inner.setdefault(table, {})
            inner[last] = value
        else:
            properties[name] = str(value).lower() if isinstance(value, bool | int | float) else value
    return properties


def _flattened(properties: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in properties.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
