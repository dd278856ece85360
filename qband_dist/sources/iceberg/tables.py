"""Opening pyiceberg's table through its catalog or its metadata file, and finding that file in a folder."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from qband_dist.errors import InputError, JobError, QbandError, RunError
from qband_dist.sources import table_files
from qband_dist.sources.iceberg.deletes import equality_deletes
from qband_dist.storage.store import Store

METADATA_FILE = re.compile(r"\.metadata\.json(\.gz)?$")
_NUMBERED = re.compile(r"metadata/v?(\d+)[-.].*metadata\.json(\.gz)?")


def of_catalog(
    catalog: str | Mapping[str, Any] | None, table: str, url: str, options: Mapping[str, Any]
) -> Any:
    """Files are reached with the job's storage options if it has any, else as the catalog says."""
    with reading(url):
        from pyiceberg.catalog import load_catalog

        from qband_dist.sources.iceberg.io import properties_for

        properties = dict(_flattened(catalog)) if isinstance(catalog, Mapping) else {"name": catalog}
        try:
            opened = load_catalog(**properties, **(properties_for(options) if options else {}))
        except ValueError as error:
            raise JobError(
                f"input.catalog cannot be opened: {error}. Give its properties as a table, such as "
                '{ name = "prod", type = "rest", uri = "https://..." }, or put them in .pyiceberg.yaml.'
            ) from None
        return opened.load_table(table)


def of_metadata(metadata_url: str, url: str, options: Mapping[str, Any]) -> Any:
    """`url` is what the job calls the table."""
    with reading(url):
        from pyiceberg.catalog.noop import NoopCatalog
        from pyiceberg.serializers import FromInputFile
        from pyiceberg.table import StaticTable

        from qband_dist.sources.iceberg.io import StoreIO, properties_for

        io = StoreIO(properties_for(options))
        metadata = FromInputFile.table_metadata(io.new_input(metadata_url))
        return StaticTable(("static", url), metadata, metadata_url, io, NoopCatalog("static"))


@contextmanager
def reading(url: str) -> Iterator[None]:
    """Turns what pyiceberg and the libraries of its catalogs raise into our errors."""
    try:
        import pyiceberg.exceptions as theirs
    except ImportError:
        raise table_files.missing_extra(f"{url} is an Iceberg table", "pyiceberg", "iceberg") from None
    try:
        yield
    except QbandError:
        raise
    except (theirs.NoSuchTableError, theirs.NoSuchNamespaceError, theirs.NoSuchIdentifierError):
        raise InputError(
            f"The catalog has no Iceberg table {url.partition('://')[2]!r}. Check input.table, with its namespace, "
            "and input.catalog; a SQL catalog also needs the name under which it was written."
        ) from None
    except (theirs.NotInstalledError, theirs.NoSuchPropertyException, ImportError) as error:
        raise JobError(f"The catalog of {url} cannot be opened: {error}.") from None
    except (ValueError, NotImplementedError, EOFError, theirs.ValidationError) as error:
        if "equality deletes" in str(error):
            raise equality_deletes(url) from None
        cause = (str(error) or repr(error)).splitlines()[0]
        raise InputError(
            f"The Iceberg table {url} cannot be read: {cause}. Repair it, or export it."
        ) from error
    except Exception as error:
        cause = (str(error) or repr(error)).splitlines()[0]
        raise RunError(
            f"Cannot read the Iceberg table {url}: {cause}. Check its catalog and storage."
        ) from error


def current_metadata(store: Store) -> tuple[str, bool]:
    """The name of a table's current metadata file, and whether its folder leaves no doubt of that."""
    names = [entry.name for entry in store.children("metadata")]
    numbers = {name: int(found[1]) for name in names if (found := _NUMBERED.fullmatch(name))}
    hint = (store.read_if_there("metadata/version-hint.text") or b"").decode(errors="replace").strip()
    # Without a catalog, writers commit by creating vN.metadata.json, and the hint may lag behind.
    commits_here = bool(numbers) and all(name.startswith("metadata/v") for name in numbers)
    if hint and not commits_here:
        for name in (f"metadata/{hint}", f"metadata/{hint}.metadata.json"):
            if name in names:
                return name, True
    counts = Counter(numbers.values())
    if not numbers or counts[max(counts)] > 1 or counts[0] > 1:  # a failed commit, or a table made anew
        raise InputError(
            f"Only its catalog knows which metadata file of the Iceberg table {store.url} is current. "
            "Name input.catalog and input.table, or make that file input.path."
        )
    return max(numbers, key=numbers.__getitem__), commits_here


def _flattened(properties: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes a table of `s3.endpoint = ...`, where pyiceberg wants that one name, and text."""
    for name, value in properties.items():
        if isinstance(value, Mapping) and prefix + name != "auth":  # which is a table to pyiceberg too
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, bool | int | float):
            yield prefix + name, str(value).lower()
        else:
            yield prefix + name, value
