"""Opening an Iceberg table without its catalog: by a metadata file, which its folder may single out."""

import gzip
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from qband_dist.errors import InputError
from qband_dist.sources.iceberg.failures import reading
from qband_dist.storage.store import Store

METADATA_FILE = re.compile(r"\.metadata\.json(\.gz)?$")
_NUMBERED = re.compile(r"metadata/v?(\d+)[-.].*metadata\.json(\.gz)?")
_ZIPPED = (".gz.metadata.json", ".metadata.json.gz")


def of_metadata(metadata_url: str, url: str, options: Mapping[str, Any]) -> Any:
    """pyiceberg's table. `url` is what the job calls it."""
    with reading(url):
        from pyiceberg.catalog.noop import NoopCatalog
        from pyiceberg.table import StaticTable
        from pyiceberg.table.metadata import TableMetadataUtil

        from qband_dist.sources.iceberg.io import StoreIO, properties_for

        content = Store(metadata_url, options).read("")
        content = gzip.decompress(content) if metadata_url.endswith(_ZIPPED) else content
        metadata, io = TableMetadataUtil.parse_raw(content.decode()), StoreIO(properties_for(options))
        return StaticTable(("static", url), metadata, metadata_url, io, NoopCatalog("static"))


def current_metadata(store: Store) -> tuple[str, bool]:
    """The name of a table's current metadata file, and whether its folder leaves no doubt of that."""
    names = [entry.name for entry in store.children("metadata")]
    numbers = {name: int(found[1]) for name in names if (found := _NUMBERED.fullmatch(name))}
    highest = max(numbers.values(), default=0)
    newest = [name for name, number in numbers.items() if number == highest]
    # Without a catalog, writers commit by creating vN.metadata.json, and their hint may lag behind.
    committed_here = [name for name in numbers if name.startswith("metadata/v")]
    if committed_here:
        # A catalog that takes such a table over counts from 0 again, under other names.
        if len(committed_here) < len(numbers) or len(newest) > 1:
            raise _only_the_catalog_knows(store)
        return newest[0], True
    hint = (store.read_if_there("metadata/version-hint.text") or b"").decode(errors="replace").strip()
    for name in (f"metadata/{hint}", f"metadata/{hint}.metadata.json"):
        if hint and name in names:
            if numbers and name not in newest:  # a catalog's commits leave the hint as it is
                raise _only_the_catalog_knows(store)
            return name, True
    if len(newest) != 1 or Counter(numbers.values())[0] > 1:  # a failed commit, or a table made anew
        raise _only_the_catalog_knows(store)
    return newest[0], False


def _only_the_catalog_knows(store: Store) -> InputError:
    return InputError(
        f"Only its catalog knows which metadata file of the Iceberg table {store.url} is current. "
        "Name input.catalog and input.table, or make that file input.path."
    )
