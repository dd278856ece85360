"""Counting a run's requests to the storage, and killing it at one of them."""

from contextlib import contextmanager, suppress
from unittest.mock import patch

from qband_dist.storage.store import Store


class Killed(BaseException):
    """Nothing catches it, and after it no change reaches the storage."""


@contextmanager
def requests(most_changes=None):
    """Yields the list of each request's verb and name. The change after `most_changes` ends the block."""
    made, request = [], Store._do

    def watched(store, verb, name, action):
        made.append((verb, name))
        if most_changes is not None and len(changes(made)) > most_changes:
            raise Killed
        return request(store, verb, name, action)

    with patch.object(Store, "_do", watched), suppress(Killed):
        yield made


def changes(made):
    return [name for verb, name in made if verb in ("write", "delete")]


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}
