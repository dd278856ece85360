"""The groups that `--group KEY=VALUE` names."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qband_dist.arrays import Flags
from qband_dist.errors import JobError, suggest
from qband_dist.literals import exact_array
from qband_dist.rows import find_column
from qband_dist.tables.schema import Layout
from qband_dist.view.model.values import texts


def chosen_among(
    layout: Layout, keys: Sequence[pa.Array], wanted: Mapping[str, Sequence[str]]
) -> list[pa.Array]:
    """Those of these groups that have, for each of one or more named keys, one of its values; JobError if none has."""
    places, matching = layout.key_places, dict[int, list[Flags]]()
    for given, values in wanted.items():
        if (name := find_column(given, places, "--group", "the result")) is None:
            cure = suggest(given, layout.by) if places else "It has none, so leave out --group."
            raise JobError(f"{given!r} is no key of this result. {cure}")
        matching.setdefault(places[name], []).extend(
            _equal(keys[places[name]], each, name) for each in values
        )
    chosen: Flags = np.logical_and.reduce([np.logical_or.reduce(equal) for equal in matching.values()])
    if not chosen.any():
        raise JobError("No segment has all of these keys. `qband show --limit 0` lists the segments.")
    return [key.filter(chosen) for key in keys]


def _equal(key: pa.Array, value: str, name: str) -> Flags:
    """A value is taken as `show` prints it, or as a job file would spell it."""
    shown = texts(key, exact=True)
    equal = np.array(shown, object) == value
    with suppress(JobError):
        equal |= np.asarray(pc.is_in(key, exact_array([value], key.type, name)))
    if not equal.any():
        raise JobError(
            f"No segment has {name} = {value!r}. {suggest(value, list(dict.fromkeys(shown))[:5000])}"
        )
    return np.asarray(equal)
