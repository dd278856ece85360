"""pyiceberg's way to its metadata files through our store, so that storage_options and retries apply.

Importing this needs the extra `iceberg`.
"""

import io
from collections.abc import Mapping
from typing import Any

from pyiceberg.io import FileIO, InputFile

from qband_dist.sources.table_files import url_of
from qband_dist.storage.store import Store

_OPTIONS = "qband.storage-options"


def properties_for(options: Mapping[str, Any]) -> dict[str, Any]:
    """The properties under which pyiceberg reads through a store with these options."""
    return {"py-io-impl": f"{__name__}.{StoreIO.__name__}", _OPTIONS: dict(options)}


class StoreIO(FileIO):
    @property
    def options(self) -> Mapping[str, Any]:
        return dict(self.properties.get(_OPTIONS) or {})

    def new_input(self, location: str) -> InputFile:
        return _Input(location, Store(url_of(location), self.options))

    def new_output(self, location: str) -> Any:
        raise NotImplementedError("qband does not write to its input")

    def delete(self, location: Any) -> None:
        raise NotImplementedError("qband does not write to its input")


class _Input(InputFile):
    def __init__(self, location: str, store: Store) -> None:
        super().__init__(location)
        self._store = store

    def __len__(self) -> int:
        entry = self._store.info()
        return entry.size if entry else 0

    def exists(self) -> bool:
        return self._store.info() is not None

    def open(self, seekable: bool = True) -> Any:
        return io.BytesIO(self._store.read(""))
